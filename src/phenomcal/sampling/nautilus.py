"""The engine for a costly likelihood of a few parameters: Nautilus (Lange 2023, arXiv:2306.16923)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from phenomcal.errors import ConvergenceError
from phenomcal.sampling.samples import Run, Samples
from phenomcal.settings.engines import Fast

NEGLIGIBLE = 20.0
"""So far below the highest ln L yet, a point's own need not be accurate."""
MOST_EVALUATIONS = 2000
"""For each live point."""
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

    live, rng = settings.particles // 2, np.random.default_rng(seed)
    options = {"n_live": live, "periodic": list(cube.periodic), "vectorized": True, "seed": seed}
    sampler = Sampler(np.asarray, evaluate, cube.dimensions, **options, **OPTIONS)
    while not sampler.run(UNEXPLORED, n_eff=settings.samples // 2, n_like_max=sampler.n_like + live):
        left = f"{sampler.n_eff:.0f} effective" if sampler.explored else f"{sampler.f_live:.0%} unexplored"
        bar.set_postfix_str(left, refresh=False)
        if sampler.n_like > MOST_EVALUATIONS * live + 50 * settings.samples:
            raise ConvergenceError(
                f"The sampler has not converged in {sampler.n_like} steps. Narrow the priors."
            )
    _, log_weights, _, numbers = sampler.posterior(return_blobs=True)
    rows = pd.concat(found, ignore_index=True).iloc[numbers]
    weighted = Samples.independent(rows, sampler.log_z + np.log(len(rows))).reweighted(log_weights)
    samples = weighted.resampled(settings.samples, rng)
    effective = settings.samples**2 / (samples.rows.iloc[:, 0].value_counts() ** 2).sum()
    return Run(replace(samples, effective=samples.effective.clip(upper=effective)), sampler.n_like)
