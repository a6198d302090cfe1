"""A calibration's normals for a waveform with all its modes, as importance samples.

They are drawn from their Gaussian posterior to first order in the error, at one draw of the extrinsic
parameters. The whole integral is then taken again with them, so the weighted likelihood has no bias.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from phenomcal.calibration.correction import Correction
from phenomcal.likelihood.mode_integral import ModeIntegral
from phenomcal.likelihood.mode_summary import ORDERS, ModeSummary, binary_and_mass

_ROUGH = 5
"""Effective directions, for the draw about which ln L is expanded."""


def _absorbed(nodes: np.ndarray) -> np.ndarray:
    """(4, m, n): curves for distance, time, phase and ψ, so large that a unit normal is a flat prior."""
    ones = np.ones((len(ORDERS), len(nodes)), complex)
    return np.array([10 * ones, 2j * np.pi * nodes * ones, 10j * ORDERS[:, None] * ones, 10j * ones])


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

    def at(self, normals: np.ndarray) -> np.ndarray:
        exponent, change = (
            np.einsum("bk,bkmn->bmn", normals * kind, self.curves) for kind in (~self.linear, self.linear)
        )
        return self.ratios * (np.exp(exponent) * (1 + change))[:, :, None]

    def proposed(self, integral: ModeIntegral, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A draw of the normals for each waveform, and ln of their prior over the density that drew them."""
        count, absorbed = len(self.ratios), _absorbed(integral.summary.nodes)
        data, norms = integral.products(
            self.ratios, integral.drawn(self.ratios, rng.random(count), rng, _ROUGH)
        )
        curves = np.concatenate([np.broadcast_to(absorbed, (count, *absorbed.shape)), self.curves], axis=1)
        crossed = np.moveaxis(np.moveaxis(curves, 3, 1) @ np.moveaxis(norms, 3, 1), 1, 3)
        flat, crossed = (
            np.ascontiguousarray(each).reshape(count, curves.shape[1], -1) for each in (curves, crossed)
        )
        precision = np.eye(flat.shape[1]) + crossed.view(float) @ flat.view(float).swapaxes(1, 2)
        slopes = (flat @ (data - norms.sum(axis=2)).reshape(count, -1, 1)).real

        # With the absorbed parameters first, the last block of Cholesky's factor has them integrated out.
        own, sizes, axes = (
            slice(len(absorbed), None),
            *np.linalg.eigh((precision + precision.swapaxes(1, 2)) / 2),
        )
        root = np.linalg.cholesky((axes * np.maximum(sizes, 1)[:, None]) @ axes.swapaxes(1, 2))
        offsets = rng.standard_normal((count, self.curves.shape[1], 1))
        centre, root = np.linalg.solve(root, slopes)[:, own], root[:, own, own]
        normals = np.linalg.solve(root.swapaxes(1, 2), centre + offsets)[..., 0]
        log_volume = -np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return normals, ((offsets[..., 0] ** 2 - normals**2) / 2).sum(axis=1) + log_volume
