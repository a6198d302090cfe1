"""The one form of every correction: a factor A and an addend B on each part of a stock waveform.

    h = Σₘ exp(i m φ) [Aₘ Pₘ + Bₘ Cₘ]

Pₘ is the stock part of order m, and Cₘ a smooth carrier (`Parts.carriers`). A and B are complex curves in Mf.
They may differ between the two circular polarisations, and depend on the whole binary (`Binary.orientation`).
Each has a mean, and a curve for each size zₖ. A calibration's sizes are unit normals.

    A = exp(c₀ + Σ zₖ cₖ) (1 + Σ zₖ cₖ)        B = b₀ + Σ zₖ bₖ

Each cₖ is in one of A's two brackets. They are the same to first order, but the linear one cannot grow
exponentially, and keeps the likelihood Gaussian in the zₖ. It suits an error as large as the part itself.

A likelihood needs no code for B, because B C = (1 + Σ zₖ bₖ) C + (1 − b₀) (−C). So `divide` gives the stock
waveform the further rows C and −C, and the whole correction is then a factor of A's form on each row.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from phenomcal.errors import InputError
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.parts import Content, Curve, Parts, Piece, Polarizations

FLAT = math.inf
"""The width of a prior that prefers no value."""


class Role(IntEnum):
    """Where a summand's curves enter the waveform. Pickled calibrations hold the first two numbers."""

    EXPONENT = 0
    """c₀ + Σ zₖ cₖ in A's exponent."""
    LINEAR = 1
    """Σ zₖ cₖ in A's linear bracket, which has no mean."""
    ADDEND = 2
    """b₀ + Σ zₖ bₖ in B."""
    OVERALL = 3
    """The exponent of a factor on the whole of A P + B C, such as a test of general relativity."""


class Summand(NamedTuple):
    """Some of a correction's curves. Summands in the same role add."""

    function: Callable[[Any, Binary, Any, ModuleType], Callable]
    """Takes the summand's arrays, a binary, the sizes along a last axis, and NumPy or `jax.numpy`.

    It returns the sum of the curves times their sizes, as a function of increasing Mf and the order m.
    It is hashable and holds no array, so that corrections of one shape share their compiled code.
    """
    names: tuple[str, ...]
    """The sizes' names. A linear summand and an addend may share a size."""
    width: float = 1.0
    """The standard deviation of each size's normal prior, or `FLAT`."""
    role: Role = Role.EXPONENT
    circular: bool = False
    """Whether the curves take a third argument: 0 for the polarisation h̃+ + i h̃×, and 1 for h̃+ − i h̃×."""

    def on_row(self, curve: Callable, mf: Any, label: int | Piece) -> Any:
        """The value of `curve`, which `function` gave, for one row of `Parts`. It may be zero."""
        is_addend = self.role == Role.ADDEND
        if not isinstance(label, Piece):
            if is_addend or self.circular:
                raise InputError(
                    "this correction has an addend, or tells the circular polarisations apart, but this "
                    "analysis can only multiply each order m by one factor. Use an analysis with all modes"
                )
            return curve(mf, label)
        if self.role != Role.OVERALL and is_addend == (label.content is Content.STOCK):
            return 0j * mf
        return curve(mf, label.order, label.circular) if self.circular else curve(mf, label.order)


def _holds(label: int | Piece, content: Content) -> bool:
    return isinstance(label, Piece) and label.content is content


