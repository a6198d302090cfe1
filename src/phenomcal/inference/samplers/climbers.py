"""Climbers: local optimisers that check an importance sampler, by climbing to peaks that it may lack.

Each is an evolution strategy (CMA-ES; Hansen 2016, arXiv:1604.00772). That learns the shape of a thin ridge,
and uses only the ranks within a batch of points, so it bears a noisy likelihood. Each works in a `Chart`
of the unit cube, where the prior is a unit Gaussian. A point's "height" is its ln posterior there.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from phenomcal.inference.samplers.mixtures import Chart
from phenomcal.inference.samplers.pool import Logs, Pool

GENERATION, MOST_GENERATIONS = 12, 60
"""The number of points that a climber tries at each step, and the most steps that it takes."""
PATIENCE, LEAST_GAIN = 7, 0.5
"""A climber stops once `PATIENCE` generations gain less than `LEAST_GAIN` in mean height on those before."""
DEPTH = 8.0
"""Climbers start from points whose ln L is within this of the highest in their group."""
NEIGHBOURS = 40
"""How many points around a start give the shape of the first steps."""
SPIKE, SPIKE_WIDTH = 10.0, 0.003
"""How far a spike's ln L is above the posterior's mean; and the scatter around it, in normal quantiles."""

_PARENTS = np.log(GENERATION / 2 + 0.5) - np.log(1 + np.arange(GENERATION // 2))
_PARENTS /= _PARENTS.sum()
"""The weights of a generation's better half, from the highest point down."""


class Trail(NamedTuple):
    """The points that one climber has tried, in the unit cube and in their order, and ln L at each."""

    points: np.ndarray
    log_likelihoods: np.ndarray


def _heights(normals: np.ndarray, log_likelihoods: np.ndarray) -> np.ndarray:
    return log_likelihoods - (normals**2).sum(axis=1) / 2


@dataclass(eq=False)
class _Climber:
    """A Gaussian that moves uphill. Its covariance is `scale`² × `shape`."""

    chart: Chart
    mean: np.ndarray
    shape: np.ndarray
    start_height: float
    scale: float = 1.0
    paths: np.ndarray | float = 0.0
    """Two running means of the steps: the whitened ones set `scale`, and those as taken set `shape`."""
    levels: list[float] = field(default_factory=list)
    """Each generation's median height."""
    tried: list[Trail] = field(default_factory=list)

    @property
    def stopped(self) -> bool:
        if len(self.levels) <= 2 * PATIENCE:
            return False
        before, now = np.reshape(self.levels[-2 * PATIENCE :], (2, -1)).mean(axis=1)
        return len(self.levels) >= MOST_GENERATIONS or not now > before + LEAST_GAIN

    def proposed(self, draws: np.ndarray) -> np.ndarray:
        """Return a generation of points in the cube, from unit normal `draws`."""
        return self.chart.points(self.mean + self.scale * draws @ np.linalg.cholesky(self.shape).T)

    def learn(self, draws: np.ndarray, log_likelihoods: np.ndarray) -> None:
        """Update the Gaussian, given ln L at the generation that these `draws` gave.

        The first generation only shortens steps that are so long that they would lose the start's height.
        """
        self.tried.append(Trail(points := self.proposed(draws), log_likelihoods))
        heights = _heights(self.chart.normals(points), log_likelihoods)
        self.levels.append(float(np.median(heights)))
        if len(self.levels) == 1:
            self.scale /= np.sqrt(np.clip((self.start_height - self.levels[0]) / 2, 1, 1e4))
        else:
            self._step(draws[np.argsort(-heights)[: len(_PARENTS)]])

    def _step(self, best: np.ndarray) -> None:
        """Hansen's equations 41 to 47, with positive weights and one rate for both paths."""
        size, parents = len(self.mean), 1 / (_PARENTS**2).sum()
        rate, rank_one = (parents + 2) / (size + parents + 5), 2 / ((size + 1.3) ** 2 + parents)
        rank_many = 2 * (parents - 2 + 1 / parents) / ((size + 2) ** 2 + parents)
        steps = best @ np.linalg.cholesky(self.shape).T
        self.mean = self.mean + self.scale * _PARENTS @ steps
        self.paths = (1 - rate) * self.paths + np.sqrt(rate * (2 - rate) * parents) * _PARENTS @ [best, steps]
        whitened, taken = self.paths
        learnt = rank_one * np.outer(taken, taken) + rank_many * (steps.T * _PARENTS) @ steps
        self.shape = (1 - rank_one - rank_many) * self.shape + learnt
        self.scale *= np.exp(rate / (1 + rate) * (np.linalg.norm(whitened) / np.sqrt(size - 0.5) - 1))


