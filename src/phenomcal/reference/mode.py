"""The seam between phenomcal and any source of waveforms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phenomcal.waveform.binary import Binary, Tilted

ModeGenerator = Callable[[Binary, float, float], np.ndarray]
"""`generate(binary, start, step)` gives r h22 / M, from Mf = `start` through ringdown, every `step` M.

Mf is the frequency of the mode, twice the orbital one. The mode goes as e^(−iφ) with φ increasing.
"""

StrainGenerator = Callable[[Tilted, float, float, float, float, float], np.ndarray]
"""`generate(binary, inclination, phase, start, reference, step)` gives r (h+ − i h×) / M, with every mode.

The (2,2) mode starts at Mf = `start`. The spins and both angles are LAL's, at Mf = `reference`.
"""

Y22_FACE_ON = np.sqrt(5 / (4 * np.pi))
"""Face-on, h+ − i h× is the mode times this spin-weighted harmonic."""


class Sight(NamedTuple):
    """What a teacher with modes is asked for."""

    binary: Tilted
    total_mass: float
    inclination: float
    phase: float

    def __str__(self) -> str:
        return f"{self.binary} and {self.total_mass:.4g} solar masses"
