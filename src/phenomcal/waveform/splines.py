"""Curves over the whole signal: cubic splines in frequency, whose coefficients are polynomials in the binary.

A curve is ln A and φ of a factor A e^(−iφ), against u = ln(Mf / lowest) / ln(1.25 f_ring / lowest), which
puts every binary's merger at the same place. Beyond 0 ≤ u ≤ 1 its amplitude is held and its phase goes on
as a straight line in frequency, which is a mere shift of time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import lalsimulation
import numpy as np
from scipy.interpolate import BSpline

from phenomcal.waveform.binary import Array, Binary, Number

BEYOND_RINGDOWN = 1.25
_COSTS = (1.5, 1, 3.5)
"""What a power of ln q, of χ_eff and of χ_a adds to a term's degree. The models vary fastest with χ_eff."""
_HIGHEST_CHI_A_POWER = 4


_final_spin, _final_mass, _frequency_of_spin = (
    np.vectorize(getattr(lalsimulation, f"SimIMRPhenomX{name}"), otypes=[float])
    for name in ("FinalSpin2017", "FinalMass2017", "fring22")
)


def ringdown_mf(binary: Binary) -> float:
    """The frequency at which IMRPhenomXAS's remnant rings in its (2,2) mode. Needs q ≥ 1."""
    progenitor = (min(binary.eta, 0.25), binary.chi1, binary.chi2)
    return _frequency_of_spin(_final_spin(*progenitor)) / _final_mass(*progenitor)


def tilted_ringdown_mf(binary: Binary) -> Any:
    """A smooth estimate of `ringdown_mf` for tilted spins, which spin the remnant up. Needs q ≥ 1."""
    progenitor, masses = (np.minimum(binary.eta, 0.25), binary.chi1, binary.chi2), binary.masses(1.0)
    along = _final_spin(*progenitor)
    # The bodies add in quadrature, since the angle between their spins turns during the inspiral.
    across = np.hypot(*np.square(masses) * np.abs(binary.in_plane))
    upright = (along + np.hypot(along, 0.3)) / 2
    spin = along + np.hypot(upright, across) - upright
    spin /= (1 + spin**16) ** (1 / 16)  # which keeps it below 1
    return _frequency_of_spin(spin) / _final_mass(*progenitor)


@dataclass(frozen=True)
class Polynomials:
    """Chebyshev polynomials in ln q and χ_eff over a box, times powers of χ_a = (χ1 − χ2)/2.

    Odd powers carry (m1 − m2)/M too, so that nothing jumps where the bodies are exchanged.
    """

    q: tuple[float, float]
    chi: tuple[float, float]
    degree: int

    @cached_property
    def powers(self) -> np.ndarray:
        """(3, term): of ln q, χ_eff and χ_a."""
        every = np.indices((self.degree + 1, self.degree + 1, _HIGHEST_CHI_A_POWER + 1)).reshape(3, -1)
        return every[:, _COSTS @ every <= self.degree]

    def nearest(self, binary: Binary[Number], xp: ModuleType = np) -> tuple[Binary[Number], Number]:
        """The nearest binary in the box, and its distance: the change of ln q plus twice each spin's."""
        heavier = binary.q >= 1
        ratio = heavier * binary.q + (1 - heavier) / binary.q
        first = heavier * binary.chi1 + (1 - heavier) * binary.chi2
        second = heavier * binary.chi2 + (1 - heavier) * binary.chi1
        q = xp.minimum(xp.maximum(ratio, self.q[0]), self.q[1])
        chi1, chi2 = xp.minimum(xp.maximum(xp.asarray([first, second]), self.chi[0]), self.chi[1])
        distance = abs(xp.log(ratio / q)) + 2 * (abs(first - chi1) + abs(second - chi2))
        return Binary(q, chi1, chi2), distance

    def __call__(self, binary: Binary[Number], xp: ModuleType = np) -> np.ndarray:
        """Every term for one binary inside the box, or (binary, term) for many binaries."""
        q, chi1, chi2 = binary
        (least, most), (low, high) = np.log(self.q), self.chi
        x = (2 * xp.log(q) - most - least) / (most - least)
        y = (2 * binary.chi_eff - high - low) / (high - low)
        chi_a, delta = (chi1 - chi2) / 2, (q - 1) / (q + 1)
        factors = xp.asarray([chi_a**n * delta ** (n % 2) for n in range(_HIGHEST_CHI_A_POWER + 1)])
        i, j, k = self.powers
        return (self._chebyshev(x, xp)[i] * self._chebyshev(y, xp)[j] * factors[k]).T

    def _chebyshev(self, x: Number, xp: ModuleType) -> np.ndarray:
        values = [1 + 0 * x, x]
        while len(values) <= self.degree:
            values.append(2 * x * values[-1] - values[-2])
        return xp.asarray(values)


