"""Summary data for a waveform with all its modes: each part is heterodyned against a reference of its own.

Order m's reference has the phase (m/2) Φ(2f/m), from the fiducial (2,2) mode's Φ, and an inspiral's
amplitude. Indices: b binary, m and l order, p and q polarisation, d detector, n node, j direction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from phenomcal.calibration.extra_terms import extra_correction
from phenomcal.calibration.model import Model
from phenomcal.data.record import Data, Fiducial
from phenomcal.likelihood.fast import LONGEST_DELAY
from phenomcal.likelihood.summary import Grid, Products
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted
from phenomcal.waveform.interpolation import local_nodes

ORDERS = np.arange(1, 5)
DOMINANT = 1
"""Where m = 2 stands among them."""
_DELAYS = 512
_SHIFTS = np.arange(-128, 129) / 2048
"""Seconds by which a waveform may lead or lag the fiducial one."""


def _fiducial_phase(model: Model, fiducial: Fiducial, low: float, high: float) -> Callable:
    """−Φ, unwrapped, between these frequencies. Past the model's end it is a straight line."""
    seconds = fiducial.total_mass * SOLAR_MASS_SECONDS
    known = np.geomspace(low, min(high, 0.97 * model.base.cutoff / seconds), 8000)
    leading = -3 / 128 * (np.pi * fiducial.binary.chirp_mass(seconds) * known) ** (-5 / 3)
    strain = model.base.face_on_strain(known, fiducial.binary, fiducial.total_mass, 1.0)
    spline = CubicSpline(known, leading + np.unwrap(np.angle(strain * np.exp(-1j * leading))))
    return lambda f: spline(np.minimum(f, known[-1])) + spline(known[-1], 1) * np.maximum(f - known[-1], 0)


def binary_and_mass(row: dict[str, float]) -> tuple[Tilted, float]:
    in_plane = row["chi_1_in_plane"], row["chi_2_in_plane"]
    return Tilted(1 / row["mass_ratio"], row["chi_1"], row["chi_2"], in_plane), row["mass_1"] + row["mass_2"]


class LinedUp(NamedTuple):
    """Waveforms that arrive with the fiducial one, and whose polarisation ellipse lies as its does."""

    ratios: np.ndarray
    """(b, m, p, n): over the references."""
    time: np.ndarray
    psi: np.ndarray
    """What that added to each one's arrival and polarisation angle."""


