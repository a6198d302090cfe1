"""The engine for a costly likelihood of a few parameters: adaptive importance sampling.

Each round draws from a `DrawSource` that is fitted to the points so far. The first rounds aim at a low power
of the likelihood, which rises to 1. Once there are enough samples, local optimisers (`climbers`) look for a
peak that those lack, and more rounds cover any peak that they find.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from tqdm import tqdm

from phenomcal.errors import ConvergenceError, warn
from phenomcal.inference.samplers.climbers import GENERATION, Trail, around_spikes, climbed
from phenomcal.inference.samplers.emulator import Emulator, Evaluations
from phenomcal.inference.samplers.mixtures import Cube, DrawSource, Mixture
from phenomcal.inference.samplers.pool import Pool
from phenomcal.inference.samples import DRAW, Run, Samples, with_columns
from phenomcal.likelihood.weights import effective_count, flattening, picked_for_fit
from phenomcal.settings.engines import Fast

NEGLIGIBLE = 20.0
"""A point's ln L need not be accurate if it is this far below the highest ln L so far."""
MOST_ROUNDS, MOST_DRAWS = 200, 30
"""The most rounds while exploring, and the most evaluations of ln L for each sample after that."""
LEAST_ROUND = 400
"""A round has `particles` points, but at least so many. Near the end it may have half of `samples`."""
POWERS = np.geomspace(1e-5, 1, 100)
"""The powers of the likelihood at which a round may aim."""
GUIDING = 0.15
"""A power is reached once the points leave this share of a round's size effective."""
SOFTENING, LEAD = 0.75, 1.5
"""An emulator's prediction is flattened by the first factor. While exploring, the second sharpens it."""
FITTED = 3000
"""How many points a mixture is fitted to."""
EXPLORING_STEPS, FILLING_STEPS = 1200, 3000
"""How long an emulator is trained."""
WANTED = 0.8
"""The effective number of points that is wanted for each sample."""
LEAST_EFFECTIVE = 100
"""The fewest effective samples that still give a rough posterior, once `MOST_DRAWS` are spent."""
PARTICLES_PER_CLIMBER, LEAST_CLIMBERS = 100, 4
"""One climber starts from the sampler's own points for so many particles, and never fewer than this."""
OVERWEIGHT = 20.0
"""A place is sampled too thinly if one draw there would outweigh so many effective samples."""
SETTLED = 0.05
"""Draws that add less than this to ln Z have found no further mass."""
TRAIL_END = 8 * GENERATION
"""How many of a climber's last points show where a missed peak lies."""
GROWING = 0.7
"""A mass that is still negligible is followed while two rounds add this much to its logarithm."""
MOST_CHECKS, MOST_COVERS = 5, 10
"""How often climbers are sent out at most, and the most rounds for each missed peak."""


def _excess(pool: Pool, points: np.ndarray, log_likelihoods: np.ndarray) -> np.ndarray:
    """Return ln of the weight that each point would have had in the pool, over the largest that is bearable.

    Where that is positive, the pool is too thin: at a point well above the sampler's best, and also at a
    lower one that its sources left out.
    """
    usual = pool.log_evidence - np.log(pool.effective)
    return log_likelihoods - pool.log_density(points) - usual - np.log(OVERWEIGHT)


def _missed(pool: Pool, trails: Sequence[Trail]) -> list[Trail]:
    """Return the trails that end where the pool is too thin, by most of their last points: ln L is noisy."""
    last = slice(-2 * GENERATION, None)
    return [
        each for each in trails if np.median(_excess(pool, each.points[last], each.log_likelihoods[last])) > 0
    ]


