"""A correction multiplies each part of a stock waveform by exp[c₀ₘ(Mf) + Σₖ zₖ cₖₘ(Mf)].

The curves c are complex, with ln amplitude in the real part. The sizes zₖ have names and priors. Corrections
add, so a likelihood or a sampler cannot tell a calibration's curves from a test of general relativity's.

An error that can be as large as the part itself is `linear`: it multiplies the part by 1 + Σₖ zₖ cₖₘ(Mf).
That is the same to first order, but cannot grow exponentially, and keeps the likelihood Gaussian in the zₖ.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from phenomcal.waveform.binary import Binary
from phenomcal.waveform.parts import Curve

FLAT = math.inf
"""The width of a prior that prefers no value."""


class Summand(NamedTuple):
    function: Callable[[Any, Binary, Any, ModuleType], Curve]
    """Of its arrays, a binary, its sizes along a last axis, and NumPy or `jax.numpy`.

    It is hashable and holds no array, so that corrections of one shape share their compiled code.
    """
    names: tuple[str, ...]
    width: float = 1.0
    """Of each size's prior, which is a normal distribution about zero, or `FLAT`."""
    linear: bool = False
    """Whether its curves join the factor 1 + Σ zₖ cₖ, and not the exponent. It then has no c₀."""


@dataclass(frozen=True, eq=False)
class Correction:
    """`Correction()` changes nothing."""

    summands: tuple[Summand, ...] = field(default=(), metadata={"static": True})
    arrays: tuple[Any, ...] = ()

    def __add__(self, other: "Correction") -> "Correction":
        return Correction(self.summands + other.summands, self.arrays + other.arrays)

    @property
    def widths(self) -> dict[str, float]:
        """The width of each size's prior, by name."""
        return {name: summand.width for summand in self.summands for name in summand.names}

    @property
    def linear(self) -> np.ndarray:
        """For each size, whether its summand is."""
        return np.array([summand.linear for summand in self.summands for _ in summand.names], bool)

    def _sum(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType, linear: bool) -> Curve:
        first, *others = [
            each.function(arrays, binary, xp.asarray([sizes.get(name, 0.0) for name in each.names]).T, xp)
            for each, arrays in zip(self.summands, self.arrays, strict=True)
            if each.linear == linear
        ] or [lambda mf, _: 0j * mf]
        return lambda mf, m: sum((curve(mf, m) for curve in others), first(mf, m))

    def exponent(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType = np) -> Curve:
        """c₀ + Σ zₖ cₖ, without linear summands. An absent size is zero, and arrays of sizes give rows."""
        return self._sum(binary, sizes, xp, linear=False)

    def at(self, binary: Binary, sizes: Mapping[str, Any], xp: ModuleType = np) -> Curve:
        """The logarithm of the whole factor."""
        exponent = self.exponent(binary, sizes, xp)
        if not any(summand.linear for summand in self.summands):
            return exponent
        change = self._sum(binary, sizes, xp, linear=True)
        return lambda mf, m: exponent(mf, m) + xp.log(1 + change(mf, m))

    def curves(self, binary: Binary, mf: np.ndarray, orders: Sequence[int] = (2,)) -> np.ndarray:
        """c₀ and then each cₖ, of shape (1 + size, order, frequency)."""
        places = {name: place for place, name in enumerate(self.widths, 1)}
        values = np.zeros((1 + len(places), len(orders), len(mf)), complex)
        for each, arrays in zip(self.summands, self.arrays, strict=True):
            own = np.empty((1 + len(each.names), *values.shape[1:]), complex)
            curve = each.function(arrays, binary, np.eye(len(own), len(each.names), -1), np)
            for index, m in enumerate(orders):
                own[:, index] = curve(mf, m)
            own[1:] -= own[0]
            values[[0, *(places[name] for name in each.names)]] += own
        return values


def orbital(dominant: Callable[[Any], Any]) -> Curve:
    """A correction to the (2,2) mode, taken as one to the orbit: order m gets the phase (m/2) δφ₂₂(2f/m).

    The amplitude's correction says nothing of the other orders, and stays with m = 2.
    """
    return lambda mf, m: dominant(mf) if m == 2 else 0.5j * m * dominant(2 / m * mf).imag
