"""The engine for a costly likelihood of a few parameters: Nautilus (Lange 2023, arXiv:2306.16923).

Nautilus explores, and `mixtures` add the samples that are still wanted. Nautilus would draw those evenly from
its shells, which takes too long where its networks have cut off a thin ridge. Last, local optimisers
(`climbers`) look for a peak that the samples lack, and more mixtures cover any peak that they find.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from tqdm import tqdm

from phenomcal.errors import ConvergenceError, warn
from phenomcal.inference.samplers.climbers import GENERATION, Trail, climbed
from phenomcal.inference.samplers.mixtures import Pool
from phenomcal.inference.samples import DRAW, Run, Samples, with_columns
from phenomcal.likelihood.weights import flattening
from phenomcal.settings.engines import Fast

NEGLIGIBLE = 20.0
"""A point's ln L need not be accurate if it is this far below the highest ln L so far."""
MOST_EVALUATIONS, MOST_DRAWS = 2000, 30
"""The most evaluations of ln L: for each live point while exploring, and for each sample after that."""
LEAST_ROUNDS = 3
"""The fewest rounds of mixtures. Nautilus's bounds trim the tails, and its weights do not show that.

The first round finds those tails, and the others even out their weights.
"""
LEAST_EFFECTIVE = 100
"""The fewest effective samples that still give a rough posterior, once `MOST_DRAWS` are spent."""
UNEXPLORED = 0.2
"""The live points' share of the evidence at which no further bound is drawn. They count as samples too.

Nautilus's own 1% is out of reach of a noisy likelihood, whose last live points are only the luckiest.
"""
LIVE_PER_CLIMBER, LEAST_CLIMBERS = 50, 4
"""One climber starts from the sampler's own points for so many live points, and never fewer than this."""
OVERWEIGHT = 20.0
"""A place is sampled too thinly if one draw there would outweigh so many effective samples."""
SETTLED = 0.05
"""Draws that add less than this to ln Z have found no further mass."""
ARRIVED_POWER, ARRIVED_GAIN = 0.5, 0.3
"""`_followed` stops once the weights' `flattening` exceeds this power, and ln Z gains less in a round."""
MOST_CHECKS, MOST_COVERS = 5, 10
"""How often climbers are sent out at most, and the most rounds of mixtures for each missed peak."""
_NETWORK = {"hidden_layer_sizes": (48, 24), "tol": 2e-4, "n_iter_no_change": 7}
"""Nautilus's own networks would take longer to train than the likelihood takes in all."""
OPTIONS = {"n_networks": 2, "neural_network_kwargs": _NETWORK, "n_batch": 200}


class Cube(Protocol):
    """A prior, as a map from the unit cube."""

    @property
    def dimensions(self) -> int: ...

    @property
    def periodic(self) -> Sequence[int]: ...

    def parameters(self, points: np.ndarray) -> pd.DataFrame: ...


