"""From a teacher's waveforms and some simulations to a calibration of each base model."""

from collections.abc import Sequence

from phenomcal.calibration.whole_signal import WholeSignal
from phenomcal.errors import InputError
from phenomcal.settings.training import Box
from phenomcal.training.whole_signal.scales import Measured, binary_numbers
from phenomcal.training.whole_signal.teacher import teach
from phenomcal.waveform.models import PHENOMXAS
from phenomcal.waveform.spectrum import Spectrum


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
