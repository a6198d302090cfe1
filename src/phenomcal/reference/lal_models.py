"""References that LAL computes with no data file."""

import lal
import lalsimulation
import numpy as np

from phenomcal.reference.mode import Y22_FACE_ON
from phenomcal.waveform.binary import Binary, Tilted

APPROXIMANTS = {"SEOBNRv4": lalsimulation.SEOBNRv4_opt, "TEOBResumS": lalsimulation.TEOBResumS}

# The mode is dimensionless, so any mass and distance would do.
_SOLAR_MASSES = 10.0
_METRES = 1e6 * lal.PC_SI


def lal_mode(name: str, binary: Binary, start: float, step: float) -> np.ndarray:
    """With `name` bound, a `ModeGenerator`."""
    seconds = _SOLAR_MASSES * lal.MTSUN_SI
    options = lal.CreateDict()
    if name == "TEOBResumS":  # which would otherwise add higher modes
        modes = lalsimulation.SimInspiralCreateModeArray()
        lalsimulation.SimInspiralModeArrayActivateMode(modes, 2, 2)
        lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, modes)
    masses = [mass * lal.MSUN_SI for mass in binary.masses(_SOLAR_MASSES)]
    spins = (0, 0, binary.chi1, 0, 0, binary.chi2)
    face_on_and_circular = (0, 0, 0, 0, 0)
    sampling = (step * seconds, start / seconds, start / seconds)
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *masses, *spins, _METRES, *face_on_and_circular, *sampling, options, APPROXIMANTS[name]
    )
    return (plus.data.data - 1j * cross.data.data) * _METRES / (_SOLAR_MASSES * lal.MRSUN_SI * Y22_FACE_ON)


def lal_strain(
    name: str, binary: Tilted, inclination: float, phase: float, start: float, reference: float, step: float
) -> np.ndarray:
    """With `name` bound, a `StrainGenerator`."""
    seconds, masses = (
        _SOLAR_MASSES * lal.MTSUN_SI,
        [mass * lal.MSUN_SI for mass in binary.masses(_SOLAR_MASSES)],
    )
    seen, sampling = (
        (_METRES, inclination, phase, 0, 0, 0),
        (step * seconds, start / seconds, reference / seconds),
    )
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *masses, *binary.spins.ravel(), *seen, *sampling, lal.CreateDict(), getattr(lalsimulation, name)
    )
    return (plus.data.data - 1j * cross.data.data) * _METRES / (_SOLAR_MASSES * lal.MRSUN_SI)
