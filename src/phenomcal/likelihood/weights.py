"""The effective number of importance weights, and their flattening. Weights are given as logarithms."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

LEAST_FITTED = 300
"""The effective points that the fit of a mixture needs. Weights that give fewer are flattened first."""


def effective_count(log_weights: np.ndarray) -> float:
    """How many equal weights would be as good as these (Kish 1965)."""
    return float(1 / (softmax(log_weights) ** 2).sum())


def flattening(log_weights: np.ndarray) -> float:
    """The largest power, up to 1, of these weights that leaves `LEAST_FITTED` of them effective."""

    def excess(power: float) -> float:
        return effective_count(power * log_weights) - min(LEAST_FITTED, len(log_weights) / 2)

    return 1.0 if excess(1) >= 0 else brentq(excess, 1e-6, 1, rtol=0.01)


def picked_for_fit(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The indices of `count` points, drawn in proportion to the flattened weights."""
    return rng.choice(len(log_weights), count, p=softmax(flattening(log_weights) * log_weights))
