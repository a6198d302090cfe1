"""The engine for a costly likelihood of a few parameters: Nautilus (Lange 2023, arXiv:2306.16923).

Nautilus explores, and `mixtures` add the samples that are still wanted. Nautilus would draw those evenly from
its shells, which takes too long where its networks have cut off a thin ridge.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from phenomcal.errors import ConvergenceError, warn
from phenomcal.sampling.mixtures import Pool
from phenomcal.sampling.samples import DRAW, Run, Samples
from phenomcal.settings.engines import Fast

NEGLIGIBLE = 20.0
"""So far below the highest ln L yet, a point's own need not be accurate."""
MOST_EVALUATIONS, MOST_DRAWS = 2000, 30
"""For each live point while exploring, and for each sample after that."""
LEAST_ROUNDS = 3
"""Of mixtures, however many samples Nautilus counts: its bounds trim the tails, which no weight then shows.

The first round finds those tails, and the others even out their weights.
"""
LEAST_EFFECTIVE = 100
"""If those draws leave fewer effective samples than were asked for, so many still give a rough posterior."""
UNEXPLORED = 0.2
"""The live points' share of the evidence at which no further bound is drawn. They count as samples too.

Nautilus's own 1% is out of reach of a noisy likelihood, whose last live points are only the luckiest.
"""
_NETWORK = {"hidden_layer_sizes": (48, 24), "tol": 2e-4, "n_iter_no_change": 7}
"""Nautilus's own networks would take longer to train than the likelihood takes in all."""
OPTIONS = {"n_networks": 2, "neural_network_kwargs": _NETWORK, "n_batch": 200}


class Cube(NamedTuple):
    """A prior, as a map from the unit cube."""

    parameters: Callable[[np.ndarray], pd.DataFrame]
    dimensions: int
    periodic: Sequence[int]


@dataclass(eq=False)
class _Calls:
    """The likelihood on the cube, and all that it has answered."""

    likelihood: Callable[[pd.DataFrame, float], pd.DataFrame]
    cube: Cube
    bar: tqdm
    found: list[pd.DataFrame] = field(default_factory=list)
    count: int = 0
    best: float = -np.inf

    def __call__(self, points: np.ndarray) -> np.ndarray:
        rows = self.cube.parameters(points)
        self.found.append(rows := rows.assign(**self.likelihood(rows, self.best - NEGLIGIBLE)))
        logs = rows["log_marginal"].to_numpy()
        self.count, self.best = self.count + len(rows), max(self.best, logs.max())
        return logs

    def numbered(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        numbers = self.count + np.arange(len(points))
        return self(points), numbers

    def go_on(self, progress: str, hopeless: bool) -> None:
        self.bar.set_postfix_str(progress, refresh=False)
        if hopeless:
            raise ConvergenceError(f"The sampler has not converged in {self.count} steps. Narrow the priors.")


def _explored(calls: _Calls, live: int, seed: int) -> tuple[Pool, np.ndarray]:
    """The points that Nautilus keeps, and the number of each one's call."""
    from nautilus import Sampler  # scikit-learn takes a second to import

    options = {"n_live": live, "periodic": list(calls.cube.periodic), "vectorized": True, "seed": seed}
    sampler = Sampler(np.asarray, calls.numbered, calls.cube.dimensions, **options, **OPTIONS)
    while not sampler.run(UNEXPLORED, n_eff=0, n_like_max=calls.count + live):
        calls.go_on(f"{sampler.f_live or 0:.0%} unexplored", calls.count > MOST_EVALUATIONS * live)
    by_shell = np.append(np.log(sampler.shell_n) - sampler.shell_log_v, -np.inf)  # −1 stands for no shell

    def log_density(points: np.ndarray) -> np.ndarray:
        return by_shell[sampler.shell_association(points)]

    points, _, logs, numbers = sampler.posterior(return_blobs=True)
    return Pool(points, logs, (log_density,), np.repeat(by_shell[:-1], sampler.shell_n)), numbers


def _filled(pool: Pool, calls: _Calls, settings: Fast, rng: np.random.Generator) -> Pool:
    """Half of the samples have to be effective. All are, if that takes fewer draws than exploring took."""
    count = max(4 * (settings.particles // 2), settings.samples // 3)
    cheap, most = 2 * calls.count, calls.count + MOST_DRAWS * settings.samples
    for _ in range(LEAST_ROUNDS):
        pool = pool.grown(calls, count, rng)
    while pool.effective < settings.samples and calls.count < cheap:
        pool = pool.grown(calls, count, rng)
    while pool.effective < settings.samples // 2:
        spent = calls.count > most
        calls.go_on(f"{pool.effective:.0f} effective", spent and pool.effective < LEAST_EFFECTIVE)
        if spent:
            warn(f"The sampler reached only {pool.effective:.0f} effective samples: the posterior is rough.")
            break
        pool = pool.grown(calls, count, rng)
    return pool


def sample(
    likelihood: Callable[[pd.DataFrame, float], pd.DataFrame],
    cube: Cube,
    settings: Fast,
    seed: int,
    bar: tqdm,
) -> Run:
    """`likelihood` gives columns with `log_marginal`, for rows and the ln L below which none matters.

    Half of `settings`' particles are live points. With the same answers from `likelihood` it asks the
    same questions, so one that remembers them makes it resume.
    """
    calls, rng = _Calls(likelihood, cube, bar), np.random.default_rng(seed)
    pool, numbers = _explored(calls, settings.particles // 2, seed)
    exploring, pool = calls.count, _filled(pool, calls, settings, rng)
    rows = pd.concat(calls.found, ignore_index=True).iloc[[*numbers, *range(exploring, calls.count)]]
    drawn = Samples.independent(rows, np.log(len(rows))).assign(**{DRAW: np.arange(len(rows))})
    samples = drawn.reweighted(pool.log_weights).resampled(settings.samples, rng)
    effective = settings.samples**2 / (samples.rows[DRAW].value_counts() ** 2).sum()
    return Run(replace(samples, effective=samples.effective.clip(upper=effective)), calls.count)
