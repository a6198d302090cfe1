"""More importance samples in the unit cube, from Gaussian mixtures that are fitted to those so far.

Every point is weighed against all the densities that have been drawn from (Cornuet et al. 2012,
arXiv:0907.1254). So a mixture takes the excess weight off the few points in a peak that was drawn too thinly.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import norm

from phenomcal.likelihood.weights import effective_count, picked_for_fit

COMPONENTS, INFLATION, FITTED = 12, 1.3, 4000
"""A mixture's number of Gaussians, the factor on their covariances, and how many points it is fitted to."""
GUIDED_COMPONENTS, GUIDED_INFLATION = 4, 2.0
"""The number and the factor for a guided mixture. Fewer, wider Gaussians spread faster along a new peak."""
BLUR = 1e-3
"""A variance, in normal quantiles, that each component gets in every direction."""
_EDGE = 1e-15

Logs = Callable[[np.ndarray], np.ndarray]


class Chart(NamedTuple):
    """Normal quantiles of the unit cube, in which a parameter that the data leave alone is a unit Gaussian.

    They put the two ends of a periodic axis infinitely far apart, so that no Gaussian could follow a peak
    from one end to the other. So such axes are first turned, which keeps volumes as they are.
    """

    turns: np.ndarray

    @classmethod
    def about(cls, point: np.ndarray, periodic: Sequence[int]) -> Self:
        """The chart that has this point in the middle of each periodic axis."""
        return cls(np.where(np.isin(np.arange(len(point)), periodic), 0.5 - point, 0))

    def normals(self, points: np.ndarray) -> np.ndarray:
        return ndtri(((points + self.turns) % 1).clip(_EDGE, 1 - _EDGE))

    def points(self, normals: np.ndarray) -> np.ndarray:
        return ((ndtr(normals).clip(_EDGE, 1 - _EDGE) - self.turns) % 1).clip(_EDGE, 1 - _EDGE)


def _fitted(normals: np.ndarray, components: int, inflation: float, rng: np.random.Generator) -> Any:
    """Return a mixture fitted to points that were drawn by their weights, so that heavy points repeat.

    `BLUR` keeps a component from collapsing onto a few such points. A component that rests on many
    distinct points loses the blur, so that it can fit a thinner peak.
    """
    from sklearn.mixture import GaussianMixture  # it takes a second to import

    mixture = GaussianMixture(components, reg_covar=BLUR, tol=0.02, random_state=int(rng.integers(2**31)))
    shares, size = mixture.fit(normals).predict_proba(normals), normals.shape[1]
    _, which, copies = np.unique(normals, axis=0, return_inverse=True, return_counts=True)
    sparsity = (copies[which] @ shares**2 + 1) / (shares.sum(axis=0) ** 2 + 1)  # 1 / effective points
    needless = BLUR * (1 - np.minimum(3 * size * sparsity, 1) ** 2)
    mixture.covariances_ = inflation * (mixture.covariances_ - needless[:, None, None] * np.eye(size))
    mixture.precisions_cholesky_ = np.linalg.inv(np.linalg.cholesky(mixture.covariances_)).swapaxes(1, 2)
    return mixture


def _log_density(mixture: Any, chart: Chart, count: int, points: np.ndarray) -> np.ndarray:
    normals = chart.normals(points)
    return np.log(count) + mixture.score_samples(normals) - norm.logpdf(normals).sum(axis=1)


class Pool(NamedTuple):
    """All the importance samples so far, in the unit cube."""

    points: np.ndarray
    log_likelihoods: np.ndarray
    sources: tuple[Logs, ...]
    """For each way in which points were drawn, ln of their expected number in a unit of volume."""
    log_densities: np.ndarray
    """ln of the summed density of all the sources, at `points`."""
    periodic: Sequence[int] = ()
    """The axes whose ends meet."""

    @classmethod
    def empty(cls, dimensions: int, periodic: Sequence[int]) -> Self:
        return cls(np.empty((0, dimensions)), np.empty(0), (), np.empty(0), periodic)

    @property
    def log_weights(self) -> np.ndarray:
        """ln of the points' importance weights, which sum to the evidence."""
        return self.log_likelihoods - self.log_densities

    @property
    def effective(self) -> float:
        return effective_count(self.log_weights)

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weights))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return ln of the summed density of all the sources, at any points."""
        return logsumexp([np.full(len(points), -np.inf), *(each(points) for each in self.sources)], axis=0)

    def grown(
        self,
        log_likelihood: Logs,
        count: int,
        rng: np.random.Generator,
        guide: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Self:
        """Return the pool with `count` more points, from a mixture that is fitted to the pool.

        A `guide` gives other points to fit it to, and their ln weights. They do not join the pool.
        """
        fitted, log_weights = guide or (self.points, self.log_weights)
        fitted = fitted[picked_for_fit(log_weights, FITTED, rng)]
        chart = Chart.about(fitted[0], self.periodic)  # a random point, so that each round cuts elsewhere
        form = (GUIDED_COMPONENTS, GUIDED_INFLATION) if guide else (COMPONENTS, INFLATION)
        mixture = _fitted(chart.normals(fitted), *form, rng)
        new = chart.points(mixture.sample(count)[0])[rng.permutation(count)]  # they come by component
        source, points = partial(_log_density, mixture, chart, count), np.vstack([self.points, new])
        densities = np.logaddexp(np.append(self.log_densities, self.log_density(new)), source(points))
        logs = np.append(self.log_likelihoods, log_likelihood(new))
        return type(self)(points, logs, (*self.sources, source), densities, self.periodic)
