"""The affine map between two densities, from their logarithms at the same points.

Importance weights cannot widen a population, since it has no samples in the new tails. Stretching it first
can. The map is exact for Gaussians, and the weights that follow it make up for the rest.
"""

from typing import NamedTuple, Self

import numpy as np

LEAST_CURVATURE = 0.02
"""The least curvature of ln density, in whitened coordinates. Along a flatter axis, no Gaussian fits."""


def _gaussian(x: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the mean and the covariance's symmetric root of the Gaussian that fits `logs`, if one does."""
    count, pairs = x.shape[1], np.triu_indices(x.shape[1])
    features = np.column_stack([np.ones(len(x)), x, x[:, pairs[0]] * x[:, pairs[1]]])
    fit, upper = np.linalg.lstsq(features, logs)[0], np.zeros((count, count))
    upper[pairs] = fit[1 + count :]
    curvatures, axes = np.linalg.eigh(-upper - upper.T)
    if len(x) < 2 * features.shape[1] or curvatures.min() < LEAST_CURVATURE:
        return None
    root = axes / np.sqrt(curvatures) @ axes.T
    return root @ root @ fit[1 : 1 + count], root


class Transport(NamedTuple):
    """x ↦ x @ matrix + offset"""

    matrix: np.ndarray
    offset: np.ndarray

    @classmethod
    def between(cls, x: np.ndarray, before: np.ndarray, after: np.ndarray) -> Self | None:
        """Return the map, or None if a density is far from Gaussian. `x` are samples of the first density."""
        root, centre = np.linalg.cholesky(np.atleast_2d(np.cov(x.T))).T, x.mean(axis=0)
        kept = np.isfinite(before + after)
        white = (x[kept] - centre) @ np.linalg.inv(root)
        if not ((first := _gaussian(white, before[kept])) and (second := _gaussian(white, after[kept]))):
            return None
        matrix = np.linalg.solve(first[1] @ root, second[1] @ root)
        return cls(matrix, centre + second[0] @ root - (centre + first[0] @ root) @ matrix)

    @property
    def log_jacobian(self) -> float:
        return float(np.linalg.slogdet(self.matrix)[1])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return x @ self.matrix + self.offset

    def inverse(self, x: np.ndarray) -> np.ndarray:
        return (x - self.offset) @ np.linalg.inv(self.matrix)
