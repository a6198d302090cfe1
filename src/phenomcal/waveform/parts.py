"""A waveform as a sum of parts Pₘ, each holding the modes of one order |m| in the co-precessing frame.

The orbital phase φ enters each part as exp(i m φ).
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.exponential import exp
from phenomcal.waveform.models import Variety

POLARIZATIONS = ("plus", "cross")
Polarizations = dict[str, np.ndarray]
"""The strain of each of `POLARIZATIONS`, as bilby's source models return it."""

Curve = Callable[[Any, int], Any]
"""A complex function of increasing Mf, and of a part's order m."""

TO_CIRCULAR = np.array([[1, 1j], [1, -1j]])
"""From h̃+ and h̃× to the circular polarisations h̃+ + i h̃× and h̃+ − i h̃×."""
FROM_CIRCULAR = np.linalg.inv(TO_CIRCULAR)


class Parts(NamedTuple):
    binary: Binary
    total_mass: float
    frequencies: np.ndarray
    orders: tuple[int, ...]
    """The m of each row."""
    strain: np.ndarray
    """(row, polarisation, frequency): h̃+ and h̃× as the observer sees them. The rows sum to the waveform."""
    phase: float = 0.0
    distance: float = math.nan
    """bilby's `phase`, and the distance in Mpc."""
    variety: Variety = Variety.UNTAUGHT
    highest_degree: int = 4
    """The largest ℓ that a learned mean adds. It is 2 for a comparison with a simulation's (2,2) mode."""

    @classmethod
    def inclined(
        cls,
        binary: Binary,
        total_mass: float,
        frequencies: np.ndarray,
        face_on: np.ndarray,
        theta_jn: float,
        phase: float,
    ) -> Self:
        """The one part of an aligned (2,2) mode, from its face-on h̃+ (Eq. 2.2)."""
        strain, cosine = face_on * np.exp(2j * phase), np.cos(theta_jn)
        seen = [(1 + cosine**2) / 2 * strain, -1j * cosine * strain]
        return cls(binary, total_mass, frequencies, (2,), np.array([seen]), phase)

    def mf(self, frequencies: np.ndarray) -> np.ndarray:
        return frequencies * (self.total_mass * SOLAR_MASS_SECONDS)

    def band(self, row: int = 0) -> slice:
        """From the first to the last frequency at which this row is not zero."""
        filled = self.strain[row, 0].astype(bool)
        return slice(filled.argmax(), len(filled) - filled[::-1].argmax()) if filled.any() else slice(0)

    def times(self, curve: Curve, linear: Curve | None = None) -> Self:
        """The parts, each times the exponential of `curve`, and times one plus any `linear` curve."""
        strain = self.strain.copy()
        for row, m in enumerate(self.orders):
            mf = self.mf(self.frequencies[band := self.band(row)])
            strain[row, :, band] *= exp(curve(mf, m)) * (1 + linear(mf, m)) if linear else exp(curve(mf, m))
        return self._replace(strain=strain)

    def total(self) -> Polarizations:
        return dict(zip(POLARIZATIONS, sum(self.strain[1:], self.strain[0]), strict=True))


Learned = Callable[[Sequence[Parts], float], list[Parts]]
"""A learned mean. It takes stock waveforms and a size: 0 changes nothing, and 1 is the whole mean."""