@dataclass(frozen=True)
class Splines:
    """Cubic B-splines in u. `coefficients` below are (2, spline), for ln A and φ."""

    lowest_mf: float
    knots: tuple[float, ...]
    """In u, from 0 to 1."""

    def __len__(self) -> int:
        return len(self.knots) + 2

    @cached_property
    def of_u(self) -> BSpline:
        """Every B-spline, along a new last axis."""
        return BSpline(np.pad(self.knots, 3, "edge"), np.eye(len(self)), 3)

    @cached_property
    def _pieces(self) -> np.ndarray:
        """(4, interval, spline): each interval's cubic, from its highest power down."""
        return np.array([self.of_u(self.knots[:-1], n) / (1, 1, 2, 6)[n] for n in (3, 2, 1, 0)])

    @cached_property
    def _knots(self) -> np.ndarray:
        return np.array(self.knots)

    @cached_property
    def _end_slopes(self) -> np.ndarray:
        return self.of_u([0, 1], 1)

    @cached_property
    def _pieces_and_ends(self) -> np.ndarray:
        """(spline, 4 + 4 × intervals): the values and slopes at both ends, and then `_pieces`."""
        return np.concatenate([self.of_u([0, 1]), self._end_slopes, *self._pieces]).T.astype(complex)

    def span(self, ringdown_mf: float | np.ndarray) -> np.ndarray:
        """ln(1.25 f_ring / lowest): the range of ln f over which u goes from 0 to 1."""
        return np.log(BEYOND_RINGDOWN * ringdown_mf / self.lowest_mf)

    def exponent(self, coefficients: Array, span: Any, xp: ModuleType = np) -> Callable[[Array], Array]:
        """ln A − iφ as a function of increasing Mf, for one binary. NumPy also takes rows of coefficients.

        NumPy also takes many spans, for coefficients (row, binary, 2, spline) and Mf (binary, frequency).
        One binary is fastest interval by interval, which JAX cannot compile.
        """
        if xp is np and np.ndim(span):
            return lambda mf: self._of_many(coefficients, span[:, None], mf)  # type: ignore[arg-type, return-value]
        if xp is np:
            return self._by_interval(np.asarray(coefficients), float(span))  # type: ignore[return-value]
        return lambda mf: self._without_branches(coefficients, span, mf, xp)

    def _of_many(self, coefficients: np.ndarray, span: np.ndarray, mf: np.ndarray) -> np.ndarray:
        """`exponent` for many binaries at a few frequencies: a matrix of splines for each binary."""
        ratio = mf / self.lowest_mf
        splines = self.of_u(np.clip(np.log(ratio) / span, 0, 1))
        beyond = np.stack([np.minimum(ratio - 1, 0), np.maximum(ratio * np.exp(-span) - 1, 0)], axis=-1)
        lines = splines + beyond / span[..., None] @ self._end_slopes
        growth, phase = coefficients.transpose(2, 1, 0, 3)
        values = np.empty((*growth.shape[:2], mf.shape[1]), complex)
        values.real, values.imag = growth @ splines.mT, phase @ -lines.mT
        return values.swapaxes(0, 1)

    def _by_interval(self, coefficients: np.ndarray, span: float) -> Callable[[np.ndarray], np.ndarray]:
        """`exponent` for NumPy: each interval's cubic, at the frequencies in that interval."""
        knots = self.lowest_mf * np.exp(span * self._knots)
        cubics = (coefficients[..., 0, :] - 1j * coefficients[..., 1, :]) @ self._pieces_and_ends
        ends, cubics = cubics[..., :4, None], cubics[..., 4:].reshape(*cubics.shape[:-1], 4, -1)

        def at(mf: np.ndarray) -> np.ndarray:
            starts = mf.searchsorted(knots)
            values, counts = np.empty((*ends.shape[:-2], len(mf)), complex), starts[1:] - starts[:-1]
            inside = values[..., starts[0] : starts[-1]]
            x = np.log(mf[starts[0] : starts[-1]] / knots[:-1].repeat(counts)) / span
            inside[...] = cubics[..., 0, :].repeat(counts, axis=-1)
            for power in range(1, 4):  # Horner's rule, in place
                inside *= x
                inside += cubics[..., power, :].repeat(counts, axis=-1)
            for end, knot, beyond in (
                (0, knots[0], slice(starts[0])),
                (1, knots[-1], slice(starts[-1], None)),
            ):
                if (outside := values[..., beyond]).size:
                    outside[...] = ends[..., end, :]
                    outside.imag += ends[..., 2 + end, :].imag / (span * knot) * (mf[beyond] - knot)
            return values

        return at

    def _without_branches(self, coefficients: Array, span: Array, mf: Array, xp: ModuleType) -> Array:
        """`exponent` for JAX: the first interval's cubic plus what each knot adds, which needs no look-up."""
        ratio = mf / self.lowest_mf
        u = xp.log(ratio) / span
        inside: Array = xp.clip(u, 0, 1)
        added = np.diff(self._pieces[0], axis=0, prepend=0)
        weights = coefficients @ np.concatenate([self._pieces[:0:-1, 0], added]).T
        terms = [1, inside, inside**2, *(xp.maximum(inside - knot, 0) ** 3 for knot in self.knots[:-1])]
        growth, phase = (sum(w * term for w, term in zip(row, terms, strict=True)) for row in weights)
        below, above = self._end_slopes @ coefficients[1] / span
        beyond = below * xp.minimum(ratio - 1, 0) + above * xp.maximum(ratio * xp.exp(-span) - 1, 0)
        return growth - 1j * (phase + beyond)
