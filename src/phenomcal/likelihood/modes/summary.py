"""Summary data for a waveform with all its modes: each part is heterodyned against a reference of its own.

Order m's reference has the phase (m/2) Φ(2f/m), from the fiducial (2,2) mode's Φ, and an inspiral's
amplitude. Indices: b binary, m and l order, p and q polarisation, d detector, n node, j direction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from phenomcal.calibration.learned.mean import LearnedMean
from phenomcal.calibration.model import Model
from phenomcal.inputs.record import Data, Fiducial
from phenomcal.likelihood.fast import LONGEST_DELAY
from phenomcal.likelihood.summary import Grid, Products
from phenomcal.reference.opinions.turned import WholeAtNodes
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.exponential import polar
from phenomcal.waveform.interpolation import local_nodes
from phenomcal.waveform.models import Variety
from phenomcal.waveform.parts import Parts

ORDERS = np.arange(1, 5)
DOMINANT = 1
"""The index of m = 2 in `ORDERS`."""
_DELAYS = 512
"""At how many delays the sums are stored."""
_SHIFTS = np.arange(-128, 129) / 2048
"""Seconds by which a waveform may lead or lag the fiducial one."""
_NEAR = slice(128 - 16, 128 + 17)
"""The shifts by which the best time of the part m = 2 may differ from that of the whole waveform."""
_MOST_STEPS = 3
"""How often that range is moved on if the best time lies at its edge, as it may if other parts are loud."""
_PHASES = np.arange(40) * 2 * np.pi / 40
_BY_ORDER = np.exp(1j * np.outer(ORDERS, _PHASES)).astype(np.complex64)
_BY_HARMONIC = np.exp(1j * np.outer(ORDERS - 1, _PHASES)) * [[1], [2], [2], [2]]


def _peak(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and the height of the largest along the last axis, by a parabola that wraps at the ends."""
    best = values.argmax(axis=-1)
    around = np.take_along_axis(values, (best[..., None] + np.arange(-1, 2)) % values.shape[-1], -1)
    before, at, after = np.moveaxis(around, -1, 0)
    between = (after - before) / (2 * np.maximum(2 * at - before - after, 1e-300))
    return best + between, at + between * (after - before) / 4


def summed_by_order(ratios: np.ndarray, orders: tuple[int, ...]) -> np.ndarray:
    """(b, m, p, n), from (b, row, p, n) for rows of these orders. An absent order is zero."""
    if orders == tuple(ORDERS):
        return ratios
    return np.stack([ratios[:, np.equal(orders, m)].sum(axis=1) for m in ORDERS], axis=1)


class LinedUp(NamedTuple):
    """Waveforms that arrive when the signal does, and whose polarisation ellipses all lie alike."""

    ratios: np.ndarray
    """(b, m, p, n): the waveforms divided by the references."""
    time: np.ndarray
    psi: np.ndarray
    """What lining up added to each waveform's arrival time and polarisation angle."""


