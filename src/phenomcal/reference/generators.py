"""What a reference model has to supply: functions for its (2,2) mode, its whole strain and its modes."""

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

ModesGenerator = Callable[[Tilted, float, float, float], np.ndarray]
"""`generate(binary, start, reference, step)` returns r hₗₘ / M, as (mode, time), for `ALL_HARMONICS`.

The arguments are a `StrainGenerator`'s, whose strain is Σ hₗₘ Yₗₘ(inclination, π/2 − phase).
A surrogate gives its whole length, whatever `start` is.
"""

Y22_FACE_ON = np.sqrt(5 / (4 * np.pi))
"""Face-on, h+ − i h× is the (2,2) mode times this spin-weighted harmonic."""


class Generators(NamedTuple):
    """The functions of one model. Its row of `REFERENCES` says which of them may be called."""

    mode: ModeGenerator
    strain: StrainGenerator
    modes: ModesGenerator | None = None


class OrientedBinary(NamedTuple):
    """A binary with a total mass and a viewing direction: all that a teacher needs to make a `View`."""

    binary: Tilted
    total_mass: float
    inclination: float
    phase: float

    def __str__(self) -> str:
        return f"{self.binary} and {self.total_mass:.4g} solar masses"
