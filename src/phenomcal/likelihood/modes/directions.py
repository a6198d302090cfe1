"""New directions for `modes.integral`, drawn where some waveforms with all their modes need them.

The first directions come from an aligned (2,2) mode, and few keep any weight if the other modes are loud. So
new ones are drawn from a Gaussian mixture fitted to those few: population Monte Carlo (Cappé et al. 2008).
"""

from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from phenomcal.likelihood.coherent import ARRIVAL, FURTHEST_ARRIVAL, Directions, SkyPoints
from phenomcal.likelihood.weights import flattening, picked_for_fit

COMPONENTS, INFLATION = 8, 2.0
"""How many Gaussians the mixture has, and the factor by which each one's covariance is enlarged."""
KEPT = 0.25
"""The share of the first directions that is kept, for waveforms unlike those that were fitted."""


class _Axes(NamedTuple):
    """The coordinates of a direction that are free. The periodic ones come first."""

    names: tuple[str, ...]
    periods: np.ndarray
    """ψ has π/2, since the integral adds the copy at ψ + π/2 itself."""
    limits: np.ndarray
    """How far from zero each of the others may lie. The last is the arrival time."""

    def offsets(self, x: np.ndarray, centre: np.ndarray) -> np.ndarray:
        """x − centre, with the angles' differences taken the short way round."""
        y, angles = x - centre, len(self.periods)
        y[:, :angles] = (y[:, :angles] + self.periods / 2) % self.periods - self.periods / 2
        return y


_ANY_SKY = _Axes(
    ("ra", "psi", "sin_dec", ARRIVAL), np.array([2 * np.pi, np.pi / 2]), np.array([1, FURTHEST_ARRIVAL])
)
_KNOWN_SKY = _Axes(("psi", ARRIVAL), np.array([np.pi / 2]), np.array([FURTHEST_ARRIVAL]))


class _Mixture(NamedTuple):
    axes: _Axes
    shares: np.ndarray
    components: list[Any]
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def fit(cls, axes: _Axes, x: np.ndarray, seed: int) -> Self:
        from sklearn.mixture import GaussianMixture  # it takes a second to import

        angles, others = np.split(x, [len(axes.periods)], axis=1)
        middle = (
            np.angle(np.exp(2j * np.pi * angles / axes.periods).mean(axis=0)) * axes.periods / (2 * np.pi)
        )
        centre = np.append(middle, others.mean(axis=0))
        scale = (offsets := axes.offsets(x, centre)).std(axis=0)
        found = GaussianMixture(COMPONENTS, reg_covar=1e-4, tol=0.01, random_state=seed).fit(offsets / scale)
        pairs = zip(found.means_, INFLATION * found.covariances_, strict=True)
        return cls(axes, found.weights_, [multivariate_normal(*pair) for pair in pairs], centre, scale)

    def stretched(self, source: np.ndarray) -> Self:
        """The mixture, widened along the line from the mean of `source` to its own centre.

        Without that, each round of fitting would move the directions less far than the round before.
        """
        step = self.standardised(source).mean(axis=0)
        wider = [multivariate_normal(each.mean, each.cov + np.outer(step, step)) for each in self.components]
        return self._replace(components=wider)

    def standardised(self, x: np.ndarray) -> np.ndarray:
        return self.axes.offsets(x, self.centre) / self.scale

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        pairs = zip(self.components, rng.multinomial(count, self.shares), strict=True)
        return self.centre + self.scale * np.vstack([each.rvs(size, rng) for each, size in pairs if size])

    def log_density(self, x: np.ndarray) -> np.ndarray:
        _, periods, limits = self.axes
        turns = np.pad(list(product((-1, 0, 1), repeat=len(periods))) * periods, ((0, 0), (0, len(limits))))
        images = self.standardised(x) + (turns / self.scale)[:, None]
        logs = [each.logpdf(images) for each in self.components]
        return logsumexp(logs, (0, 1), self.shares[:, None, None]) - np.log(self.scale).sum()


def redrawn(first: Directions, sky: SkyPoints, log_shares: np.ndarray, rng: np.random.Generator) -> SkyPoints:
    """New directions, as many as `first` has, near those in `sky` that have a large share."""
    count, frame = len(first.chains), first.frame
    axes = _ANY_SKY if frame else _KNOWN_SKY

    def columns(points: Any) -> np.ndarray:
        turned = frame.into(points) if frame else points
        return np.column_stack([turned[name] for name in axes.names])

    old, kept = columns(sky.points), int(KEPT * count)
    mixture = _Mixture.fit(axes, old[picked_for_fit(log_shares, 3000, rng)], int(rng.integers(2**31)))
    if flattening(log_shares) < 1:
        drawn = sky.chains >= count
        mixture = mixture.stretched(old[drawn] if drawn.any() else old)
    x = np.vstack([columns(first.points)[:kept], mixture.draw(count - kept, rng)])
    chains = np.append(first.chains[:kept], max(count, sky.chains.max() + 1) + np.arange(count - kept))
    x, chains = x[order := rng.permutation(count)], chains[order]
    allowed = (abs(x[:, len(axes.periods) :]) < axes.limits).all(axis=1)
    x[~allowed, len(axes.periods) :] = 0

    points = dict(zip(axes.names, x.T, strict=True))
    new = first._replace(
        points=frame.out_of(points) if frame else {**first.points, **points}, chains=chains
    ).sky_points()
    volume = axes.periods.prod() * np.prod(2 * axes.limits[:-1]) * float(first.likelihood.fast.window)
    over_prior = np.logaddexp(
        np.log(KEPT) - new.log_weights, np.log((1 - KEPT) * volume) + mixture.log_density(x)
    )
    return new._replace(log_weights=np.where(allowed, -over_prior, -np.inf))
