"""From a teacher's waveforms and some simulations to a calibration of each base model."""

from collections.abc import Sequence

from phenomcal.calibration.all_modes import AllModes
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.whole_signal import WholeSignal
from phenomcal.errors import InputError
from phenomcal.settings.training import Box
from phenomcal.settings.whole_signal import Modes
from phenomcal.training.mode_scales import by_simulation, measure, point, scaled
from phenomcal.training.modes import teach_modes
from phenomcal.training.scales import Measured, binary_numbers, differing
from phenomcal.training.teacher import teach
from phenomcal.waveform.models import PHENOMXAS
from phenomcal.waveform.spectrum import Spectrum
from phenomcal.waveform.view import View


def fit_whole_signal(
    teacher: str,
    training: Sequence[Spectrum],
    simulations: Sequence[Spectrum],
    box: Box,
    listed: bool = False,
) -> dict[str, WholeSignal]:
    """Binaries that are `listed` by the user need not fill `box`, so it shrinks to them."""
    if teacher == "NR":
        numbers = binary_numbers([*training, *simulations])[len(training) :]
        if numbers.min() < len(training):
            raise InputError(
                f"The binary of {simulations[int(numbers.argmin())].label} is in whole_signal.training_file "
                "too, so it cannot test the teacher. Leave it out of one of the two catalogues."
            )
    if listed:
        box = Box.around([each.binary for each in training if box.holds(each.binary)])
    unscaled = teach(teacher, training, box)
    measured = Measured.of(unscaled[PHENOMXAS.name], simulations)
    return {base: measured.scaled(calibration) for base, calibration in unscaled.items()}


def fit_modes(
    dominant: Calibration,
    teachers: Sequence[str],
    training: Sequence[View],
    simulations: Sequence[View],
    settings: Modes,
) -> AllModes:
    """The errors of the higher modes and of precession, added to the (2,2) mode's calibration."""
    if not isinstance(dominant, WholeSignal) or dominant.base is not PHENOMXAS:
        raise InputError(f"whole_signal.modes.dominant is {dominant}, but should be one of {PHENOMXAS.name}.")
    box: Box = settings.box
    masses = settings.total_masses
    if "NR" in teachers:
        for view in simulations:
            if not differing(point(view.binary), [point(each.binary) for each in training]).all():
                raise InputError(
                    f"The binary of {view.label} is in whole_signal.modes.training_file too, so it cannot "
                    "test the teacher. Leave it out of one of the two catalogues."
                )
        box, each = Box.around([view.binary for view in training]), [view.total_mass for view in training]
        masses = min(each), max(*each, masses[1])
    unscaled = teach_modes(dominant, training, teachers, box, masses)
    return scaled(unscaled, [measure(unscaled, views) for views in by_simulation(simulations)])
