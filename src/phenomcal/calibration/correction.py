"""The one form of every correction: a factor A and an addend B on each part of a stock waveform.

    h = Σₘ exp(i m φ) [Aₘ Pₘ + Bₘ Cₘ]

Pₘ is the stock part of order m, and Cₘ a smooth carrier. A correction makes them in two steps. Any `learned`
mean comes first: it alone has an addend, and may tell the circular polarisations apart. Each part, with its
addend, is then multiplied by a factor that has a curve in Mf for each size zₖ:

    exp(c₀ + Σ zₖ cₖ) (1 + Σ zₖ cₖ)

A calibration's sizes are unit normals. No size enters the first step, so a likelihood needs no code for it.
Each cₖ is in one of the two brackets. They are the same to first order, but the linear one cannot grow
exponentially, and keeps the likelihood Gaussian in the zₖ. It suits an error as large as the part itself.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from phenomcal.waveform.binary import Binary
from phenomcal.waveform.parts import Curve, Learned, Parts, Polarizations

FLAT = math.inf
"""The width of a prior that prefers no value."""


class Role(IntEnum):
    """The bracket in which a summand's curves are. Pickled calibrations hold these numbers."""

    EXPONENT = 0
    LINEAR = 1


class Summand(NamedTuple):
    """Some of a correction's curves. Summands in the same role add."""

    function: Callable[[Any, Binary, Any, ModuleType], Curve]
    """Takes the summand's arrays, a binary, the sizes along a last axis, and NumPy or `jax.numpy`.

    It returns the sum of the curves times their sizes, with any mean. A linear summand has no mean.
    With NumPy the binary may be `stacked`. Sizes are then (row, 1, size), and Mf is (binary, frequency).
    It is hashable and holds no array, so that corrections of one shape share their compiled code.
    """
    names: tuple[str, ...]
    """The sizes' names."""
    width: float = 1.0
    """The standard deviation of each size's normal prior, or `FLAT`."""
    role: Role = Role.EXPONENT


@dataclass(frozen=True, eq=False)
class Correction:
    """`Correction()` changes nothing. Corrections add, so a sampler treats every kind of size alike."""

    summands: tuple[Summand, ...] = field(default=(), metadata={"static": True})
    arrays: tuple[Any, ...] = ()
    """The numbers of each summand."""
    learned: Learned | None = field(default=None, metadata={"static": True})

    def __add__(self, other: "Correction") -> "Correction":
        assert not (self.learned and other.learned)
        return Correction(
            self.summands + other.summands, self.arrays + other.arrays, self.learned or other.learned
        )

    @property
    def widths(self) -> dict[str, float]:
        """The width of each size's prior, by name."""
        return {name: summand.width for summand in self.summands for name in summand.names}

    @property
    def linear(self) -> np.ndarray:
        """For each size, whether the waveform is linear in it. Otherwise it is in the exponent."""
        return np.array([each.role == Role.LINEAR for each in self.summands for _ in each.names], bool)

    def with_learned(self, parts: Parts) -> Parts:
        """The stock `parts` after the first step."""
        return self.learned([parts], 1.0)[0] if self.learned else parts

    def apply(self, parts: Parts, sizes: Mapping[str, Any]) -> Polarizations:
        """The corrected waveform, from the stock `parts`. An absent size is zero."""
        parts = self.with_learned(parts)
        linear = self._sum(parts.binary, sizes, np, Role.LINEAR) if self.linear.any() else None
        return parts.times(self.exponent(parts.binary, sizes), linear).total()

    def _sum(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType, role: Role) -> Curve:
        """The sum of the summands in this role."""
        curves = [
            each.function(arrays, binary, xp.asarray([sizes.get(n, 0.0) for n in each.names]).T, xp)
            for each, arrays in zip(self.summands, self.arrays, strict=True)
            if each.role == role
        ]

        def total(mf: Any, m: int) -> Any:
            first, *others = [curve(mf, m) for curve in curves] or [0j * mf]
            return sum(others, first)

        return total

    def exponent(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType = np) -> Curve:
        """The logarithm of each part's factor, less its linear bracket. Arrays of sizes give many curves."""
        return self._sum(binary, sizes, xp, Role.EXPONENT)

    def at(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType = np) -> Curve:
        """The logarithm of each part's whole factor."""
        exponent = self.exponent(binary, sizes, xp)
        if not self.linear.any():
            return exponent
        linear = self._sum(binary, sizes, xp, Role.LINEAR)
        return lambda mf, m: exponent(mf, m) + xp.log(1 + linear(mf, m))

    def curves(self, binary: Binary, mf: np.ndarray, orders: Sequence[int] = (2,)) -> np.ndarray:
        """(…, 1 + size, order, frequency): the factor's mean exponent, and then each size's curve.

        For `stacked` binaries, the first axis of `mf` and of the result runs along those.
        """
        *many, count = mf.shape
        curves, start = np.zeros((*many, 1 + len(self.linear), len(orders), count), complex), 1
        by_size = np.moveaxis(curves, -3, 0)
        for each, arrays in zip(self.summands, self.arrays, strict=True):
            sizes = np.eye(1 + len(each.names), len(each.names), -1)
            curve = each.function(arrays, binary, sizes[:, None] if many else sizes, np)
            for row, m in enumerate(orders):
                values = np.broadcast_to(curve(mf, m), (len(sizes), *mf.shape))
                by_size[0, ..., row, :] += values[0]
                np.subtract(values[1:], values[0], out=by_size[start : start + len(each.names), ..., row, :])
            start += len(each.names)
        return curves


def orbital(dominant: Callable[[Any], Any]) -> Curve:
    """A correction to the (2,2) mode, taken as one to the orbit: order m gets the phase (m/2) δφ₂₂(2f/m).

    The amplitude's correction says nothing of the other orders, and stays with m = 2.
    """
    return lambda mf, m: dominant(mf) if m == 2 else 0.5j * m * dominant(2 / m * mf).imag
