"""A calibration's normals for a waveform with all its modes, as importance samples.

The normals are drawn from their Gaussian posterior to first order in the error, at one draw of the extrinsic
parameters. The whole integral is then taken again with those normals, so the weighted likelihood has no bias.
Indices are those of `modes.summary`.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from phenomcal.calibration.correction import Correction
from phenomcal.likelihood.expansion import SHIFT_UNITS, shift_curves
from phenomcal.likelihood.modes.integral import ModeIntegral
from phenomcal.likelihood.modes.summary import ModeSummary, summed_by_order
from phenomcal.likelihood.summary import Products
from phenomcal.waveform.binary import stacked
from phenomcal.waveform.exponential import exp

_FEW_DIRECTIONS = 5
"""The effective number of directions that is enough for the draw about which ln L is expanded."""
_LARGE_GAIN, _MOST_STEPS = 2.0, 6
"""While the likeliest error would gain more ln L than this, ln L is expanded again, about that error."""


def _quadratic(curves: np.ndarray, products: Products) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of ln L and its Fisher matrix: in ψ, and then in the size of each of these curves.

    Single precision serves, since the result only proposes.
    """
    (data, norms), (count, sizes, rows, _) = products, curves.shape
    own, turned = slice(rows), slice(rows, None)
    residual = data - norms[:, :, own].sum(axis=2)
    crossed = curves[:, :, 0, None] * norms[:, None, 0, own]
    for row in range(1, rows):
        crossed += curves[:, :, row, None] * norms[:, None, row, own]
    others = np.stack([residual[:, own], 2 * norms[:, own, turned].sum(axis=2)], axis=1, dtype=curves.dtype)
    flat, crossed, others = (
        each.reshape(*each.shape[:2], -1).view(np.float32) for each in (curves, crossed, others.conj())
    )
    slopes, curvature = np.empty((count, 1 + sizes)), np.empty((count, 1 + sizes, 1 + sizes))
    slopes[:, 0] = 2 * residual[:, turned].sum(axis=(1, 2)).real
    curvature[:, 0, 0] = 4 * norms[:, turned, turned].sum(axis=(1, 2, 3)).real
    slopes[:, 1:], curvature[:, 0, 1:] = (others @ flat.mT).swapaxes(0, 1)
    curvature[:, 1:, 0], curvature[:, 1:, 1:] = curvature[:, 0, 1:], crossed @ flat.mT
    return slopes, (curvature + curvature.mT) / 2


def _root(curvature: np.ndarray) -> np.ndarray:
    """The Cholesky factor of a unit prior plus these curvatures, which interpolation can make negative."""
    try:
        return np.linalg.cholesky(curvature + np.eye(curvature.shape[1]))
    except np.linalg.LinAlgError:
        sizes, axes = np.linalg.eigh(curvature)
        return np.linalg.cholesky((axes * (1 + np.maximum(sizes, 0))[:, None]) @ axes.mT)


class _Gaussian(NamedTuple):
    """The normals' posterior for each waveform, from one expansion of ln L."""

    mean: np.ndarray
    root: np.ndarray
    """The Cholesky factor of the inverse covariance."""
    start: np.ndarray
    """ln L at the normals about which it was expanded."""
    gain: np.ndarray
    """What the log posterior gains from those normals to `mean`."""


class Corrected(NamedTuple):
    """Waveforms with a calibration's mean, and what its normals would do to them."""

    ratios: np.ndarray
    """(b, row, p, n): the rows of the corrected `Parts`, divided by the references."""
    curves: np.ndarray
    """(b, normal, row, n), in single precision."""
    linear: np.ndarray
    """For each normal, whether the waveform is linear in it."""
    orders: tuple[int, ...]
    """The m of each row."""

    @classmethod
    def of(cls, summary: ModeSummary, correction: Correction, rows: pd.DataFrame) -> Self:
        parts = summary.parts(rows)
        binaries, mf = stacked([p.binary for p in parts]), np.array([p.mf(p.frequencies) for p in parts])
        curves = correction.curves(binaries, mf, parts[0].orders)
        ratios = summary.over_references(parts) * exp(curves[:, 0, :, None])
        return cls(ratios, curves[:, 1:].astype(np.complex64), correction.linear, parts[0].orders)

    def _summed(self, sizes: np.ndarray) -> np.ndarray:
        """(b, row, n): Σ sizesₖ cₖ"""
        total = sizes[:, None].astype(np.float32) @ self.curves.reshape(*sizes.shape, -1).view(np.float32)
        return total.view(np.complex64).reshape(len(sizes), len(self.orders), -1)

    def _rows_at(self, normals: np.ndarray) -> np.ndarray:
        if not normals.any():
            return self.ratios
        exponent, change = (self._summed(normals * kind) for kind in (~self.linear, self.linear))
        return self.ratios * (np.exp(exponent) * (1 + change))[:, :, None]

    def at(self, normals: np.ndarray) -> np.ndarray:
        """(b, m, p, n): the waveforms with these normals, as `ModeIntegral` takes them."""
        return summed_by_order(self._rows_at(normals), self.orders)

    def _expanded(self, integral: ModeIntegral, about: np.ndarray, rng: np.random.Generator) -> _Gaussian:
        """The normals' posterior near the normals `about`, with distance, time, phase and ψ left free."""
        rows = self._rows_at(about)
        drawn = integral.drawn(
            summed_by_order(rows, self.orders), rng.random(len(rows)), rng, _FEW_DIRECTIONS
        )
        products = integral.products(rows, self.orders, drawn)
        shifts = shift_curves(list(SHIFT_UNITS), self.orders, integral.summary.nodes)
        shifts = np.broadcast_to(shifts, (len(rows), *shifts.shape))
        curves = np.concatenate([shifts, self.curves], axis=1, dtype=np.complex64)
        own = slice(-len(self.linear), None)
        if about.any():
            curves[:, own][:, self.linear] *= 1 / (1 + self._summed(about * self.linear)[:, None])
        slopes, curvature = _quadratic(curves, products)
        slopes[:, own] -= about

        # With ψ and the shifts first, the last block of Cholesky's factor has them integrated out.
        root = _root(curvature)
        centre, root = np.linalg.solve(root, slopes[..., None])[:, own], root[:, own, own]
        mean = about + np.linalg.solve(root.swapaxes(1, 2), centre)[..., 0]
        return _Gaussian(mean, root, np.array(drawn["log_marginal"]), (centre**2).sum(axis=(1, 2)) / 2)

    def proposed(
        self, integral: ModeIntegral, rng: np.random.Generator, floor: float = -np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """A draw of the normals for each waveform, and ln of their prior over the density that drew them.

        A waveform whose ln L is below `floor` gets only one expansion.
        """
        mean, root, start, gain = self._expanded(integral, np.zeros(self.curves.shape[:2]), rng)
        for _ in range(_MOST_STEPS):
            if not (far := (gain > _LARGE_GAIN) & (start + gain > floor)).any():
                break
            again = self._replace(ratios=self.ratios[far], curves=self.curves[far])
            mean[far], root[far], start[far], gain[far] = again._expanded(
                integral.for_subset(far), mean[far], rng
            )
        offsets = rng.standard_normal(mean.shape)
        normals = mean + np.linalg.solve(root.swapaxes(1, 2), offsets[..., None])[..., 0]
        log_volume = -np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return normals, ((offsets**2 - normals**2) / 2).sum(axis=1) + log_volume
