"""A calibration's normals for a waveform with all its modes, as importance samples.

They are drawn from their Gaussian posterior to first order in the error, at a draw of the extrinsic
parameters. The whole integral is then taken again with them, so the weighted likelihood has no bias.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from phenomcal.calibration.correction import Correction
from phenomcal.likelihood.mode_integral import ModeIntegral
from phenomcal.likelihood.mode_summary import ORDERS, ModeSummary, binary_and_mass
from phenomcal.likelihood.summary import Products

_ROUGH = 5
"""Effective directions, for the draw about which ln L is expanded."""
_FAR, _MOST_STEPS = 2.0, 6
"""While the likeliest error would gain more ln L than this, ln L is expanded again, about that error."""


def _absorbed(nodes: np.ndarray) -> np.ndarray:
    """(3, m, n): curves for distance, time and phase, so large that a unit normal is a flat prior."""
    ones = np.ones((len(ORDERS), len(nodes)), complex)
    return np.array([10 * ones, 2j * np.pi * nodes * ones, 10j * ORDERS[:, None] * ones])


def _quadratic(curves: np.ndarray, products: Products) -> tuple[np.ndarray, np.ndarray]:
    """The slopes of ln L and its curvature: in ψ, and then in the size of each of these curves."""
    (data, norms), count, own = products, len(curves), slice(len(ORDERS))
    turned, residual = slice(len(ORDERS), None), data - norms[:, :, own].sum(axis=2)
    crossed = np.moveaxis(np.moveaxis(curves, 3, 1) @ np.moveaxis(norms[:, own, own], 3, 1), 1, 3)
    flat, crossed = (
        np.ascontiguousarray(each).reshape(count, curves.shape[1], -1) for each in (curves, crossed)
    )
    slopes, curvature = np.empty((count, 1 + flat.shape[1])), np.empty((count, *2 * [1 + flat.shape[1]]))
    slopes[:, 0] = 2 * residual[:, turned].sum(axis=(1, 2)).real
    slopes[:, 1:] = (flat @ residual[:, own].reshape(count, -1, 1)).real[..., 0]
    curvature[:, 0, 0] = 4 * norms[:, turned, turned].sum(axis=(1, 2, 3)).real
    mixed = 2 * (flat @ norms[:, own, turned].sum(axis=2).reshape(count, -1, 1)).real[..., 0]
    curvature[:, 0, 1:] = curvature[:, 1:, 0] = mixed
    curvature[:, 1:, 1:] = crossed.view(float) @ flat.view(float).swapaxes(1, 2)
    return slopes, (curvature + curvature.swapaxes(1, 2)) / 2


class _Gaussian(NamedTuple):
    mean: np.ndarray
    root: np.ndarray
    """Of the precision."""
    start: np.ndarray
    """ln L where it was expanded."""
    gain: np.ndarray
    """Of the log posterior, from there to the mean."""


class Corrected(NamedTuple):
    """Waveforms with a calibration's mean, and what its normals would do to them."""

    ratios: np.ndarray
    curves: np.ndarray
    """(b, normal, m, n)"""
    linear: np.ndarray

    @classmethod
    def of(cls, summary: ModeSummary, correction: Correction, rows: pd.DataFrame) -> Self:
        binaries = map(binary_and_mass, rows.to_dict("records"))
        curves = np.array(
            [correction.curves(binary, summary.mf(mass), ORDERS.tolist()) for binary, mass in binaries]
        )
        return cls(summary.ratios(rows) * np.exp(curves[:, 0, :, None]), curves[:, 1:], correction.linear)

    def _summed(self, sizes: np.ndarray) -> np.ndarray:
        """(b, m, n): Σ sizesₖ cₖ"""
        total = sizes[:, None] @ self.curves.reshape(*sizes.shape, -1)
        return total.reshape(len(sizes), len(ORDERS), -1)

    def at(self, normals: np.ndarray) -> np.ndarray:
        exponent, change = (self._summed(normals * kind) for kind in (~self.linear, self.linear))
        return self.ratios * (np.exp(exponent) * (1 + change))[:, :, None]

    def _expanded(self, integral: ModeIntegral, about: np.ndarray, rng: np.random.Generator) -> _Gaussian:
        """The normals' posterior near `about`."""
        ratios, absorbed = self.at(about), _absorbed(integral.summary.nodes)
        drawn = integral.drawn(ratios, rng.random(len(ratios)), rng, _ROUGH)
        products = integral.products(ratios, drawn)
        factor = 1 + self._summed(about * self.linear)[:, None]
        curves = np.where(self.linear[:, None, None], self.curves * (1 / factor), self.curves)
        absorbed = np.broadcast_to(absorbed, (len(ratios), *absorbed.shape))
        slopes, curvature = _quadratic(np.concatenate([absorbed, curves], axis=1), products)
        own = slice(-len(self.linear), None)
        slopes[:, own] -= about

        # With the absorbed parameters first, the last block of Cholesky's factor has them integrated out.
        sizes, axes = np.linalg.eigh(curvature)
        root = np.linalg.cholesky((axes * (1 + np.maximum(sizes, 0))[:, None]) @ axes.swapaxes(1, 2))
        centre, root = np.linalg.solve(root, slopes[..., None])[:, own], root[:, own, own]
        mean = about + np.linalg.solve(root.swapaxes(1, 2), centre)[..., 0]
        return _Gaussian(mean, root, np.array(drawn["log_marginal"]), (centre**2).sum(axis=(1, 2)) / 2)

    def proposed(
        self, integral: ModeIntegral, rng: np.random.Generator, floor: float = -np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """A draw of the normals for each waveform, and ln of their prior over the density that drew them.

        Below ln L = `floor`, a rough draw does.
        """
        mean, root, start, gain = self._expanded(integral, np.zeros(self.curves.shape[:2]), rng)
        for _ in range(_MOST_STEPS):
            if not (far := (gain > _FAR) & (start + gain > floor)).any():
                break
            again = self._replace(ratios=self.ratios[far], curves=self.curves[far])
            mean[far], root[far], start[far], gain[far] = again._expanded(integral, mean[far], rng)
        offsets = rng.standard_normal(mean.shape)
        normals = mean + np.linalg.solve(root.swapaxes(1, 2), offsets[..., None])[..., 0]
        log_volume = -np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return normals, ((offsets**2 - normals**2) / 2).sum(axis=1) + log_volume
