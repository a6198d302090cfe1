"""The Jensen–Shannon divergence between two sets of samples of one parameter, and its sampling noise."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import jensenshannon

_BINS, _TRIALS = 200, 100
_TAIL = 0.001
"""The share of the samples at each end that join the outermost bin."""


def _densities(values: np.ndarray, edges: np.ndarray, bandwidth: float) -> np.ndarray:
    """Return a kernel estimate on the bins. It is reflected at their ends, which may be a prior's."""
    counts = np.bincount(np.searchsorted(edges[1:-1], values), minlength=_BINS).astype(float)
    return gaussian_filter1d(counts, bandwidth / (edges[1] - edges[0]))


def divergence(first: np.ndarray, second: np.ndarray, effective: float) -> float:
    """Return the divergence in bits. Both kernels have Scott's width for `effective` samples."""
    ends = np.quantile(first, [_TAIL, 1 - _TAIL]), np.quantile(second, [_TAIL, 1 - _TAIL])
    edges = np.linspace(np.min(ends), np.max(ends), _BINS + 1)
    bandwidth = min(first.std(), second.std()) * effective**-0.2
    return float(
        jensenshannon(*(_densities(each, edges, bandwidth) for each in (first, second)), base=2) ** 2
    )


def divergence_noise(values: np.ndarray, counts: tuple[float, float], rng: np.random.Generator) -> float:
    """Return what `divergence` exceeds one time in twenty, for two sets of so many draws of `values`."""
    pairs = ([rng.choice(values, round(count)) for count in counts] for _ in range(_TRIALS))
    return float(np.quantile([divergence(first, second, min(counts)) for first, second in pairs], 0.95))
