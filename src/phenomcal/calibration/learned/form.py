"""The form of the learned mean: a factor on each stock part Pₘ, and an addend that is a sum of modes.

    hₘ = exp(aₘ) [Pₘ + Cₘ Σₗₖ Yₗₖ exp(i k α − i m ε) bₘₗₖ]

aₘ and bₘₗₖ are complex cubic splines in the frequency over the ringdown's. The addend supplies what no factor
can: the asymmetry between ±m, and another precession. Its harmonics Yₗₖ are those about the total angular
momentum, so the direction of view enters exactly. The carrier Cₘ holds the orbit's fast phase, and α and ε
that of `Precession`. What is left to learn is smooth, and depends only on the binary itself.
Indices: t term of the addend, c circular polarisation, s spline, f frequency.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from phenomcal.waveform.binary import MEGAPARSEC_SECONDS, SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.exponential import exp, polar
from phenomcal.waveform.harmonics import ALL_HARMONICS, AZIMUTHAL, DEGREES, circular_harmonics
from phenomcal.waveform.models import ALL_MODES
from phenomcal.waveform.precession import Precession, interpolation
from phenomcal.waveform.splines import tilted_ringdown_mf

ORDERS = np.arange(1, 5)
_DEGREES_OF_ORDER = {1: (2,), 2: (2, 3), 3: (2, 3, 4), 4: (3, 4)}
TERM_ORDERS, TERM_MODES = np.transpose(
    [
        (m, n)
        for m, ells in _DEGREES_OF_ORDER.items()
        for n, (ell, _) in enumerate(ALL_HARMONICS)
        if ell in ells
    ]
)
"""For each term: its order m, and its place in `ALL_HARMONICS`."""
CURVES = len(ORDERS) + len(TERM_ORDERS)
"""The factors' exponents come first, and then the terms."""
TERM_DEGREES = DEGREES[TERM_MODES]
_K = AZIMUTHAL[TERM_MODES]
_LARGEST_K = np.array([[max(ells)] for ells in _DEGREES_OF_ORDER.values()])
_SLOTS = [
    np.arange(-k, k + 1)[:, None, None] == _K[m == TERM_ORDERS]
    for m, (k,) in zip(ORDERS, _LARGEST_K, strict=True)
]
"""For each order, (k, 1, its terms): which terms have each k."""
_MIRRORED = np.array([[1], [-1]]) ** (TERM_DEGREES + TERM_ORDERS)
"""(c, t): by parity, a term serves the second circular polarisation too, with this sign."""

_INSPIRAL_KNOTS = (0.02, 0.032, 0.05, 0.075, 0.11, 0.16, 0.23, 0.32, 0.43, 0.55)
KNOTS = (*_INSPIRAL_KNOTS, 0.67, 0.78, 0.88, 0.97, 1.07, 1.2, 1.4, 1.65, 1.95, 2.25, 2.6)
"""Over the ringdown frequency. Stored networks depend on these, and on all the rest of the form."""
SPLINES = len(KNOTS) + 2
_BASIS = BSpline(np.pad(np.log(KNOTS), 3, "edge"), np.eye(SPLINES), 3)
_RINGDOWNS = np.array([[1.15], [1.2], [1.7], [2.2]])
"""For each order, the frequency beyond which its carrier dies away."""
_CARRIER_BAND, _CARRIER_POINTS = (0.0003, 0.3), 300
"""The carriers' phase is interpolated over this band of Mf, at this many points."""


def basis(frequencies: np.ndarray) -> np.ndarray:
    """(…, s, f): the splines at these frequencies over the ringdown's. They are constant beyond `KNOTS`."""
    return _BASIS(np.log(np.clip(frequencies, KNOTS[0], KNOTS[-1]))).mT


def _to_splines_of_each_order() -> np.ndarray:
    """(m, s, `precession.GRID`): the map from an angle to the splines that give it at 2f/m."""
    fine = np.geomspace(KNOTS[0], KNOTS[-1], 300)
    return np.linalg.pinv(basis(fine).T) @ interpolation(2 / ORDERS[:, None] * fine)


_TO_SPLINES = _to_splines_of_each_order()


class Carriers(NamedTuple):
    """The phases that are not learned. Both arrays are (…, m, f)."""

    lowest: np.ndarray
    """Cₘ exp(i k α − i m ε) for each order's lowest k."""
    turn: np.ndarray
    """exp(iα)"""

    def of_terms(self) -> np.ndarray:
        """(t, f): Cₘ exp(i k α − i m ε)."""
        return self.lowest[rows := TERM_ORDERS - 1] * self.turn[rows] ** (_K[:, None] + _LARGEST_K[rows])


