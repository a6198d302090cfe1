"""Weights that are themselves random, averaged over repeated draws if one draw is too uneven."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from phenomcal.inference.samples import Samples

MOST_DRAWS = 4
_LEAST_GAIN = 1.25
"""In efficiency. A draw that gains less shows that the true weights are uneven, which no average mends."""


def _with_another(mean: Samples, new: Samples, draws: int, rng: np.random.Generator) -> Samples:
    """`new` is the last of these `draws`. A row is taken from it by its share in that row's weight."""
    total = np.logaddexp(mean.log_evidence + np.log(draws - 1), new.log_evidence)
    added = (share := np.exp(new.log_evidence - total)) * new.weights
    weights = (1 - share) * mean.weights + added
    taken = pd.Series(rng.random(len(added)) * weights < added, mean.rows.index)
    both = Samples(mean.rows.mask(taken, new.rows, axis=0), weights, mean.effective, total - np.log(draws))
    return replace(both, effective=mean.effective * both.efficiency / mean.efficiency)


def averaged(draw: Callable[[int], Samples], wanted: float, rng: np.random.Generator) -> Samples:
    """`draw(n)` gives the same rows each time, with its own auxiliary columns and unbiased weights.

    It is repeated while that brings the efficiency nearer to `wanted`.
    """
    mean, before = draw(0), 0.0
    for n in range(1, MOST_DRAWS):
        if not max(wanted / MOST_DRAWS**2, _LEAST_GAIN * before) < mean.efficiency < wanted:
            break
        before, mean = mean.efficiency, _with_another(mean, draw(n), n + 1, rng)
    return mean
