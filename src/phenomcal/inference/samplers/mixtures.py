"""Densities in the unit cube from which an importance sampler draws.

A `DrawSource` is a wide mixture of Student's distributions, whose draws are only candidates. An `Emulator`
of ln L, which is hundreds of times cheaper than ln L itself, thins them to the shape of the posterior.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import gammaln, ndtr, ndtri

from phenomcal.inference.samplers.emulator import Emulator

COMPONENTS, INFLATION, FREEDOM = 8, 1.5, 5
"""A mixture's number of components, the factor on their covariances, and their degrees of freedom."""
BLUR = 1e-3
"""A variance, in normal quantiles, that each component gets in every direction."""
CANDIDATES = 40
"""How many of a mixture's draws are thinned to one."""
UNTHINNED = 0.1
"""The share of the points that are kept whatever the emulator says, in case it is wrong."""
_AT_ONCE = 8192
_EDGE = 1e-15


class Cube(Protocol):
    """A prior, as a map from the unit cube."""

    @property
    def dimensions(self) -> int: ...

    @property
    def periodic(self) -> Sequence[int]: ...

    def parameters(self, points: np.ndarray) -> pd.DataFrame: ...

    def features(self, points: np.ndarray) -> np.ndarray: ...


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


class Mixture(NamedTuple):
    chart: Chart
    shares: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    """The Cholesky factor of each component's matrix."""

    @classmethod
    def fitted(
        cls,
        points: np.ndarray,
        periodic: Sequence[int],
        rng: np.random.Generator,
        components: int = COMPONENTS,
    ) -> Self:
        """Return a mixture fitted to points that were drawn by their weights, so that heavy points repeat.

        `BLUR` keeps a component from collapsing onto a few such points. A component that rests on many
        distinct points loses the blur, so that it can fit a thinner peak.
        """
        from sklearn.mixture import GaussianMixture  # it takes a second to import

        chart = Chart.about(points[0], periodic)  # a random point, so that each round cuts elsewhere
        found = GaussianMixture(components, reg_covar=BLUR, tol=0.02, random_state=int(rng.integers(2**31)))
        shares, size = found.fit(normals := chart.normals(points)).predict_proba(normals), points.shape[1]
        _, which, copies = np.unique(normals.sum(axis=1), return_inverse=True, return_counts=True)
        sparsity = (copies[which] @ shares**2 + 1) / (shares.sum(axis=0) ** 2 + 1)  # 1 / effective points
        needless = BLUR * (1 - np.minimum(3 * size * sparsity, 1) ** 2)
        matrices = INFLATION * (found.covariances_ - needless[:, None, None] * np.eye(size))
        return cls(chart, found.weights_, found.means_, np.linalg.cholesky(matrices))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return `count` draws, less the few that lie too near the cube's faces to be told from those."""
        steps = rng.standard_normal((count, self.means.shape[1])) / np.sqrt(
            rng.chisquare(FREEDOM, (count, 1)) / FREEDOM
        )
        groups = np.split(steps, rng.multinomial(count, self.shares).cumsum()[:-1])
        normals = np.vstack(
            [mean + own @ root.T for own, mean, root in zip(groups, self.means, self.roots, strict=True)]
        )
        return self.chart.points(normals[(abs(normals) < -ndtri(1e3 * _EDGE)).all(axis=1)])

    def log_density(self, points: np.ndarray) -> np.ndarray:
        normals, size, inverses = self.chart.normals(points), points.shape[1], np.linalg.inv(self.roots)
        constant = gammaln((FREEDOM + size) / 2) - gammaln(FREEDOM / 2) - size / 2 * np.log(FREEDOM / 2)
        total = np.zeros(len(points))
        for share, mean, inverse in zip(self.shares, self.means, inverses, strict=True):
            whitened = inverse @ normals.T - (inverse @ mean)[:, None]
            squares = np.einsum("ij,ij->j", whitened, whitened)
            total += share * inverse.diagonal().prod() * (1 + squares / FREEDOM) ** -((FREEDOM + size) / 2)
        return constant + np.log(total) + np.einsum("ij,ij->i", normals, normals) / 2


def _kept(excess: np.ndarray) -> np.ndarray:
    """Return the chance that a candidate is kept, from ln of its predicted weight over a source's `level`."""
    return np.minimum(np.exp(np.minimum(excess, 0)) + UNTHINNED / CANDIDATES, 1)


class DrawSource(NamedTuple):
    """With no mixture, this is the prior itself. With no emulator, every candidate is kept."""

    cube: Cube
    mixture: Mixture | None = None
    emulator: Emulator | None = None
    power: float = 1.0
    """The points follow this power of the predicted likelihood."""
    level: float = 0.0
    """ln of the predicted weight above which every candidate is kept."""

    def _log_weights(self, log_densities: np.ndarray, features: np.ndarray) -> np.ndarray:
        assert self.emulator
        return self.power * self.emulator(features) - log_densities

    def _candidates(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the mixture's draws, and ln of their predicted weights."""
        assert self.mixture
        points = self.mixture.draw(count, rng)
        return points, self._log_weights(self.mixture.log_density(points), self.cube.features(points))

    def thinned_by(self, emulator: Emulator, power: float, rng: np.random.Generator) -> Self:
        logs = (source := self._replace(emulator=emulator, power=power))._candidates(_AT_ONCE, rng)[1]
        level = brentq(
            lambda x: _kept(logs - x).sum() - _AT_ONCE / CANDIDATES, logs.min(), logs.max() + 20, xtol=0.01
        )
        return source._replace(level=level)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return about `count` points. Their expected number in a volume is `count` times the density."""
        if not self.mixture:
            return rng.random((count, self.cube.dimensions))
        if not self.emulator:
            return self.mixture.draw(count, rng)
        sizes = np.diff([*range(0, CANDIDATES * count, _AT_ONCE), CANDIDATES * count])
        groups = (self._candidates(size, rng) for size in sizes)
        return np.vstack(
            [points[rng.random(len(logs)) < _kept(logs - self.level)] for points, logs in groups]
        )

    def log_density(self, points: np.ndarray, features: np.ndarray) -> np.ndarray:
        logs = self.mixture.log_density(points) if self.mixture else np.zeros(len(points))
        if not self.emulator:
            return logs
        return logs + np.log(CANDIDATES * _kept(self._log_weights(logs, features) - self.level))
