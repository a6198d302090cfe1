"""ln L as a function of a correction's sizes zₖ, for one value of the other parameters; and its integral.

The curves are smooth, so the data are summed once against interpolants, and every step of Newton's
method then costs a hundred frequencies.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phenomcal.likelihood.summary import Products

LONGEST_STEP = 0.5
"""The longest step of Newton's method, in radians rms. Over longer steps ln L is no parabola."""
MOST_STEPS = 8
CONVERGED, CONVERGED_IF_LINEAR = 0.05, 0.002
"""A step that would gain less than this in ln L is not taken, but its gain is counted.

Linear errors can be so large that even such a step changes the curvature, and so the integral.
"""
LEAST_CURVATURE = 0.05
"""The least curvature of −ln(posterior), over the prior's. Far from any fit, ln L can curve upwards."""

Statistic = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""ln L from real arrays of ⟨d|h⟩, or its modulus, and ⟨h|h⟩."""

_LOG_AMPLITUDES = np.linspace(-0.6, 0.6, 241)
_STENCIL = np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])
"""The steps in ⟨d|h⟩ and in ⟨h|h⟩ that give a statistic's first and second derivatives."""

SHIFT_UNITS = {"luminosity_distance": 100.0, "time": 1.0, "phase": 100.0}
"""Units of ln distance, time and phase, so large that a unit normal in each is a flat prior."""


def shift_curves(names: Sequence[str], orders: Sequence[int], frequencies: np.ndarray) -> np.ndarray:
    """(shift, row, frequency): what one of `SHIFT_UNITS` of each named parameter adds to ln h."""
    slopes = {
        "luminosity_distance": -1,
        "time": -2j * np.pi * frequencies,
        "phase": 1j * np.array(orders)[:, None],
    }
    ones = np.ones((len(orders), len(frequencies)), complex)
    curves = [SHIFT_UNITS[name] * slopes[name] * ones for name in names]
    return np.array(curves).reshape(len(names), *ones.shape)


class Laplace(NamedTuple):
    """The Gaussian that stands for a posterior near its peak."""

    position: np.ndarray
    root: np.ndarray
    """The covariance is root @ root.T."""
    log_integral: float


