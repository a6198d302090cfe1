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
from phenomcal.inputs.record import Data, Fiducial
from phenomcal.likelihood.fast import LONGEST_DELAY
from phenomcal.likelihood.summary import Grid, Products
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted, leading_phase
from phenomcal.waveform.interpolation import local_nodes

ORDERS = np.arange(1, 5)
DOMINANT = 1
"""Where m = 2 stands among them."""
_DELAYS = 512
_SHIFTS = np.arange(-128, 129) / 2048
"""Seconds by which a waveform may lead or lag the fiducial one."""
_NEAR = slice(128 - 16, 128 + 17)
"""Those by which the best time of the part m = 2 may differ from that of the whole."""
_MOST_STEPS = 3
"""By which that range moves on while the best time lies at its edge, as it may if other parts are loud."""
_PHASES = np.arange(40) * 2 * np.pi / 40
_BY_ORDER = np.exp(1j * np.outer(ORDERS, _PHASES))
_BY_HARMONIC = np.exp(1j * np.outer(ORDERS - 1, _PHASES)) * [[1], [2], [2], [2]]


def _peak(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and the height of the largest along the last axis, by a parabola that wraps at the ends."""
    best = values.argmax(axis=-1)
    around = np.take_along_axis(values, (best[..., None] + np.arange(-1, 2)) % values.shape[-1], -1)
    before, at, after = np.moveaxis(around, -1, 0)
    between = (after - before) / (2 * np.maximum(2 * at - before - after, 1e-300))
    return best + between, at + between * (after - before) / 4


def _fiducial_phase(model: Model, fiducial: Fiducial, low: float, high: float) -> Callable:
    """−Φ, unwrapped, between these frequencies. Past the model's end it is a straight line."""
    seconds = fiducial.total_mass * SOLAR_MASS_SECONDS
    known = np.geomspace(low, min(high, 0.97 * model.base.cutoff / seconds), 8000)
    leading = leading_phase(fiducial.binary.chirp_mass(fiducial.total_mass) * known)
    strain = model.base.face_on_strain(known, fiducial.binary, fiducial.total_mass, 1.0)
    spline = CubicSpline(known, leading + np.unwrap(np.angle(strain * np.exp(-1j * leading))))
    return lambda f: spline(np.minimum(f, known[-1])) + spline(known[-1], 1) * np.maximum(f - known[-1], 0)


def binary_and_mass(row: dict[str, float]) -> tuple[Tilted, float]:
    in_plane = row["chi_1_in_plane"], row["chi_2_in_plane"]
    return Tilted(1 / row["mass_ratio"], row["chi_1"], row["chi_2"], in_plane), row["mass_1"] + row["mass_2"]


class LinedUp(NamedTuple):
    """Waveforms that arrive when the signal does, and whose polarisation ellipses all lie alike."""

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
    responses: np.ndarray
    """(m, d, n): what ⟨d|h⟩ in each detector gains from each ratio, at the fiducial arrivals."""
    overlaps: np.ndarray
    """(n, shift): from the ratio of m = 2 to its overlap with all the data at each of `_SHIFTS`."""
    shifts: np.ndarray
    """(n, shift): the factors of those that are `_NEAR`."""

    @classmethod
    def of(cls, data: Data, model: Model, fiducial: Fiducial, arrivals: np.ndarray, count: int) -> Self:
        """`arrivals` are the fiducial signal's at each detector, from its time. `count` is of the nodes."""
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

        each = np.arange(len(arrivals))
        responses = sums(arrivals)[each, :, each].swapaxes(0, 1) * np.exp(
            -2j * np.pi * np.outer(arrivals, grid.nodes)
        )
        seen, shifts = (
            fiducial.factors @ responses[DOMINANT],
            np.exp(-2j * np.pi * np.outer(grid.nodes, _SHIFTS)),
        )
        arrays = (
            grid.sums(products.norms),
            responses,
            seen[:, None] / abs(seen).sum() * shifts,
            shifts[:, _NEAR],
        )
        return cls(
            model, AtNodes(model.base, model.arguments, grid.nodes), references(grid.nodes), sums, *arrays
        )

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

    def delayed(self, ratios: np.ndarray, times: np.ndarray) -> np.ndarray:
        return ratios * np.exp(-2j * np.pi * np.outer(times, self.nodes))[:, None, None]

    def _best_times(self, ratios: np.ndarray) -> np.ndarray:
        """Of the SNR at the best phase, if each detector may see any mixture of the two polarisations."""
        seen = ratios[:, :, None] * self.responses[:, :, None]
        series = (seen.reshape(-1, len(self.nodes)) @ self.shifts).reshape(*seen.shape[:-1], -1)
        plus, cross = np.moveaxis(np.tensordot(series, _BY_ORDER, (1, 0)).real, 2, 0)
        grams = np.tensordot(self.harmonics(ratios), _BY_HARMONIC, (0, 0)).real
        pp, pc, cp, cc = np.moveaxis(grams.reshape(len(ratios), -1, 4, 1, len(_PHASES)), 2, 0)
        pc = (pc + cp) / 2 / (pp := pp + 1e-10)
        powers = plus**2 / pp + (cross - pc * plus) ** 2 / (abs(cc - pc**2 * pp) + 1e-6 * pp)
        return np.interp(
            _peak(_peak(powers.sum(axis=1))[1])[0], np.arange(self.shifts.shape[1]), _SHIFTS[_NEAR]
        )

    def lined_up(self, ratios: np.ndarray) -> LinedUp:
        """Any shift and turn would be exact. These let one set of directions serve every waveform."""
        overlaps = (ratios[:, DOMINANT].reshape(-1, len(self.nodes)) @ self.overlaps).reshape(
            len(ratios), 2, -1
        )
        best = (overlaps.real**2 + overlaps.imag**2).sum(axis=1).argmax(axis=1)
        time, unsettled = _SHIFTS[best], np.arange(len(ratios))
        for _ in range(_MOST_STEPS):
            time[unsettled] += (step := self._best_times(self.delayed(ratios[unsettled], time[unsettled])))
            if not len(unsettled := unsettled[abs(step) > 0.7 * _SHIFTS[_NEAR][-1]]):
                break
        delayed = self.delayed(ratios, time)
        plus, cross = (delayed[:, DOMINANT] @ self.overlaps[:, len(_SHIFTS) // 2]).T
        turn = np.arctan2(2 * (plus * cross.conj()).real, abs(plus) ** 2 - abs(cross) ** 2) / 2
        rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]).transpose(2, 0, 1)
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
