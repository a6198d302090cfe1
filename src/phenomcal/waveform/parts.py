"""A waveform as a sum of parts, each the modes of one order |m| in the co-precessing frame."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary

POLARIZATIONS = ("plus", "cross")
Polarizations = dict[str, np.ndarray]
"""As bilby wants them."""

Curve = Callable[[Any, int], Any]
"""The complex logarithm of a factor on one part, from increasing Mf and that part's order m."""


class Parts(NamedTuple):
    binary: Binary
    total_mass: float
    frequencies: np.ndarray
    orders: tuple[int, ...]
    strain: np.ndarray
    """(order, polarisation, frequency), as the observer sees it."""

    @classmethod
    def inclined(
        cls, binary: Binary, mass: float, frequencies: np.ndarray, face_on: np.ndarray, *angles: float
    ) -> Self:
        """The one part of a (2,2) mode, from its face-on h̃+, `theta_jn` and `phase` (Eq. 2.2)."""
        strain, cosine = face_on * np.exp(2j * angles[1]), np.cos(angles[0])
        seen = [(1 + cosine**2) / 2 * strain, -1j * cosine * strain]
        return cls(binary, mass, frequencies, (2,), np.array([seen]))

    def mf(self, frequencies: np.ndarray) -> np.ndarray:
        return frequencies * (self.total_mass * SOLAR_MASS_SECONDS)

    def band(self, index: int = 0) -> slice:
        """From the first to the last frequency at which this part is not zero."""
        filled = self.strain[index, 0].astype(bool)
        return slice(filled.argmax(), len(filled) - filled[::-1].argmax()) if filled.any() else slice(0)

    def multiply(self, curve: Curve) -> None:
        """In place, by the exponential of `curve`."""
        for index, m in enumerate(self.orders):
            band = self.band(index)
            self.strain[index, :, band] *= np.exp(curve(self.mf(self.frequencies[band]), m))

    def total(self) -> Polarizations:
        return dict(zip(POLARIZATIONS, sum(self.strain[1:], self.strain[0]), strict=True))
