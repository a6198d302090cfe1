"""A waveform as a sum of parts Pₘ, each holding the modes of one order |m| in the co-precessing frame.

The orbital phase φ enters each part as exp(i m φ).
"""

import math
from collections.abc import Callable
from enum import Enum
from typing import Any, NamedTuple, Self

import numpy as np

from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary

POLARIZATIONS = ("plus", "cross")
Polarizations = dict[str, np.ndarray]
"""The strain of each of `POLARIZATIONS`, as bilby's source models return it."""

Curve = Callable[[Any, Any], Any]
"""A complex function of increasing Mf, and of a part's order m or its `Piece`."""

_TO_CIRCULAR = np.array([[1, 1j], [1, -1j]])
"""From h̃+ and h̃× to the circular polarisations h̃+ + i h̃× and h̃+ − i h̃×."""
_FROM_CIRCULAR = np.linalg.inv(_TO_CIRCULAR).T[:, :, None]
"""(circular, linear, 1): the h̃+ and h̃× of a wave that has only one circular polarisation."""
_CARRIER_POINTS = 2000
"""The base model's phase is interpolated from this many frequencies, which is good to 1e-5 radians."""


class Content(Enum):
    """What a `Piece` holds."""

    STOCK = "Pₘ"
    CARRIER = "Cₘ"
    MINUS_CARRIER = "−Cₘ"


class Piece(NamedTuple):
    """The label of one row of `Parts` that have been `divided`."""

    order: int
    content: Content
    circular: int | None
    """0 for h̃+ + i h̃× alone, 1 for h̃+ − i h̃× alone, and None for both."""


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
    base: Base | None = None
    """bilby's `phase`, the distance in Mpc and the base model, from which `carriers` are made."""
    pieces: tuple[Piece, ...] = ()
    """What each row holds, once the parts have been `divided`."""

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

    @property
    def labels(self) -> tuple[int, ...] | tuple[Piece, ...]:
        """What a `Curve` takes for each row."""
        return self.pieces or self.orders

    def mf(self, frequencies: np.ndarray) -> np.ndarray:
        return frequencies * (self.total_mass * SOLAR_MASS_SECONDS)

    def band(self, row: int = 0) -> slice:
        """From the first to the last frequency at which this row is not zero."""
        filled = self.strain[row, 0].astype(bool)
        return slice(filled.argmax(), len(filled) - filled[::-1].argmax()) if filled.any() else slice(0)

    def carriers(self) -> np.ndarray:
        """(row, frequency): exp(i m φ) Cₘ, a smooth waveform that keeps in step with each part.

        Cₘ(f) = A(2f/m) exp(i m/2 [Φ(2f/m) − Φ(f_ref)]), where A exp(iΦ) is the base model's face-on h̃+.
        It is zero at the frequencies where the whole stock waveform is.
        """
        reference = self.binary.orientation.reference_mf / (self.total_mass * SOLAR_MASS_SECONDS)
        carriers, inside = np.zeros(self.strain.shape[::2], complex), self.strain.any(axis=(0, 1))
        if not inside.any():
            return carriers
        assert self.base is not None
        base, frequencies = self.base, self.frequencies[inside]
        reference = reference or frequencies[0]  # as in LAL
        low = min(2 * frequencies[0] / max(self.orders), reference)
        high = max(2 * frequencies[-1] / min(self.orders), reference)
        phase = base.unwrapped_phase(self.binary, self.total_mass, low, high, _CARRIER_POINTS)
        for carrier, m in zip(carriers, self.orders, strict=True):
            dominant = 2 / m * frequencies
            amplitude = abs(base.face_on_strain(dominant, self.binary, self.total_mass, self.distance))
            orbital = self.phase + (phase(dominant) - phase(np.array(reference))) / 2
            carrier[inside] = amplitude * np.exp(1j * m * orbital)
        return carriers

    def divided(self, circular: bool, carriers: bool) -> Self:
        """The same waveform in more rows, each of which a correction can multiply by a factor of its own.

        Args:
            circular: Whether each Pₘ becomes a row for each circular polarisation.
            carriers: Whether Cₘ and −Cₘ are added, each as a row for each circular polarisation.
        """
        rows: dict[Piece, np.ndarray] = {}
        for m, part in zip(self.orders, self.strain, strict=True):
            if not circular:
                rows[Piece(m, Content.STOCK, None)] = part
                continue
            for index, strain in enumerate(_TO_CIRCULAR @ part):
                rows[Piece(m, Content.STOCK, index)] = _FROM_CIRCULAR[index] * strain
        if carriers:
            for m, carrier in zip(self.orders, self.carriers(), strict=True):
                for index, strain in enumerate(_FROM_CIRCULAR * carrier):
                    rows[Piece(m, Content.CARRIER, index)] = strain
                    rows[Piece(m, Content.MINUS_CARRIER, index)] = -strain
        orders = tuple(piece.order for piece in rows)
        return self._replace(orders=orders, strain=np.array(list(rows.values())), pieces=tuple(rows))

    def multiply(self, curve: Curve) -> None:
        """Multiply each row, in place, by the exponential of `curve`."""
        for row, label in enumerate(self.labels):
            band = self.band(row)
            self.strain[row, :, band] *= np.exp(curve(self.mf(self.frequencies[band]), label))

    def total(self) -> Polarizations:
        return dict(zip(POLARIZATIONS, sum(self.strain[1:], self.strain[0]), strict=True))
