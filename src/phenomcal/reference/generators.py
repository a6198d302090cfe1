"""What a reference model has to supply: a function for its (2,2) mode, and one for its whole strain."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from phenomcal.waveform.binary import Binary, Tilted

ModeGenerator = Callable[[Binary, float, float], np.ndarray]
"""`generate(binary, start, step)` returns r h22 / M, from Mf = `start` through ringdown, every `step` M.

Mf is the frequency of the mode, twice the orbital one. The mode goes as e^(−iφ) with φ increasing.
"""

StrainGenerator = Callable[[Tilted, float, float, float, float, float], np.ndarray]
"""`generate(binary, inclination, phase, start, reference, step)` returns r (h+ − i h×) / M, with every mode.

The (2,2) mode starts at Mf = `start`. The spins and both angles are LAL's, at Mf = `reference`.
"""

Y22_FACE_ON = np.sqrt(5 / (4 * np.pi))
"""Face-on, h+ − i h× is the (2,2) mode times this spin-weighted harmonic."""


class Generators(NamedTuple):
    """The two functions of one model. Its row of `REFERENCES` says which of them may be called."""

    mode: ModeGenerator
    strain: StrainGenerator


class OrientedBinary(NamedTuple):
    """A binary with a total mass and a viewing direction: all that a teacher needs to make a `View`."""

    binary: Tilted
    total_mass: float
    inclination: float
    phase: float

    def __str__(self) -> str:
        return f"{self.binary} and {self.total_mass:.4g} solar masses"
