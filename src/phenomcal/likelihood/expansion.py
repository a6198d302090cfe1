"""ln L as a function of the zₖ alone, for one point in the other parameters, and its Gaussian integral.

The curves are smooth, so the data are summed once against interpolants, and every step of Newton's
method then costs a hundred frequencies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phenomcal.likelihood.summary import Products

LONGEST_STEP = 0.5
"""In radians rms. Further from its peak than this, ln L is no parabola."""
MOST_STEPS = 8
CONVERGED = 0.05
"""A step that would gain less than this in ln L is not taken, but its gain is counted."""
LEAST_CURVATURE = 0.05
"""In units of the prior's. Far from any fit, ln L can curve upwards."""

Statistic = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""ln L from real arrays of ⟨d|h⟩, or its modulus, and ⟨h|h⟩."""

_STENCIL = np.array([[0, 1, -1, 0, 0, 1, -1], [0, 0, 0, 1, -1, 1, -1]])


class Laplace(NamedTuple):
    """The Gaussian that stands for a posterior near its peak."""

    position: np.ndarray
    root: np.ndarray
    """The covariance is root @ root.T."""
    log_integral: float


@dataclass(frozen=True, eq=False)
class Expansion:
    """The parts are multiplied by e^((z − centre) @ curves), under a prior of unit normals."""

    sums: Products
    curves: np.ndarray
    """(z, part, node)"""
    centre: np.ndarray
    statistic: Statistic
    any_phase: bool
    """Whether the statistic takes the modulus of ⟨d|h⟩, and not its real part."""

    @cached_property
    def gram(self) -> np.ndarray:
        """z @ gram @ z is the mean square of the change that z makes to the waveform."""
        power = abs(np.einsum("mmn->mn", self.sums.norms)).ravel()
        flat = self.curves.reshape(len(self.curves), power.size)
        return ((flat * (power / power.sum())) @ flat.conj().T).real

    def log_posterior(self, z: np.ndarray) -> np.ndarray:
        """For rows of z, less the prior's normalisation."""
        factors = np.exp(np.tensordot(z - self.centre, self.curves, 1))
        match = (factors * self.sums.data).sum(axis=(1, 2))
        norm = np.einsum("zmn,mln,zln->z", factors, self.sums.norms, factors.conj()).real
        return self.statistic(abs(match) if self.any_phase else match.real, norm) - (z**2).sum(axis=1) / 2

    def _parabola(self, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The value of `log_posterior`, its gradient and minus its Hessian."""
        flat = self.curves.reshape(len(z), self.sums.data.size)
        data, norms = self.sums.times(np.exp((z - self.centre) @ flat).reshape(self.curves.shape[1:]))
        data, power = data.ravel(), norms.sum(axis=1).ravel()
        match, norm = data.sum(), power.sum().real
        turn = match.conjugate() / abs(match) if self.any_phase else 1
        match, data = (match * turn).real, data * turn
        first = flat @ data
        slopes = np.array([first.real, 2 * (flat @ power).real])

        step = 1e-3 * norm
        f = self.statistic(match + step * _STENCIL[0], norm + step * _STENCIL[1])
        if not np.isfinite(f).all():  # beyond bilby's table of distances
            return float(f[0] - z @ z / 2), np.zeros(len(z)), np.eye(len(z))
        by_match, by_norm = (f[1::2] - f[2::2])[:2] / (2 * step)
        along, across, both = (f[1::2] + f[2::2] - 2 * f[0]) / step**2
        mixed = (both - along - across) / 2

        crossed = np.einsum("kmn,mln->kln", self.curves, norms).reshape(flat.shape)
        hessian = ((flat * (by_match * data + 2 * by_norm * power)) @ flat.T).real
        hessian += 2 * by_norm * (crossed @ flat.conj().T).real
        hessian += slopes.T @ [[along, mixed], [mixed, across]] @ slopes
        if self.any_phase:
            hessian += by_match / match * np.outer(first.imag, first.imag)
        return f[0] - z @ z / 2, (by_match, by_norm) @ slopes - z, np.eye(len(z)) - hessian

    def peak(self, start: np.ndarray) -> Laplace:
        """Laplace's approximation about the nearest maximum. If none is in reach, about the best point."""
        z, gram, here = start, self.gram, self._parabola(start)
        reach = LONGEST_STEP
        for left in range(MOST_STEPS, -1, -1):
            value, gradient, curvature = here
            sizes, axes = np.linalg.eigh(curvature)
            sizes = np.maximum(abs(sizes), LEAST_CURVATURE)
            step = axes @ (gradient @ axes / sizes)
            gain, length = gradient @ step / 2, np.sqrt(step @ gram @ step)
            if gain < CONVERGED and length < LONGEST_STEP / 10:
                z, value = z + step, value + gain
                break
            if left:
                trial = z + step * min(1, reach / length)
                if (there := self._parabola(trial))[0] > value:
                    z, here = trial, there
                else:
                    reach = min(reach, length) / 3
        return Laplace(z, axes / np.sqrt(sizes), float(value - np.log(sizes).sum() / 2))

    def best_crest(self) -> np.ndarray:
        """Where to climb from. A Gaussian's prior can span radians one way, along which ln L oscillates."""
        squares, axes = np.linalg.eigh(self.gram)
        steps = int(5 * np.sqrt(squares[-1]) / LONGEST_STEP)
        if steps < 2:
            return self.centre
        points = self.centre + np.outer(np.linspace(-5, 5, 4 * min(steps, 200) + 1), axes[:, -1])
        return points[np.argmax(self.log_posterior(points))]