@dataclass(eq=False)
class _Sampler:
    likelihood: Callable[[pd.DataFrame, float], pd.DataFrame]
    settings: Fast
    bar: tqdm
    rng: np.random.Generator
    pool: Pool
    related: tuple[Evaluations, ...]
    found: list[pd.DataFrame] = field(default_factory=list)
    """The parameters and the likelihood's table, for the pool's points."""
    count: int = 0
    best: float = -np.inf

    @property
    def size(self) -> int:
        return max(self.settings.particles, LEAST_ROUND)

    def _evaluated(self, points: np.ndarray) -> pd.DataFrame:
        rows = self.pool.cube.parameters(points)
        rows = with_columns(rows, self.likelihood(rows, self.best - NEGLIGIBLE))
        self.count, self.best = self.count + len(rows), max(self.best, rows["log_marginal"].max())
        return rows

    def log_likelihoods(self, points: np.ndarray) -> np.ndarray:
        return self._evaluated(points)["log_marginal"].to_numpy()

    def _for_pool(self, points: np.ndarray) -> np.ndarray:
        first = len(points) // 20 if np.isinf(self.best) else 0  # which set the floor for the others
        self.found.append(pd.concat(map(self._evaluated, filter(len, np.split(points, [first])))))
        return self.found[-1]["log_marginal"].to_numpy()

    def grow(self, source: DrawSource, count: int, earlier: int = 0) -> None:
        self.pool = self.pool.grown(self._for_pool, source, count, self.rng, earlier)

    def go_on(self, progress: str, hopeless: bool) -> None:
        self.bar.set_postfix_str(progress, refresh=False)
        if hopeless:
            raise ConvergenceError(f"The sampler has not converged in {self.count} steps. Narrow the priors.")

    def around(self, points: np.ndarray, log_weights: np.ndarray, **form: int) -> DrawSource:
        """Return a plain mixture for these weighted points."""
        cube, picked = self.pool.cube, points[picked_for_fit(log_weights, FITTED, self.rng)]
        return DrawSource(cube, Mixture.fitted(picked, cube.periodic, self.rng, **form))

    def evaluations(self, power: float = 1.0) -> Evaluations:
        pool = self.pool
        log_weights = power * pool.log_likelihoods - pool.log_densities
        return Evaluations(pool.features, pool.log_likelihoods, flattening(log_weights) * log_weights)

    def next_source(self, power: float, steps: int) -> DrawSource:
        emulator = Emulator.fitted([*self.related, own := self.evaluations(power)], steps, self.rng)
        source = self.around(self.pool.points, own.log_weights)
        return source.thinned_by(emulator, min(LEAD * power, SOFTENING), self.rng)

    def start_from(self, points: np.ndarray) -> None:
        """Draw a first round around the samples of this posterior, or of the related one."""
        source = self.around(points, np.zeros(len(points)))
        if self.related:
            source = source.thinned_by(
                Emulator.fitted(self.related, FILLING_STEPS, self.rng), SOFTENING / LEAD, self.rng
            )
        self.grow(source, self.size)

    def explore(self, power: float) -> None:
        """Draw rounds, from this power of the likelihood, until the posterior itself has enough points."""
        while (pool := self.pool).effective < GUIDING * self.size:
            effective = [effective_count(each * pool.log_likelihoods - pool.log_densities) for each in POWERS]
            power = POWERS[np.greater(effective, GUIDING * self.size)].max(initial=power)
            self.go_on(f"exploring, at power {power:.2g}", len(pool.counts) > MOST_ROUNDS)
            self.grow(self.next_source(power, EXPLORING_STEPS), self.size)

    def fill(self) -> None:
        """Draw rounds until there are enough effective points. Each takes from up to three sources."""
        most, wanted = self.count + MOST_DRAWS * self.settings.samples, WANTED * self.settings.samples
        longest, rounds = max(self.size, self.settings.samples // 2), 0
        while (effective := self.pool.estimate.effective) < wanted:
            spent = self.count > most
            self.go_on(f"{effective:.0f} effective", spent and effective < LEAST_EFFECTIVE)
            if spent:
                return
            count = np.clip(2.5 * min(effective, wanted - effective), self.size, longest)
            self.grow(self.next_source(1.0, FILLING_STEPS), int(count), earlier=min(rounds // 2, 2))
            rounds += 1

    def cover(self, trails: Sequence[Trail]) -> None:
        """Draw around the ends of these trails, and around those draws while the missed mass grows.

        Sources that were fitted to the whole pool would give a new peak few draws until its mass was known.
        """
        before, ends = self.pool, [Trail(*(each[-TRAIL_END:] for each in trail)) for trail in trails]
        points, logs = map(np.concatenate, zip(*ends, strict=True))
        source = self.around(points, 0 * logs, components=len(ends))
        masses, new = [-np.inf], slice(len(before.points), None)
        for _ in range(MOST_COVERS):
            self.grow(source, self.size)
            points, logs = self.pool.points[new], self.pool.log_likelihoods[new]
            log_weights = self.pool.log_weights[new] + np.minimum(excess := _excess(before, points, logs), 0)
            masses.append(logsumexp(log_weights, b=excess > 0))
            is_large = masses[-1] > before.log_evidence + np.log(SETTLED)
            if len(masses) > 2 and masses[-1] <= masses[-3] + (SETTLED if is_large else GROWING):
                break
            guide = Evaluations(self.pool.features[new], logs, flattening(log_weights) * log_weights)
            emulator = Emulator.fitted([guide], EXPLORING_STEPS, self.rng)
            source = self.around(points, guide.log_weights, components=4).thinned_by(
                emulator, SOFTENING, self.rng
            )

    def check(self, guesses: Sequence[np.ndarray], climbers: int) -> None:
        """Grow the pool until no climber has reached posterior mass that it lacks."""
        missed: list[Trail] = []
        for _ in range(MOST_CHECKS):
            self.go_on("looking for a missed peak", hopeless=False)
            trails = climbed(self.log_likelihoods, self.pool, guesses, climbers, self.rng)
            seen = [Trail(self.pool.points, self.pool.log_likelihoods), *trails]
            spikes = around_spikes(seen, self.evaluations().level, self.rng)
            trails += climbed(self.log_likelihoods, self.pool, spikes, 0, self.rng)
            if not (missed := _missed(self.pool, missed + trails)):
                return
            before = self.pool.log_evidence
            self.cover(missed)
            self.fill()
            if not (missed := _missed(self.pool, missed)) and self.pool.log_evidence < before + SETTLED:
                return
        warn(
            "The sampler may have missed a peak of the posterior: a local optimiser still reached places "
            "that it had sampled too thinly. Raise --particles, and compare two seeds."
        )

    def samples(self) -> Samples:
        estimate, wanted = self.pool.estimate, self.settings.samples
        rows = pd.concat(self.found, ignore_index=True)
        if estimate.effective < wanted // 2:
            warn(f"The sampler reached only {estimate.effective:.0f} effective samples: they are rough.")
        drawn = Samples.independent(rows, np.log(len(rows))).assign(**{DRAW: np.arange(len(rows))})
        samples = drawn.reweighted(estimate.log_weights).resampled(wanted, self.rng)
        copies = (samples.rows[DRAW].value_counts(normalize=True) ** 2).sum()
        effective = pd.Series(1 / (copies + estimate.missed**2), samples.effective.index)
        return replace(samples, effective=effective, evidence_variance=1 / estimate.effective)


def sample(
    likelihood: Callable[[pd.DataFrame, float], pd.DataFrame],
    cube: Cube,
    settings: Fast,
    seed: int,
    bar: tqdm,
    guesses: Sequence[np.ndarray] = (),
    start: np.ndarray | None = None,
    related: Evaluations | None = None,
) -> tuple[Run, Evaluations]:
    """Return equally weighted samples of the posterior with its evidence, and the values of ln L.

    The sampler is deterministic, so a run resumes if `likelihood` has saved its values.

    Args:
        likelihood: From rows and a floor to a table with `log_marginal`, which may be rough below the floor.
        cube: The prior.
        settings: The size of a round, and the number of samples.
        seed: For all that is random here.
        bar: It shows the stage.
        guesses: Groups of points in the cube near which a peak may lie. Each starts a climber, so a bad
            guess does no harm.
        start: Samples of this posterior or of a near one, in the cube. The prior is then not explored.
        related: What this function returned for a similar likelihood. The emulators learn from it too.
    """
    rng, teachers = np.random.default_rng(seed), (related,) if related else ()
    sampler = _Sampler(likelihood, settings, bar, rng, Pool.empty(cube), teachers)
    if start is None:
        sampler.grow(DrawSource(cube), 2 * sampler.size)
    else:
        sampler.start_from(start)
    sampler.explore(POWERS[0 if start is None else -1])
    sampler.fill()
    sampler.check(guesses, max(settings.particles // PARTICLES_PER_CLIMBER * (start is None), LEAST_CLIMBERS))
    return Run(sampler.samples(), sampler.count), sampler.evaluations()