@dataclass(eq=False)
class _Starts:
    """Chooses each climber's start: a point that is both high and far from the earlier starts."""

    spread: np.ndarray
    """The covariance of the sampler's posterior, which is the unit of distance."""
    periodic: Sequence[int]
    taken: list[np.ndarray] = field(default_factory=list)

    def _distances(self, points: np.ndarray, centre: np.ndarray) -> np.ndarray:
        chart, whitening = Chart.about(centre, self.periodic), np.linalg.inv(np.linalg.cholesky(self.spread))
        return np.linalg.norm((chart.normals(points) - chart.normals(centre)) @ whitening.T, axis=1)

    def among(self, points: np.ndarray, log_likelihoods: np.ndarray, count: int) -> Iterator[_Climber]:
        """Yield `count` climbers, each starting where height × the volume free of climbers is largest."""
        good = np.argsort(-log_likelihoods)
        good = good[: max(NEIGHBOURS, (log_likelihoods > log_likelihoods.max() - DEPTH).sum())]
        points = points[good]
        heights = _heights(np.delete(ndtri(points), list(self.periodic), axis=1), log_likelihoods[good])
        apart = [self._distances(points, centre) for centre in self.taken]
        for _ in range(count):
            log_volumes = len(self.spread) * np.log(np.min(apart, axis=0) + 1e-9) if apart else 0.0
            best = np.argmax(heights + log_volumes)
            self.taken.append(start := points[best])
            apart.append(self._distances(points, start))
            chart = Chart.about(start, self.periodic)
            around = np.cov(chart.normals(points[np.argsort(apart[-1])[:NEIGHBOURS]]).T)
            yield _Climber(chart, chart.normals(start), 0.3 * around + 1e-4 * self.spread, heights[best])


def around_spikes(trails: Sequence[Trail], level: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Return a tight group of points around each trail's top, if that is far above `level` and its end.

    Climbers step over such spikes. LAL's precession has them where the spins nearly cancel the orbit.
    """
    tops = [
        points[logs.argmax()]
        for points, logs in trails
        if logs.max() > max(level, np.median(logs[-2 * GENERATION :]) - SPIKE / 2) + SPIKE
    ]
    return [ndtr(rng.normal(ndtri(top), SPIKE_WIDTH, (NEIGHBOURS, len(top)))) for top in tops]


def climbed(
    log_likelihood: Logs, pool: Pool, guesses: Sequence[np.ndarray], count: int, rng: np.random.Generator
) -> list[Trail]:
    """Return the trails of `count` climbers from the pool's points, and of one climber for each guess.

    A guess is a group of points in the cube. All the climbers' points of one step go into one call.
    """
    chart = Chart.about(pool.points[pool.log_likelihoods.argmax()], pool.cube.periodic)
    starts = _Starts(
        np.cov(chart.normals(pool.points).T, aweights=softmax(pool.log_weights)), pool.cube.periodic
    )
    climbers = list(starts.among(pool.points, pool.log_likelihoods, count))
    for points in guesses:
        climbers += starts.among(points, log_likelihood(points), 1)
    while going := [climber for climber in climbers if not climber.stopped]:
        draws = rng.standard_normal((len(going), GENERATION, pool.points.shape[1]))
        points = np.vstack([climber.proposed(own) for climber, own in zip(going, draws, strict=True)])
        logs = log_likelihood(points).reshape(len(going), GENERATION)
        for climber, own, own_logs in zip(going, draws, logs, strict=True):
            climber.learn(own, own_logs)
    return [Trail(*map(np.concatenate, zip(*climber.tried, strict=True))) for climber in climbers]