class _Slopes(NamedTuple):
    """What the derivatives of ln L at one z are made from. Rows and nodes share an axis."""

    curves: np.ndarray
    """∂ ln h / ∂z"""
    data: np.ndarray
    """What each node adds to ⟨d|h⟩."""
    power: np.ndarray
    """What each node adds to ⟨h|h⟩."""
    fisher: np.ndarray
    """⟨∂h/∂z|∂h/∂z⟩"""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The posterior of a correction's sizes z, under a prior of unit normals.

    `sums` already hold the correction's exponential factor at z = `centre`, but not its linear factor.
    """

    sums: Products
    curves: np.ndarray
    """(z, row, node)"""
    centre: np.ndarray
    statistic: Statistic
    any_phase: bool
    """Whether the statistic takes the modulus of ⟨d|h⟩, and not its real part."""
    linear: np.ndarray
    """For each z, whether it is in the linear factor."""

    @cached_property
    def gram(self) -> np.ndarray:
        """z @ gram @ z is the mean square of the change that z makes to the waveform."""
        power = abs(np.einsum("mmn->mn", self.sums.norms)).ravel()
        flat = self.curves.reshape(len(self.curves), power.size)
        return ((flat * (power / power.sum())) @ flat.conj().T).real

    @cached_property
    def exponent_gram(self) -> np.ndarray:
        """`gram` for the exponential factor alone."""
        return self.gram * np.outer(~self.linear, ~self.linear)

    def _factors(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The exponential factor and the linear factor, at the nodes."""
        exponent, change = np.tensordot([(z - self.centre) * ~self.linear, z * self.linear], self.curves, 1)
        return np.exp(exponent), 1 + change

    def log_posterior(self, z: np.ndarray) -> np.ndarray:
        """ln(L × prior) for each row of z, without the prior's normalisation."""
        factors = np.multiply(*self._factors(z))
        match = (factors * self.sums.data).sum(axis=(1, 2))
        norm = np.einsum("zmn,mln,zln->z", factors, self.sums.norms, factors.conj()).real
        return self.statistic(abs(match) if self.any_phase else match.real, norm) - (z**2).sum(axis=1) / 2

    def _slopes(self, z: np.ndarray) -> _Slopes:
        exponential, linear_factor = self._factors(z)
        curves = self.curves.copy()  # the slopes of the factor's logarithm
        curves[self.linear] /= linear_factor
        flat = curves.reshape(len(z), exponential.size)
        data, norms = self.sums.times(exponential * linear_factor)
        data, power = data.ravel(), norms.sum(axis=1).ravel()
        turn = data.sum().conjugate() / abs(data.sum()) if self.any_phase else 1
        crossed = np.einsum("kmn,mln->kln", curves, norms).reshape(flat.shape)
        return _Slopes(flat, data * turn, power, (crossed @ flat.conj().T).real)

    def _parabola(self, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value of `log_posterior`, its gradient and minus its Hessian."""
        flat, data, power, fisher = self._slopes(z)
        match, norm, first = data.sum().real, power.sum().real, flat @ data
        slopes = np.array([first.real, 2 * (flat @ power).real])

        step = 1e-3 * norm
        f = self.statistic(match + step * _STENCIL[0], norm + step * _STENCIL[1])
        if not np.isfinite(f).all():  # beyond bilby's table of distances
            return float(f[0] - z @ z / 2), np.zeros(len(z)), np.eye(len(z))
        by_match, by_norm = (f[1::2] - f[2::2])[:2] / (2 * step)
        along, across, both = (f[1::2] + f[2::2] - 2 * f[0]) / step**2
        mixed = (both - along - across) / 2

        hessian = ((flat * (by_match * data + 2 * by_norm * power)) @ flat.T).real
        hessian[np.ix_(self.linear, self.linear)] = 0
        hessian += 2 * by_norm * fisher
        hessian += slopes.T @ [[along, mixed], [mixed, across]] @ slopes
        if self.any_phase:
            hessian += by_match / match * np.outer(first.imag, first.imag)
        return f[0] - z @ z / 2, (by_match, by_norm) @ slopes - z, np.eye(len(z)) - hessian

    def peak(self, start: np.ndarray) -> Laplace:
        """Laplace's approximation about the nearest maximum. If none is in reach, about the best point."""
        z, gram, here = start, self.gram, self._parabola(start)
        reach, least = LONGEST_STEP, CONVERGED_IF_LINEAR if self.linear.any() else CONVERGED
        for left in range(MOST_STEPS, -1, -1):
            value, gradient, curvature = here
            sizes, axes = np.linalg.eigh(curvature)
            sizes = np.maximum(abs(sizes), LEAST_CURVATURE)
            step = axes @ (gradient @ axes / sizes)
            gain, length = gradient @ step / 2, np.sqrt(step @ gram @ step)
            if gain < least and length < LONGEST_STEP / 10:
                z, value = z + step, value + gain
                break
            if left:
                trial = z + step * min(1, reach / length)
                if (there := self._parabola(trial))[0] > value:
                    z, here = trial, there
                else:
                    reach = min(reach, length) / 3
        return Laplace(z, axes / np.sqrt(sizes), float(value - np.log(sizes).sum() / 2))

    def funnel(self, z: np.ndarray, any_distance: bool) -> float:
        """What must be added to the logarithm of Laplace's integral about the peak z.

        The data constrain the linear sizes less when the whole waveform is fainter, so the posterior is a
        funnel. At each overall amplitude their integral is Gaussian, so the amplitude is summed on a grid.
        `any_distance` says whether the statistic marginalises the distance.
        """
        if not (linear := self.linear).any():
            return 0.0
        curves, data, power, fisher = self._slopes(z)
        match, norm, loudness = data.sum().real, power.sum().real, (curves @ power).real
        squares, axes = np.linalg.eigh(fisher[np.ix_(linear, linear)])
        pull, push, start = np.array([(curves @ data).real, loudness, z])[:, linear] @ axes
        fainter, louder = self.statistic(np.full(2, match), norm * np.array([0.999, 1.001]))
        a = np.sqrt(max((fainter - louder) / (0.001 * norm), 0)) * np.exp(_LOG_AMPLITUDES)
        stiffness = 1 + np.outer(a**2, squares)
        gains = (np.outer(a, pull) - np.outer(a**2, push) - start) ** 2 / stiffness
        profile, middle = a * match - a**2 * norm / 2 + gains.sum(axis=1) / 2, len(a) // 2
        # The amplitude's prior has the slope that puts the peak at z.
        profile -= np.gradient(profile, _LOG_AMPLITUDES)[middle] * _LOG_AMPLITUDES
        if not any_distance:
            profile -= _LOG_AMPLITUDES**2 / (2 * ((loudness[~linear] / norm) ** 2).sum() + 1e-12)
        room = np.log(stiffness[middle] / stiffness).sum(axis=1) / 2
        return float(np.logaddexp.reduce(profile + room) - np.logaddexp.reduce(profile))

    def best_crest(self) -> np.ndarray:
        """The z from which to climb: the best on a grid along the direction that changes the phase most.

        The paper's Gaussian can span radians in that direction, along which ln L then oscillates.
        """
        squares, axes = np.linalg.eigh(self.exponent_gram)
        steps = int(5 * np.sqrt(squares[-1]) / LONGEST_STEP)
        if steps < 2:
            return self.centre
        points = self.centre + np.outer(np.linspace(-5, 5, 4 * min(steps, 200) + 1), axes[:, -1])
        return points[np.argmax(self.log_posterior(points))]