@dataclass(frozen=True, eq=False)
class ModeSummary:
    model: Model
    waveforms: AtNodes
    references: np.ndarray
    """(m, n)"""
    sums: CubicSpline
    """Against delay, (m, d, n): ⟨d|h⟩ is linear in the ratios. The node's own oscillation is taken out."""
    norms: np.ndarray
    """(m, l, d, n): ⟨h|h⟩ is linear in their products."""
    overlaps: np.ndarray
    """(n, shift): from the ratio of m = 2 to its overlap with the fiducial waveform at each of `_SHIFTS`."""

    @classmethod
    def of(cls, data: Data, model: Model, fiducial: Fiducial, count: int) -> Self:
        frequencies, grid = data.frequencies, Grid.of(data.frequencies, local_nodes, count)
        phase = _fiducial_phase(model, fiducial, frequencies[0] / 2, frequencies[-1] * 2)

        def references(f: np.ndarray) -> np.ndarray:
            half = ORDERS[:, None] / 2
            return (
                abs(fiducial.face_on[0])
                * (f / frequencies[0]) ** (-7 / 6)
                * np.exp(1j * half * phase(f / half))
            )

        signals = references(frequencies) * np.exp(
            -2j * np.pi * frequencies * (fiducial.time - data.start_time)
        )
        products = Products.of(signals[:, None], data.strain, 4 / data.duration / data.psd)
        delays = np.linspace(-LONGEST_DELAY, LONGEST_DELAY, _DELAYS, endpoint=False)
        sums = np.array([grid.delayed_sums(part, LONGEST_DELAY, _DELAYS) for part in products.data])
        sums = CubicSpline(
            delays, np.moveaxis(sums * np.exp(2j * np.pi * np.outer(delays, grid.nodes)), 2, 0)
        )

        seen = (abs(fiducial.factors[:, None]) ** 2 / data.psd).sum(axis=0)
        weights = grid.sums(abs(fiducial.face_on * signals[DOMINANT]) * seen).real
        overlaps = weights[:, None] / weights.sum() * np.exp(-2j * np.pi * np.outer(grid.nodes, _SHIFTS))
        waveforms = AtNodes(model.base, model.arguments, grid.nodes)
        return cls(model, waveforms, references(grid.nodes), sums, grid.sums(products.norms), overlaps)

    @property
    def nodes(self) -> np.ndarray:
        return self.waveforms.nodes

    def mf(self, total_mass: float) -> np.ndarray:
        return self.nodes * (total_mass * SOLAR_MASS_SECONDS)

    def ratios(self, rows: pd.DataFrame) -> np.ndarray:
        """(b, m, p, n): the stock waveforms, with any test of GR, over the references."""
        records = rows.to_dict("records")
        ratios = np.array([self.waveforms(row) for row in records]) / self.references[:, None]
        for ratio, row in zip(ratios, records if self.model.terms else (), strict=False):
            binary, mass = binary_and_mass(row)
            curve = extra_correction(self.model.terms).at(binary, row)
            ratio *= np.exp([curve(self.mf(mass), m) for m in ORDERS.tolist()])[:, None]
        return ratios

    def lined_up(self, ratios: np.ndarray) -> LinedUp:
        """Any shift and turn would be exact. These let one set of directions serve every waveform."""
        overlaps, each = (
            ratios[:, DOMINANT].reshape(-1, len(self.nodes)) @ self.overlaps,
            np.arange(len(ratios)),
        )
        overlaps = overlaps.reshape(len(ratios), 2, -1)
        power = (overlaps.real**2 + overlaps.imag**2).sum(axis=1)
        best = power[:, 1:-1].argmax(axis=1) + 1
        before, at, after = (power[each, best + step] for step in (-1, 0, 1))
        between = np.clip((after - before) / (2 * np.maximum(2 * at - before - after, 1e-300)), -1, 1)
        time, (plus, cross) = _SHIFTS[best] + between * (_SHIFTS[1] - _SHIFTS[0]), overlaps[each, :, best].T
        turn = np.arctan2(2 * (plus * cross.conj()).real, abs(plus) ** 2 - abs(cross) ** 2) / 2
        rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]).transpose(2, 0, 1)
        delayed = ratios * np.exp(-2j * np.pi * np.outer(time, self.nodes))[:, None, None]
        return LinedUp(rotation[:, None] @ delayed, time, -turn / 2)

    def rows(self, patterns: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """(m, j, p, n): what ⟨d|h⟩ gains from each ratio. `patterns` are (j, d, p), and `delays` (j, d)."""
        sums = np.array([self.sums(each)[:, :, d] for d, each in enumerate(delays.T)])
        sums *= np.exp(-2j * np.pi * delays.T[:, :, None, None] * self.nodes)
        return np.einsum("jdp,djmn->mjpn", patterns, sums, optimize=True)

    def harmonics(self, ratios: np.ndarray) -> np.ndarray:
        """(k, b, d × p × q): the terms of ⟨h|h⟩ that go as exp(i k `phase`), for k from 0 up."""
        terms = []
        for k in range(len(ORDERS)):
            products = ratios[:, k:, :, None] * ratios[:, : len(ORDERS) - k, None].conj()
            term = np.tensordot(products, np.diagonal(self.norms, -k), ((1, 4), (2, 1)))
            terms.append(np.moveaxis(term, -1, 1).reshape(len(ratios), -1))
        return np.array(terms)
