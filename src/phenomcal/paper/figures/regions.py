"""Outlines of highest-density regions, quick enough for hundreds of panels."""

from collections.abc import Sequence

import numpy as np
from contourpy import contour_generator

BINS, REACH = 40, 5.0
"""The histogram spans `REACH` standard deviations to either side."""


def outlines(x: np.ndarray, y: np.ndarray, levels: Sequence[float]) -> list[list[np.ndarray]]:
    """For each level, the closed curves (point, 2) that hold this share of standardised samples.

    The histogram is sheared along the correlation, so a degeneracy much thinner than a bin keeps its width.
    """
    correlation = x @ y / len(x)
    across = y - correlation * x
    width = max(np.sqrt(across @ across / len(x)), 1e-12)
    column, row = (
        (values * (BINS / (2 * REACH * scale)) + BINS / 2).astype(np.intp).clip(0, BINS - 1)
        for values, scale in ((x, 1), (across, width))
    )
    counts = np.bincount(row * BINS + column, minlength=BINS**2).reshape(BINS, BINS)

    centres = (np.arange(BINS) + 0.5) * (2 * REACH / BINS) - REACH
    kernel = np.exp(-0.5 * (np.subtract.outer(centres, centres) / (2 * len(x) ** (-1 / 6))) ** 2)
    density = kernel @ counts @ kernel
    # Heights are set by counting samples, so smoothing does not widen the regions.
    order = np.argsort(-density, axis=None, kind="stable")
    heights = density.flat[order[np.searchsorted(counts.flat[order].cumsum(), np.multiply(levels, len(x)))]]
    contours, shear = contour_generator(centres, centres, density), np.array([[1, correlation], [0, width]])
    return [[np.asarray(curve) @ shear for curve in contours.lines(height)] for height in heights]