@dataclass(frozen=True, eq=False)
class ModeSummary:
    model: Model
    waveforms: AtNodes | WholeAtNodes
    references: np.ndarray
    """(m, n)"""
    grid: Grid
    band_references: np.ndarray
    """(m, frequency)"""
    sums: tuple[CubicSpline, ...]
    """Each detector's (m, n) against delay: what ⟨d|h⟩ gains from a ratio, less the delay's phase there."""
    norms: np.ndarray
    """(m, l, d, n): what ⟨h|h⟩ gains from each product of two ratios."""
    responses: np.ndarray
    """(m, d, n): what ⟨d|h⟩ in each detector gains from each ratio, at the fiducial arrivals."""
    overlaps: np.ndarray
    """(n, shift): from the ratio of m = 2 to its overlap with all the data at each of `_SHIFTS`."""
    shifts: np.ndarray
    """(n, shift): the phase factor of each shift in `_NEAR`."""

    @classmethod
    def of(cls, data: Data, model: Model, fiducial: Fiducial, arrivals: np.ndarray, count: int) -> Self:
        """`arrivals` are the signal's at each detector, less the fiducial time. There are `count` nodes."""
        frequencies, grid = data.frequencies, Grid.of(data.frequencies, local_nodes, count)
        band = frequencies[0] / 2, frequencies[-1] * 2
        phase = model.base.unwrapped_phase(fiducial.binary, fiducial.total_mass, *band, points=8000)

        def references(f: np.ndarray) -> np.ndarray:
            half, amplitude = ORDERS[:, None] / 2, abs(fiducial.face_on[0]) * (f / frequencies[0]) ** (-7 / 6)
            return amplitude * np.exp(1j * half * phase(f / half))

        arriving = np.exp(-2j * np.pi * frequencies * (fiducial.time - data.start_time))
        signals = (in_band := references(frequencies)) * arriving
        products = Products.of(signals[:, None], data.strain, 4 / data.duration / data.psd)
        delays = np.linspace(-LONGEST_DELAY, LONGEST_DELAY, _DELAYS, endpoint=False)
        table = np.array([grid.delayed_sums(part, LONGEST_DELAY, _DELAYS) for part in products.data])
        table *= np.exp(2j * np.pi * np.outer(delays, grid.nodes))
        sums = tuple(CubicSpline(delays, each) for each in table.transpose(1, 2, 0, 3))

        responses = np.stack([own(arrival) for own, arrival in zip(sums, arrivals, strict=True)], axis=1)
        responses *= np.exp(-2j * np.pi * np.outer(arrivals, grid.nodes))
        seen = fiducial.factors @ responses[DOMINANT]
        shifts = np.exp(-2j * np.pi * np.outer(grid.nodes, _SHIFTS))
        at_nodes = references(grid.nodes)
        return cls(
            model,
            WholeAtNodes(model.arguments, frequencies, grid.nodes, in_band[DOMINANT], at_nodes[DOMINANT])
            if model.lacks_parts
            else AtNodes(model.base, model.arguments, grid.nodes),
            at_nodes,
            grid,
            in_band,
            sums,
            grid.sums(products.norms),
            responses,
            seen[:, None] / abs(seen).sum() * shifts,
            shifts[:, _NEAR].astype(np.complex64),
        )

    @property
    def nodes(self) -> np.ndarray:
        return self.waveforms.nodes

    def parts(self, rows: pd.DataFrame) -> list[Parts]:
        """Each binary's waveform, with any learned mean and test of GR but without a calibration's factor."""
        records, waveforms, learned = rows.to_dict("records"), self.waveforms, self.model.correction.learned
        if not (
            isinstance(learned, LearnedMean)
            and isinstance(waveforms, AtNodes)
            and waveforms.variety is Variety.OTHER
        ):
            return self.model.before_normals([waveforms.parts(row) for row in records], records)
        # Where the mean is wholly on, it replaces the stock waveform, which may cost thirty times as much.
        defaults = [waveforms.default.parts(row) for row in records]
        parts = self.model.before_normals(defaults, records)
        if others := np.flatnonzero(~learned.replaces(defaults)).tolist():
            own = [records[n] for n in others]
            for n, each in zip(
                others, self.model.before_normals(list(map(waveforms.parts, own)), own), strict=True
            ):
                parts[n] = each
        return parts

    def over_references(self, parts: Sequence[Parts]) -> np.ndarray:
        """(b, row, p, n): each row of these waveforms, divided by the reference of its order."""
        references = self.references[np.subtract(parts[0].orders, 1)]
        return np.array([each.strain for each in parts]) / references[:, None]

    def ratios(self, rows: pd.DataFrame) -> np.ndarray:
        """(b, m, p, n): the `parts`, divided by the references."""
        return summed_by_order(self.over_references(self.parts(rows)), self.waveforms.orders)

    def mean_ratios(self, rows: pd.DataFrame) -> np.ndarray:
        """`ratios`, with the calibration's factor for normals of zero."""
        if not self.model.calibration:
            return self.ratios(rows)
        correction = self.model.calibration.correction
        means = [each.times(correction.at(each.binary, {})) for each in self.parts(rows)]
        return summed_by_order(self.over_references(means), self.waveforms.orders)

    def strain(self, ratios: np.ndarray, phase: float) -> np.ndarray:
        """(p, frequency): the waveform at 1 Mpc that one binary's `ratios` stand for."""
        smooth = (ratios.reshape(-1, len(self.nodes)) @ self.grid.interpolants).reshape(*ratios.shape[:2], -1)
        return np.einsum("mpf,mf->pf", smooth, self.band_references * np.exp(1j * ORDERS * phase)[:, None])

    def delayed(self, ratios: np.ndarray, times: np.ndarray) -> np.ndarray:
        return ratios * np.exp(-2j * np.pi * np.outer(times, self.nodes))[:, None, None]

    def _best_times(self, ratios: np.ndarray) -> np.ndarray:
        """The shift that maximises each waveform's SNR, at the best phase and mixture of polarisations."""
        seen = (ratios[:, :, None] * self.responses[:, :, None]).astype(np.complex64)
        series = (seen.reshape(-1, len(self.nodes)) @ self.shifts).reshape(*seen.shape[:-1], -1)
        plus, cross = np.tensordot(series, _BY_ORDER, (1, 0)).real.transpose(2, 0, 1, 3, 4).copy()
        grams = np.tensordot(self.harmonics(ratios), _BY_HARMONIC, (0, 0)).real.astype(np.float32)
        pp, pc, cp, cc = np.moveaxis(grams.reshape(len(ratios), -1, 4, 1, len(_PHASES)), 2, 0)
        pc = (pc + cp) / 2 / (pp := pp + 1e-10)
        powers = plus**2 / pp + (cross - pc * plus) ** 2 / (abs(cc - pc**2 * pp) + 1e-6 * pp)
        return np.interp(
            _peak(_peak(powers.sum(axis=1, dtype=float))[1])[0],
            np.arange(self.shifts.shape[1]),
            _SHIFTS[_NEAR],
        )

    def lined_up(self, ratios: np.ndarray) -> LinedUp:
        """The waveforms, shifted in time and turned in ψ so that one set of directions serves them all.

        The integral over time and ψ does not depend on the shift and turn, which only make it efficient.
        """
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

    def rows(self, patterns: np.ndarray, delays: np.ndarray, by_detector: bool = False) -> np.ndarray:
        """(m, j, p, n), or `by_detector` (m, j, d, p, n): what ⟨d|h⟩ gains from each ratio.

        `patterns` are (j, d, p), and `delays` (j, d).
        """
        sums = np.array([own(each) for own, each in zip(self.sums, delays.T, strict=True)])
        sums *= polar(1.0, -2 * np.pi * delays.T[:, :, None, None] * self.nodes)
        return np.einsum(
            "jdp,djmn->mjdpn" if by_detector else "jdp,djmn->mjpn", patterns, sums, optimize=True
        )

    def products(
        self,
        ratios: np.ndarray,
        orders: tuple[int, ...],
        patterns: np.ndarray,
        delays: np.ndarray,
        gains: np.ndarray | None = None,
    ) -> Products:
        """Each waveform's inner products at the nodes, for its own `patterns` (b, d, p) and `delays` (b, d).

        `ratios` are (b, row, p, n), for rows of these orders. In the result, the rows are followed by the
        same rows at ψ + π/4, which are half their derivatives in ψ.
        """
        index = np.subtract(orders, 1)
        both = np.stack([ratios, ratios[:, :, ::-1] * [[-1], [1]]], axis=1)
        seen = (patterns[:, None, None] @ both).reshape(len(ratios), -1, *self.norms.shape[2:])
        rows = self.rows(patterns, delays, gains is not None)[index]
        if gains is not None:
            seen, rows = seen * gains[:, None], np.einsum("mbdpn,bdn->mbpn", rows, gains)
        data = np.einsum("mbpn,bkmpn->bkmn", rows, both)
        seen, twice = seen.astype(np.complex64).transpose(2, 0, 1, 3), np.tile(index, 2)
        tables = self.norms[np.ix_(twice, twice)].astype(np.complex64).transpose(2, 0, 1, 3)
        norms = sum(
            own[:, :, None] * table * own[:, None].conj() for own, table in zip(seen, tables, strict=True)
        )
        return Products(data.reshape(len(ratios), -1, data.shape[-1]), np.asarray(norms))

    def harmonics(self, ratios: np.ndarray, gains: np.ndarray | None = None) -> np.ndarray:
        """(k, b, d × p × q): the terms of ⟨h|h⟩ that go as exp(i k `phase`), for k from 0 up.

        `gains` (b, d, n) multiply the waveform in each detector.
        """
        terms, ratios = [], ratios.astype(np.complex64)
        for k in range(len(ORDERS)):
            products = ratios[:, k:, :, None] * ratios[:, : len(ORDERS) - k, None].conj()
            norms = np.diagonal(self.norms, -k).astype(np.complex64)
            if gains is None:
                term = np.tensordot(products, norms, ((1, 4), (2, 1)))
            else:
                seen = np.moveaxis(norms, 2, 0) * abs(gains[:, None]) ** 2
                term = (products @ seen.swapaxes(2, 3)[:, :, None]).sum(axis=1)
            terms.append(np.moveaxis(term, -1, 1).reshape(len(ratios), -1))
        return np.array(terms)
