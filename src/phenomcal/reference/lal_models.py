"""Reference models that LAL computes."""

import os
from functools import partial
from pathlib import Path

import lal
import lalsimulation
import numpy as np

from phenomcal.reference.generators import Y22_FACE_ON, Generators
from phenomcal.settings.references import REFERENCES
from phenomcal.waveform.binary import Binary, Tilted
from phenomcal.waveform.harmonics import ALL_HARMONICS
from phenomcal.waveform.models import DATA_FILES

# The results are dimensionless, so any mass and distance would do.
_SOLAR_MASSES = 10.0
_METRES = 1e6 * lal.PC_SI
_MASS_IN_METRES = _SOLAR_MASSES * lal.MRSUN_SI


def _strain(
    name: str,
    binary: Binary,
    angles: tuple[float, float],
    start: float,
    reference: float,
    step: float,
    options: lal.Dict,
) -> np.ndarray:
    """Return r (h+ − i h×) in metres, at this inclination and phase, for a circular orbit."""
    seconds = _SOLAR_MASSES * lal.MTSUN_SI
    masses = [mass * lal.MSUN_SI for mass in binary.masses(_SOLAR_MASSES)]
    sampling = (step * seconds, start / seconds, reference / seconds)
    approximant = getattr(lalsimulation, REFERENCES[name].lal_name or name)
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *masses, *binary.spins.ravel(), _METRES, *angles, 0, 0, 0, *sampling, options, approximant
    )
    return (plus.data.data - 1j * cross.data.data) * _METRES


def lal_mode(name: str, binary: Binary, start: float, step: float) -> np.ndarray:
    """Return the named model's (2,2) mode, as a `ModeGenerator` does."""
    options = lal.CreateDict()
    if REFERENCES[name].needs_mode_array:
        modes = lalsimulation.SimInspiralCreateModeArray()
        lalsimulation.SimInspiralModeArrayActivateMode(modes, 2, 2)
        lalsimulation.SimInspiralWaveformParamsInsertModeArray(options, modes)
    return _strain(name, binary, (0, 0), start, start, step, options) / (_MASS_IN_METRES * Y22_FACE_ON)


def lal_strain(
    name: str, binary: Tilted, inclination: float, phase: float, start: float, reference: float, step: float
) -> np.ndarray:
    """Return the named model's strain with every mode, as a `StrainGenerator` does."""
    angles = inclination, phase
    return _strain(name, binary, angles, start, reference, step, lal.CreateDict()) / _MASS_IN_METRES


def lal_modes(name: str, binary: Tilted, start: float, reference: float, step: float) -> np.ndarray:
    """Return the named model's modes, as a `ModesGenerator` does."""
    seconds = _SOLAR_MASSES * lal.MTSUN_SI
    masses = [mass * lal.MSUN_SI for mass in binary.masses(_SOLAR_MASSES)]
    band = 0 if name in DATA_FILES else start / seconds, reference / seconds  # LAL's zero is the whole length
    node = lalsimulation.SimInspiralChooseTDModes(
        0,
        step * seconds,
        *masses,
        *binary.spins.ravel(),
        *band,
        _METRES,
        None,
        4,
        getattr(lalsimulation, name),
    )
    found = {}
    while node:
        found[node.l, node.m], node = node.mode.data.data, node.next
    return np.array([found[key] for key in ALL_HARMONICS]) * (_METRES / _MASS_IN_METRES)


def lal_data_folders() -> list[Path]:
    return [Path(each) for each in os.environ.get("LAL_DATA_PATH", "").split(os.pathsep) if each]


def show_to_lal(data_file: Path) -> None:
    """Make LAL look for its data files in this one's folder first."""
    folders = dict.fromkeys([data_file.absolute().parent, *lal_data_folders()])
    os.environ["LAL_DATA_PATH"] = os.pathsep.join(map(str, folders))


def load_lal_model(name: str, data_file: str | None = None) -> Generators:
    """`data_file` is a surrogate's, under the name by which LAL looks for it."""
    if data_file:
        show_to_lal(Path(data_file))
    return Generators(partial(lal_mode, name), partial(lal_strain, name), partial(lal_modes, name))