@dataclass(eq=False)
class _Calls:
    """The likelihood on the unit cube, with a record of every evaluation."""

    likelihood: Callable[[pd.DataFrame, float], pd.DataFrame]
    cube: Cube
    bar: tqdm
    found: list[pd.DataFrame] = field(default_factory=list)
    pooled: list[int] = field(default_factory=list)
    """The indices of the evaluations at the mixtures' points."""
    count: int = 0
    exploring: int = 0
    """How many evaluations the first exploration took."""
    best: float = -np.inf

    def __call__(self, points: np.ndarray) -> np.ndarray:
        rows = self.cube.parameters(points)
        self.found.append(rows := with_columns(rows, self.likelihood(rows, self.best - NEGLIGIBLE)))
        logs = rows["log_marginal"].to_numpy()
        self.count, self.best = self.count + len(rows), max(self.best, logs.max())
        return logs

    def numbered(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        numbers = self.count + np.arange(len(points))
        return self(points), numbers

    def for_pool(self, points: np.ndarray) -> np.ndarray:
        self.pooled.extend(range(self.count, self.count + len(points)))
        return self(points)

    def go_on(self, progress: str, hopeless: bool) -> None:
        self.bar.set_postfix_str(progress, refresh=False)
        if hopeless:
            raise ConvergenceError(f"The sampler has not converged in {self.count} steps. Narrow the priors.")


def _explored(calls: _Calls, live: int, seed: int) -> tuple[Pool, np.ndarray]:
    """Return the points that Nautilus keeps, and the index of each point's evaluation."""
    from nautilus import Sampler  # scikit-learn takes a second to import

    options = {"n_live": live, "periodic": list(calls.cube.periodic), "vectorized": True, "seed": seed}
    sampler = Sampler(np.asarray, calls.numbered, calls.cube.dimensions, **options, **OPTIONS)
    while not sampler.run(UNEXPLORED, n_eff=0, n_like_max=calls.count + live):
        calls.go_on(f"{sampler.f_live or 0:.0%} unexplored", calls.count > MOST_EVALUATIONS * live)
    by_shell = np.append(np.log(sampler.shell_n) - sampler.shell_log_v, -np.inf)  # −1 stands for no shell

    def log_density(points: np.ndarray) -> np.ndarray:
        return by_shell[sampler.shell_association(points)]

    points, _, logs, numbers = sampler.posterior(return_blobs=True)
    densities = np.repeat(by_shell[:-1], sampler.shell_n)
    return Pool(points, logs, (log_density,), densities, calls.cube.periodic), numbers


def _round_size(settings: Fast) -> int:
    """Return how many points are drawn from one mixture."""
    return max(4 * (settings.particles // 2), settings.samples // 3)


def _followed(calls: _Calls, start: np.ndarray, settings: Fast, rng: np.random.Generator) -> Pool:
    """Return points from wide mixtures that move from the points `start` until the evidence stops growing."""
    pool, count = Pool.empty(calls.cube.dimensions, calls.cube.periodic), _round_size(settings)
    guide, before = (start, np.zeros(len(start))), -np.inf
    while True:
        pool = pool.grown(calls.for_pool, count, rng, guide)
        if flattening(pool.log_weights) > ARRIVED_POWER and pool.log_evidence < before + ARRIVED_GAIN:
            return pool
        calls.go_on(
            f"{pool.effective:.0f} effective", calls.count > MOST_EVALUATIONS * settings.particles // 2
        )
        guide, before = (pool.points, pool.log_weights), pool.log_evidence


def _filled(pool: Pool, calls: _Calls, settings: Fast, rounds: int, rng: np.random.Generator) -> Pool:
    """Return the pool after `rounds` or more mixtures, grown until half of the wanted samples are effective.

    The pool grows until all are effective, if that takes fewer draws than exploring took.
    """
    count, most = _round_size(settings), calls.count + MOST_DRAWS * settings.samples
    for _ in range(rounds):
        pool = pool.grown(calls.for_pool, count, rng)
    while pool.effective < settings.samples and calls.count < 2 * calls.exploring:
        pool = pool.grown(calls.for_pool, count, rng)
    while pool.effective < settings.samples // 2:
        spent = calls.count > most
        calls.go_on(f"{pool.effective:.0f} effective", spent and pool.effective < LEAST_EFFECTIVE)
        if spent:
            break
        pool = pool.grown(calls.for_pool, count, rng)
    return pool


def _too_thin(pool: Pool, points: np.ndarray, log_likelihoods: np.ndarray) -> np.ndarray:
    """Whether the pool is too thin at each point: had it drawn that point, the weight would be far too large.

    That holds at a point well above the sampler's best, and also at a lower one that its bounds left out.
    """
    usual = pool.log_evidence - np.log(pool.effective)
    return log_likelihoods - pool.log_density(points) > usual + np.log(OVERWEIGHT)


def _missed(pool: Pool, trails: Sequence[Trail]) -> list[Trail]:
    """Return the trails that end where the pool is too thin, by most of their last points: ln L is noisy."""
    last = slice(-2 * GENERATION, None)
    return [
        each for each in trails if _too_thin(pool, each.points[last], each.log_likelihoods[last]).mean() > 0.5
    ]


def _covered(
    pool: Pool, calls: _Calls, trails: Sequence[Trail], count: int, rng: np.random.Generator
) -> Pool:
    """Return the pool with draws along these trails, and around those draws while the missed mass grows.

    Mixtures that were fitted to the whole pool would give a new peak few draws until its mass was known.
    """
    points, logs = map(np.concatenate, zip(*trails, strict=True))
    guide, missed_mass = (points, logs - pool.log_density(points)), -np.inf
    wider, new = pool, slice(len(pool.points), None)
    for _ in range(MOST_COVERS):
        wider = wider.grown(calls.for_pool, count, rng, guide)
        guide = wider.points[new], wider.log_weights[new]
        missed = _too_thin(pool, wider.points[new], wider.log_likelihoods[new])
        before, missed_mass = missed_mass, logsumexp(guide[1], b=missed)
        if missed_mass <= before + SETTLED:
            break
    return wider


def _checked(
    pool: Pool, calls: _Calls, settings: Fast, guesses: Sequence[np.ndarray], rng: np.random.Generator
) -> Pool:
    """Return the pool, grown until climbers reach no posterior mass that it lacks."""
    climbers = max(settings.particles // 2 // LIVE_PER_CLIMBER, LEAST_CLIMBERS)
    for _ in range(MOST_CHECKS):
        calls.go_on("looking for a missed peak", hopeless=False)
        if not (missed := _missed(pool, climbed(calls, pool, guesses, climbers, rng))):
            return pool
        before, pool = pool.log_evidence, _covered(pool, calls, missed, _round_size(settings), rng)
        rounds = LEAST_ROUNDS if pool.log_evidence > before + SETTLED else 0
        pool = _filled(pool, calls, settings, rounds, rng)
        if pool.log_evidence < before + SETTLED and not _missed(pool, missed):
            return pool
    warn(
        "The sampler may have missed a peak of the posterior: a local optimiser still reached places that "
        "it had sampled too thinly. Raise --particles, and compare two seeds."
    )
    return pool


def sample(
    likelihood: Callable[[pd.DataFrame, float], pd.DataFrame],
    cube: Cube,
    settings: Fast,
    seed: int,
    bar: tqdm,
    guesses: Sequence[np.ndarray] = (),
    start: np.ndarray | None = None,
) -> Run:
    """Return equally weighted samples of the posterior, with its evidence.

    `likelihood(rows, floor)` gives a table with `log_marginal`, which may be rough below `floor`.

    Half of `settings`' particles are live points. The sampler is deterministic, so a run resumes if
    `likelihood` has saved its values. Each of `guesses` is a group of points in the cube near which a peak
    may lie. A guess only starts a climber, so a bad guess does no harm. `start` are samples of this very
    posterior, in the cube. Mixtures then grow from `start`, and Nautilus is not run.
    """
    calls, rng = _Calls(likelihood, cube, bar), np.random.default_rng(seed)
    if start is None:
        pool, numbers = _explored(calls, settings.particles // 2, seed)
    else:
        pool, numbers = _followed(calls, start, settings, rng), np.empty(0, int)
    calls.exploring = calls.count
    pool = _checked(_filled(pool, calls, settings, LEAST_ROUNDS, rng), calls, settings, guesses, rng)
    if pool.effective < settings.samples // 2:
        warn(f"The sampler reached only {pool.effective:.0f} effective samples: the posterior is rough.")
    rows = pd.concat(calls.found, ignore_index=True).iloc[[*numbers, *calls.pooled]]
    drawn = Samples.independent(rows, np.log(len(rows))).assign(**{DRAW: np.arange(len(rows))})
    samples = drawn.reweighted(pool.log_weights).resampled(settings.samples, rng)
    effective = settings.samples**2 / (samples.rows[DRAW].value_counts() ** 2).sum()
    return Run(replace(samples, effective=samples.effective.clip(upper=effective)), calls.count)
