"""Simple precession (Apostolatos et al. 1994): the orbit's normal turns about a fixed total angular momentum.

The angles only have to keep roughly in step with a real binary's, and to change smoothly with its spins.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from phenomcal.waveform.binary import Binary

GRID = np.geomspace(0.005, 6, 60)
"""The (2,2) mode's frequencies, over the ringdown's, at which the angles are given."""
_SPLINE = CubicSpline(np.log(GRID), np.eye(len(GRID)))
_PLUNGE, _FASTEST = 1.2, 0.55
"""The angles slow to a stop around this frequency, where the orbital speed levels off at this value."""
_LEAST_ALONG, _LEAST_ACROSS = 0.15, 0.004
"""In M². They keep the frame smooth where the spins cancel the orbit's angular momentum, or each other."""


def _along(binary: Binary, speed: float | np.ndarray) -> np.ndarray:
    """The angular momentum along the orbit's normal, in M², bent so that it stays positive."""
    (first, second), eta = binary.masses(1.0), binary.eta
    along = eta / speed * (1 + (1.5 + eta / 6) * speed**2) + first**2 * binary.chi1 + second**2 * binary.chi2
    return (along + np.hypot(along, _LEAST_ALONG)) / 2


class Precession(NamedTuple):
    """How a binary with q ≥ 1 precesses, or each of many. Every angle is zero at the reference frequency."""

    azimuth: Any
    """The azimuth of the total spin in the orbital plane, at the reference frequency."""
    definite: Any
    """1, unless that spin is so small that its azimuth means nothing. It then falls to 0."""
    tilt: Any
    """The angle between the orbit's normal and the total angular momentum, at the reference frequency."""
    alpha: np.ndarray
    """(…, `GRID`): how far the orbit's normal has turned about the total angular momentum."""
    epsilon: np.ndarray
    """(…, `GRID`): ∫ cos β dα, where β is the angle between those two."""
    spins_apart: Any
    """How much further the lighter body's spin turns than the heavier's, until the merger."""

    @classmethod
    def of(cls, binary: Binary, reference_mf: Any, ringdown_mf: Any) -> Self:
        (first, second), eta, q = binary.masses(1.0), binary.eta, binary.q
        spins = first**2 * binary.in_plane[0], second**2 * binary.in_plane[1]
        grid = GRID.reshape(-1, *[1] * np.ndim(q))
        speed = np.cbrt(np.pi * ringdown_mf * grid)
        speed /= (1 + (speed / _FASTEST) ** 8) ** (1 / 8)
        # The spins keep the angle between them only if the masses are nearly equal.
        locked = 1 / (1 + (4 * np.log(q)) ** 2)
        squared = (
            abs(spins[0]) ** 2 + abs(spins[1]) ** 2 + 2 * locked * (spins[0] * spins[1].conjugate()).real
        )
        along = _along(binary, speed)
        whole = np.sqrt(along**2 + squared)

        # dt / (r³ d ln f), with its first post-Newtonian terms in an exponent to keep it positive.
        corrections = (743 / 336 + 11 * eta / 4) * speed**2 + (
            113 / 12 * binary.chi_pn - 4 * np.pi
        ) * speed**3
        slowness = 5 / (96 * eta * speed**2) * np.exp(corrections) / (1 + (grid / _PLUNGE) ** 4)
        rate = (2 + 1.5 / q - 1.5 * (1 + 1 / q) * binary.chi_eff * speed) * slowness
        rates = np.array([rate * whole, rate * along, 1.5 * (q - 1 / q) * eta / speed * slowness])
        angles = cumulative_trapezoid(np.moveaxis(rates, 1, -1), np.log(GRID), initial=0)
        alpha, epsilon, apart = (
            angles - np.vecdot(angles, interpolation(reference_mf / ringdown_mf))[..., None]
        )

        total = sum(spins)
        tilt = np.arctan2(abs(total), _along(binary, np.cbrt(np.pi * reference_mf)))
        definite = abs(total) / np.hypot(abs(total), _LEAST_ACROSS)
        return cls(np.angle(total), definite, tilt, alpha, epsilon, apart[..., -1])


def interpolation(frequencies: float | np.ndarray) -> np.ndarray:
    """(…, `GRID`): the weights that interpolate to these frequencies, over the ringdown's."""
    return _SPLINE(np.log(frequencies))