@dataclass(frozen=True, eq=False)
class Correction:
    """`Correction()` changes nothing. Corrections add, so a sampler treats every kind of size alike."""

    summands: tuple[Summand, ...] = field(default=(), metadata={"static": True})
    arrays: tuple[Any, ...] = ()
    """The numbers of each summand."""

    def __add__(self, other: "Correction") -> "Correction":
        return Correction(self.summands + other.summands, self.arrays + other.arrays)

    @property
    def widths(self) -> dict[str, float]:
        """The width of each size's prior, by name."""
        return {name: summand.width for summand in self.summands for name in summand.names}

    @property
    def linear(self) -> np.ndarray:
        """For each size, whether the waveform is linear in it. Otherwise it is in an exponent."""
        found: dict[str, bool] = {}
        for summand in self.summands:
            is_linear = summand.role in (Role.LINEAR, Role.ADDEND)
            for name in summand.names:
                if found.setdefault(name, is_linear) != is_linear:
                    raise InputError(
                        f"{name} is both in an exponent and outside one, so has no integral here"
                    )
        return np.array(list(found.values()), bool)

    def _has(self, role: Role) -> bool:
        return role in [summand.role for summand in self.summands]

    def divide(self, parts: Parts) -> Parts:
        """The same stock waveform, in rows on each of which this correction is one factor."""
        circular = any(each.circular and each.role != Role.ADDEND for each in self.summands)
        carriers = self._has(Role.ADDEND)
        return parts.divided(circular, carriers) if (circular or carriers) and not parts.pieces else parts

    def apply(self, parts: Parts, sizes: Mapping[str, Any]) -> Polarizations:
        """The corrected waveform. An absent size is zero, and `parts` may be overwritten."""
        parts = self.divide(parts)
        parts.multiply(self.at(parts.binary, sizes))
        return parts.total()

    def _sum(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType, *roles: Role) -> Curve:
        """The sum of the summands in these roles."""
        curves = [
            (each, each.function(arrays, binary, xp.asarray([sizes.get(n, 0.0) for n in each.names]).T, xp))
            for each, arrays in zip(self.summands, self.arrays, strict=True)
            if each.role in roles
        ]

        def total(mf: Any, label: int | Piece) -> Any:
            first, *others = [each.on_row(curve, mf, label) for each, curve in curves] or [0j * mf]
            return sum(others, first)

        return total

    def exponent(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType = np) -> Curve:
        """The logarithm of each row's factor, less its linear bracket. Arrays of sizes give many curves."""
        exponent = self._sum(binary, sizes, xp, Role.EXPONENT, Role.OVERALL)
        if not self._has(Role.ADDEND):
            return exponent
        mean_addend = self._sum(binary, {}, xp, Role.ADDEND)

        def with_addend(mf: Any, label: int | Piece) -> Any:
            mean = 0j if _holds(label, Content.CARRIER) else mean_addend(mf, label)
            return exponent(mf, label) + xp.log(1 - mean)

        return with_addend

    def at(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType = np) -> Curve:
        """The logarithm of each row's whole factor."""
        exponent = self.exponent(binary, sizes, xp)
        if not (self._has(Role.LINEAR) or self._has(Role.ADDEND)):
            return exponent
        linear = self._sum(binary, sizes, xp, Role.LINEAR)
        addend, mean_addend = (self._sum(binary, each, xp, Role.ADDEND) for each in (sizes, {}))

        def whole(mf: Any, label: int | Piece) -> Any:
            if _holds(label, Content.CARRIER):
                return exponent(mf, label) + xp.log(1 + addend(mf, label) - mean_addend(mf, label))
            return exponent(mf, label) + xp.log(1 + linear(mf, label))

        return whole

    def curves(self, binary: Binary, mf: np.ndarray, labels: Sequence[int | Piece] = (2,)) -> np.ndarray:
        """(1 + size, row, frequency): the mean exponent of each row's factor, and then each size's curve.

        `labels` are orders m, or the `labels` of the parts that `divide` gave.
        """
        places = {name: place for place, name in enumerate(self.widths, 1)}
        values = np.zeros((1 + len(places), len(labels), len(mf)), complex)
        for each, arrays in zip(self.summands, self.arrays, strict=True):
            own = np.empty((1 + len(each.names), *values.shape[1:]), complex)
            curve = each.function(arrays, binary, np.eye(len(own), len(each.names), -1), np)
            for row, label in enumerate(labels):
                own[:, row] = each.on_row(curve, mf, label)
            own[1:] -= own[0]
            if each.role == Role.ADDEND:  # its sizes act on C alone, and its mean is added below
                own[:, [not _holds(label, Content.CARRIER) for label in labels]] = own[0] = 0
            values[[0, *(places[name] for name in each.names)]] += own
        if self._has(Role.ADDEND):
            mean = self.exponent(binary, {})
            values[0] = [mean(mf, label) for label in labels]
        return values


def orbital(dominant: Callable[[Any], Any]) -> Curve:
    """A correction to the (2,2) mode, taken as one to the orbit: order m gets the phase (m/2) δφ₂₂(2f/m).

    The amplitude's correction says nothing of the other orders, and stays with m = 2.
    """
    return lambda mf, m: dominant(mf) if m == 2 else 0.5j * m * dominant(2 / m * mf).imag
