"""The engine for a costly likelihood of a few parameters: Nautilus (Lange 2023, arXiv:2306.16923).

Nautilus explores, and `mixtures` add the samples that are still wanted. Nautilus would draw those evenly from
its shells, which takes too long where its networks have cut off a thin ridge.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from phenomcal.errors import ConvergenceError, warn
from phenomcal.sampling.mixtures import Pool
from phenomcal.sampling.samples import Run, Samples
from phenomcal.settings.engines import Fast

NEGLIGIBLE = 20.0
"""So far below the highest ln L yet, a point's own need not be accurate."""
MOST_EVALUATIONS, MOST_DRAWS = 2000, 30
"""For each live point while exploring, and for each sample after that."""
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


def _pool(sampler: Any) -> tuple[Pool, np.ndarray]:
    """The points that the sampler has kept, and the number of each one's call."""
    by_shell = np.append(np.log(sampler.shell_n) - sampler.shell_log_v, -np.inf)  # −1 stands for no shell

    def log_density(points: np.ndarray) -> np.ndarray:
        return by_shell[sampler.shell_association(points)]

    points, _, logs, numbers = sampler.posterior(return_blobs=True)
    return Pool(points, logs, (log_density,), np.repeat(by_shell[:-1], sampler.shell_n)), numbers


def sample(
    likelihood: Callable[[pd.DataFrame, float], pd.DataFrame],
    cube: Cube,
    settings: Fast,
    seed: int,
    bar: tqdm,
) -> Run:
    """`likelihood` gives columns with `log_marginal`, for rows and the ln L below which none matters.

    Half of `settings`' particles are live points, and half of its samples are effective. With the same
    answers from `likelihood` it asks the same questions, so one that remembers them makes it resume.
    """
    from nautilus import Sampler  # scikit-learn takes a second to import

    found: list[pd.DataFrame] = []
    best = [-np.inf]

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = cube.parameters(points)
        found.append(rows.assign(**likelihood(rows, best[0] - NEGLIGIBLE)))
        best[0] = max(best[0], (logs := found[-1]["log_marginal"].to_numpy()).max())
        return logs, sampler.n_like + np.arange(len(rows))

    def count() -> int:
        return sum(map(len, found))

    def go_on(progress: str, hopeless: bool) -> None:
        bar.set_postfix_str(progress, refresh=False)
        if hopeless:
            raise ConvergenceError(f"The sampler has not converged in {count()} steps. Narrow the priors.")

    live, rng = settings.particles // 2, np.random.default_rng(seed)
    options = {"n_live": live, "periodic": list(cube.periodic), "vectorized": True, "seed": seed}
    sampler = Sampler(np.asarray, evaluate, cube.dimensions, **options, **OPTIONS)
    while not sampler.run(UNEXPLORED, n_eff=0, n_like_max=sampler.n_like + live):
        go_on(f"{sampler.f_live or 0:.0%} unexplored", sampler.n_like > MOST_EVALUATIONS * live)
    pool, numbers = _pool(sampler)
    while pool.effective < settings.samples // 2:
        spent = count() - sampler.n_like > MOST_DRAWS * settings.samples
        go_on(f"{pool.effective:.0f} effective", spent and pool.effective < LEAST_EFFECTIVE)
        if spent:
            warn(f"The sampler reached only {pool.effective:.0f} effective samples: the posterior is rough.")
            break
        pool = pool.grown(lambda points: evaluate(points)[0], max(4 * live, settings.samples // 3), rng)
    rows = pd.concat(found, ignore_index=True).iloc[[*numbers, *range(sampler.n_like, count())]]
    weighted = Samples.independent(rows, np.log(len(rows))).reweighted(pool.log_weights)
    samples = weighted.resampled(settings.samples, rng)
    effective = settings.samples**2 / (samples.rows.iloc[:, 0].value_counts() ** 2).sum()
    return Run(replace(samples, effective=samples.effective.clip(upper=effective)), count())