@dataclass(frozen=True, eq=False)
class Form:
    """All of the form that is not learned, for a binary with q ≥ 1. Many binaries add a first axis."""

    binary: Binary
    reference_mf: Any

    @cached_property
    def ringdown_mf(self) -> Any:
        return tilted_ringdown_mf(self.binary)

    @cached_property
    def precession(self) -> Precession:
        return Precession.of(self.binary, self.reference_mf, self.ringdown_mf)

    @property
    def features(self) -> np.ndarray:
        """The network's inputs, each of order 1. No rotation about the orbit's normal changes them."""
        binary, precession, reference = self.binary, self.precession, self.reference_mf
        first, second = np.multiply(binary.in_plane, precession.definite * np.exp(-1j * precession.azimuth))
        # After many turns, the angle between the spins at the merger is not known.
        apart = np.exp(1j * precession.spins_apart) / (1 + (precession.spins_apart / 8) ** 2)
        product = binary.in_plane[0].conjugate() * binary.in_plane[1] * apart
        in_plane = [
            part
            for each in (first - 0.4, second, second * apart, 2 * product)
            for part in (each.real, each.imag)
        ]
        sizes = 2 * abs(np.array(binary.in_plane)) ** 2 - 0.6
        spins = 2.5 * np.array([binary.chi1, binary.chi2, binary.chi_eff, *in_plane, *sizes / 1.5])
        masses = (np.log(binary.q) - 1.2) / 0.7, (binary.eta - 0.17) / 0.06
        times = np.log(reference / 0.011) / 0.9, 5 * reference / self.ringdown_mf - 1
        return np.array(
            [*spins, *masses, *times, 3 * precession.tilt - 1, 5 * np.log(self.ringdown_mf / 0.085)]
        ).T

    def harmonics(self, inclination: float | np.ndarray, turn: float | np.ndarray = 0.0) -> np.ndarray:
        """(…, c, t): each term's Yₗₖ, for the binary with its spins turned by `turn`."""
        azimuth, definite, tilt, *_ = self.precession
        turned = np.add(azimuth, turn)
        harmonics = circular_harmonics(inclination, np.pi / 2 - turned, tilt)[..., TERM_MODES]
        # The orbital phase counts from the spin's azimuth. Only a term with k = m does not depend on that.
        from_spin = np.exp(-1j * turned[..., None, None] * TERM_ORDERS)
        return (
            harmonics
            * from_spin
            * (_MIRRORED * np.where(_K == TERM_ORDERS, 1, definite[..., None, None] ** 2))
        )

    def carriers(self, mf: np.ndarray, splines: np.ndarray, factors: np.ndarray) -> Carriers:
        """The carriers at zero `phase`, as r h̃ / M², times `factors` for each order.

        `splines` is the `basis` at `mf`. Cₘ has a Newtonian amplitude, and the phase
        (m/2) [Φ(2f/m) − Φ(f_ref)], where Φ is the base model's.
        """
        low, high = np.divide(_CARRIER_BAND, SOLAR_MASS_SECONDS)
        phase = ALL_MODES.base.unwrapped_phase(self.binary, 1.0, low, high, _CARRIER_POINTS)
        eta, reference, ringdown = (
            np.asarray(each)[..., None, None]
            for each in (self.binary.eta, self.reference_mf, self.ringdown_mf)
        )
        half, mf = ORDERS[:, None] / 2, mf[..., None, :]
        hertz = np.maximum(mf, KNOTS[0] * ringdown) / SOLAR_MASS_SECONDS
        orbit = half * (phase(hertz / half) - phase(reference / SOLAR_MASS_SECONDS))
        alpha, epsilon = (
            np.tensordot(each, _TO_SPLINES, (-1, -1)) @ splines
            for each in (self.precession.alpha, self.precession.epsilon)
        )
        dying = 1 + (mf / ringdown) ** 10 / _RINGDOWNS**10
        amplitude = np.sqrt(eta / dying) * mf ** (-7 / 6)
        lowest = factors * polar(amplitude, orbit - 2 * half * epsilon - _LARGEST_K * alpha)
        return Carriers(lowest, polar(1.0, alpha))


def _curves(coefficients: np.ndarray, splines: np.ndarray) -> np.ndarray:
    """(…, curve, f), from complex coefficients (…, curve, s). A real product costs half a complex one."""
    return (splines.mT @ np.ascontiguousarray(coefficients.mT).view(float)).view(complex).mT


def corrected_parts(
    coefficients: np.ndarray,
    splines: np.ndarray,
    parts: np.ndarray,
    harmonics: np.ndarray,
    carriers: Carriers,
) -> np.ndarray:
    """(…, m, c, f): hₘ, from a network's `coefficients`, their `basis`, and stock `parts` of that shape."""
    real, imaginary = np.moveaxis(coefficients, -3, 0)
    exponents, terms = np.split(real + 1j * imaginary, [len(ORDERS)], axis=-2)
    corrected = np.empty_like(parts)
    for row, slots in enumerate(_SLOTS):
        own, turn = ORDERS[row] == TERM_ORDERS, carriers.turn[..., row, None, :]
        by_k = (slots * harmonics[..., None, :, own]).reshape(*harmonics.shape[:-2], -1, own.sum()) @ terms[
            ..., own, :
        ]
        curves = _curves(by_k, splines)
        addend = curves[..., -2:, :].copy()
        for k in reversed(range(len(slots) - 1)):  # Horner's rule in exp(iα)
            addend *= turn
            addend += curves[..., 2 * k : 2 * k + 2, :]
        corrected[..., row, :, :] = parts[..., row, :, :] + carriers.lowest[..., row, None, :] * addend
    return corrected * exp(np.ascontiguousarray(_curves(exponents, splines)))[..., None, :]


def strain_unit(total_mass: Any, distance: Any) -> Any:
    """M² / r in seconds, for solar masses and Mpc."""
    return (total_mass * SOLAR_MASS_SECONDS) ** 2 / (distance * MEGAPARSEC_SECONDS)
