"""Choose the few shapes that make up an error bar, in a form that is the same on every machine."""

import numpy as np


def principal_shapes(root: np.ndarray, metric: np.ndarray, count: int) -> np.ndarray:
    """Return, as rows, the `count` independent shapes of an error that cause the most mismatch.

    The error's coefficients c have the covariance rootᵀ root, and cᵀ metric c measures their mismatch.
    """
    directions = np.linalg.eigh(root @ metric @ root.T).eigenvectors[:, ::-1]
    return directions[:, :count].T @ root


def with_fixed_signs(shapes: np.ndarray) -> np.ndarray:
    """Make each shape's largest value positive, so that stored samples mean the same under any LAPACK."""
    return shapes * np.sign(np.take_along_axis(shapes, abs(shapes).argmax(axis=1)[:, None], axis=1))


def rounded(array: np.ndarray) -> np.ndarray:
    """Round to seven decimals, with no negative zero. That halves a calibration's file."""
    return np.round(array, 7) + 0.0
