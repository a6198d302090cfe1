"""Linear maps over frequency: interpolation from a few nodes, and the removal of a time and a phase."""

import numpy as np
from numpy.polynomial import chebyshev


def chebyshev_nodes(frequencies: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in v ∝ f^(1/3) across the band, and the matrix (frequency, node) that interpolates from them."""
    v = np.cbrt(frequencies)
    centre, half_width = (v[-1] + v[0]) / 2, (v[-1] - v[0]) / 2
    nodes = chebyshev.chebpts1(count)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
    interpolation = chebyshev.chebvander((v - centre) / half_width, count - 1) @ to_series
    return (centre + half_width * nodes) ** 3, interpolation


def local_nodes(frequencies: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes even in ln f, and the matrix of cubics through the nearest four, so that a kink stays local."""
    position = np.log(frequencies / frequencies[0]) / np.log(frequencies[-1] / frequencies[0]) * (count - 1)
    first = np.clip(position.astype(int) - 1, 0, count - 4)
    cubics = np.vander(position - first, 4) @ np.linalg.inv(np.vander(np.arange(4), 4))
    interpolation = np.zeros((len(frequencies), count))
    np.put_along_axis(interpolation, first[:, None] + np.arange(4), cubics, axis=1)
    return np.geomspace(frequencies[0], frequencies[-1], count), interpolation


def line_fit(frequencies: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix (2, frequency) that gives a phase's weighted best-fitting offset and slope."""
    lines = np.stack([np.ones_like(frequencies), frequencies])
    return np.linalg.solve((lines * weights) @ lines.T, lines * weights)


def without_line(phases: np.ndarray, frequencies: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Phases along the first axis, less the part that a change of time and phase can absorb."""
    offset, slope = line_fit(frequencies, weights) @ phases
    return phases - offset - np.multiply.outer(frequencies, slope)
