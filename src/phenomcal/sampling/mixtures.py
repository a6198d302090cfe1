"""More importance samples in the unit cube, from Gaussian mixtures that are fitted to those so far.

Every point is weighed against all the densities that have been drawn from (Cornuet et al. 2012,
arXiv:0907.1254). So a mixture takes the excess weight off the few points in a peak that was drawn too thinly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri
from scipy.stats import norm

from phenomcal.likelihood.weights import effective_count, picked_for_fit

COMPONENTS, INFLATION, FITTED = 12, 1.3, 4000
"""Of a mixture; the factor on each one's covariance; and the points that it is fitted to."""

Logs = Callable[[np.ndarray], np.ndarray]


def _fitted(points: np.ndarray, log_weights: np.ndarray, rng: np.random.Generator) -> Any:
    """In the normal quantiles of the cube, where a parameter that the data leave alone is Gaussian."""
    from sklearn.mixture import GaussianMixture  # it takes a second to import

    chosen = picked_for_fit(log_weights, FITTED, rng)
    mixture = GaussianMixture(COMPONENTS, reg_covar=1e-3, tol=0.02, random_state=int(rng.integers(2**31)))
    mixture.fit(ndtri(points[chosen]))
    mixture.covariances_ *= INFLATION
    mixture.precisions_cholesky_ /= np.sqrt(INFLATION)
    return mixture


def _log_density(mixture: Any, count: int, points: np.ndarray) -> np.ndarray:
    return np.log(count) + mixture.score_samples(normals := ndtri(points)) - norm.logpdf(normals).sum(axis=1)


class Pool(NamedTuple):
    points: np.ndarray
    log_likelihoods: np.ndarray
    sources: tuple[Logs, ...]
    """For each way in which points were drawn, ln of their expected number in a unit of volume."""
    log_densities: np.ndarray
    """Of all the sources together, at the points."""

    @property
    def log_weights(self) -> np.ndarray:
        """Their exponentials sum to the evidence."""
        return self.log_likelihoods - self.log_densities

    @property
    def effective(self) -> float:
        return effective_count(self.log_weights)

    def grown(self, log_likelihood: Logs, count: int, rng: np.random.Generator) -> Self:
        mixture = _fitted(self.points, self.log_weights, rng)
        new = ndtr(mixture.sample(count)[0]).clip(1e-15, 1 - 1e-15)
        new = new[rng.permutation(count)]  # they come by component
        sources: tuple[Logs, ...] = (*self.sources, partial(_log_density, mixture, count))
        at_old = np.logaddexp(self.log_densities, sources[-1](self.points))
        at_new = logsumexp([source(new) for source in sources], axis=0)
        logs = np.append(self.log_likelihoods, log_likelihood(new))
        return type(self)(np.vstack([self.points, new]), logs, sources, np.append(at_old, at_new))
