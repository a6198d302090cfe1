"""All the points of an importance sampler, which were drawn in rounds, and their two kinds of weight.

To guide the next round, each point is weighed against every source so far (Cornuet et al. 2012,
arXiv:0907.1254). But later sources were fitted to that very point, which can hide a tenth of a posterior's
mass. So the result weighs each point against its own round alone, and counts the good rounds most.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, softmax

from phenomcal.inference.samplers.mixtures import Cube, DrawSource
from phenomcal.likelihood.weights import effective_count

LEAST_CAP, POINTS_PER_CAP = 40, 400
"""A weight is cut to a multiple of the mean weight (Ionides 2008), which grows with the number of points."""
ALIKE_ROUNDS = 5
"""About so many rounds miss the same mass, so its share counts that much more than one round's noise."""

Logs = Callable[[np.ndarray], np.ndarray]


class Estimate(NamedTuple):
    log_weights: np.ndarray
    """For each point. The weights sum to the evidence."""
    missed: float
    """The share of the posterior that the cut weights leave out."""

    @property
    def effective(self) -> float:
        """The missed share counts as an error of that many standard deviations."""
        return 1 / (1 / effective_count(self.log_weights) + self.missed**2)


def _densities(sources: Sequence[DrawSource], points: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Return (source, point)."""
    logs = [source.log_density(points, features) for source in sources] if len(points) else []
    return np.exp(logs).reshape(len(sources), len(points))


@dataclass(frozen=True, eq=False)
class Pool:
    cube: Cube
    points: np.ndarray
    features: np.ndarray
    log_likelihoods: np.ndarray
    rounds: np.ndarray
    """The number of each point's round."""
    sources: tuple[DrawSource, ...]
    counts: np.ndarray
    """(round, source): how many points were asked for."""
    densities: np.ndarray
    """(source, point)"""

    @classmethod
    def empty(cls, cube: Cube) -> Self:
        features, none = cube.features(np.full((1, cube.dimensions), 0.6))[:0], np.empty((0, 0))
        return cls(
            cube, np.empty((0, cube.dimensions)), features, np.empty(0), np.empty(0, int), (), none, none
        )

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """Return ln of the expected number of points in a unit of volume, at any places."""
        return np.log(self.counts.sum(axis=0) @ _densities(self.sources, points, self.cube.features(points)))

    @cached_property
    def log_densities(self) -> np.ndarray:
        return np.log(self.counts.sum(axis=0) @ self.densities)

    @property
    def log_weights(self) -> np.ndarray:
        """ln of the weights that guide the next round."""
        return self.log_likelihoods - self.log_densities

    @property
    def effective(self) -> float:
        return effective_count(self.log_weights)

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weights))

    @cached_property
    def estimate(self) -> Estimate:
        """The result. Each round is an estimate of its own, and counts by its expected squared error."""
        sizes, guiding = self.counts.sum(axis=1), softmax(self.log_weights)
        cap = max(LEAST_CAP, len(self.points) / POINTS_PER_CAP)
        over_evidence = np.exp(self.log_likelihoods - self.log_evidence)
        ratios = over_evidence / (self.counts / sizes[:, None] @ self.densities) + 1e-300  # (round, point)
        own = ratios[self.rounds, np.arange(len(self.points))]
        cut = np.minimum(own, cap)
        lost = np.bincount(self.rounds, own - cut, len(sizes)) / sizes
        missed = np.maximum(np.maximum(1 - cap / ratios, 0) @ guiding, lost)
        shares = 1 / (np.minimum(ratios, cap) @ guiding / sizes + ALIKE_ROUNDS * missed**2)
        weights = ((shares := shares / shares.sum()) / sizes)[self.rounds] * cut
        scale = self.log_evidence + np.log1p(shares @ lost / weights.sum())
        return Estimate(np.log(weights + 1e-300) + scale, float(shares @ missed))

    def grown(
        self, log_likelihood: Logs, source: DrawSource, count: int, rng: np.random.Generator, earlier: int = 0
    ) -> Self:
        """Return the pool with a round of about `count` points, from `source` and so many `earlier` ones."""
        sources, counts = (*self.sources, source), np.pad(self.counts, (0, 1))
        counts[-1, -1 - earlier :] = each = count // (1 + earlier)
        new = rng.permutation(np.vstack([one.draw(each, rng) for one in sources[-1 - earlier :]]))
        features = self.cube.features(new)
        densities = np.vstack([self.densities, _densities([source], self.points, self.features)])
        return replace(
            self,
            points=np.vstack([self.points, new]),
            features=np.vstack([self.features, features]),
            log_likelihoods=np.append(self.log_likelihoods, log_likelihood(new)),
            rounds=np.append(self.rounds, np.full(len(new), len(self.counts))),
            sources=sources,
            counts=counts,
            densities=np.hstack([densities, _densities(sources, new, features)]),
        )
