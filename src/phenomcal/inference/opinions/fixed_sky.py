"""One waveform's likelihood at one place on the sky, summed over time and ψ and integrated over distance.

Models differ in what they mean by time, and in their overall phase, which ψ mostly absorbs. So a weight from
one model to another compares these integrals, and not two values of ln L.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.signal import ZoomFFT
from scipy.special import logsumexp

from phenomcal.inputs.record import Data
from phenomcal.likelihood.distance import DistanceTable
from phenomcal.reference.opinions.turned import TURN_WIDTH, log_turn_prior
from phenomcal.waveform.parts import POLARIZATIONS, TO_CIRCULAR, Polarizations

FURTHEST_SHIFT = 0.025
"""The seconds by which two models' times may differ."""
SHIFT_LIMITS = ("earliest_shift", "latest_shift")
"""The columns that say how far the prior lets a sample's time move."""
_NEGLIGIBLE = 15.0
"""Times whose highest ln L is this far below the best are left out."""


class Cells(NamedTuple):
    """A grid in time and ψ. Each array has one value for each cell."""

    logs: np.ndarray
    """ln of the cell's share in the integral, up to a constant that is the same for every waveform."""
    time: np.ndarray
    psi: np.ndarray
    """The shifts from the sample's own."""
    match: np.ndarray
    norm: np.ndarray
    """⟨d|h⟩ and ⟨h|h⟩ at 1 Mpc."""

    @property
    def log_integral(self) -> float:
        return float(logsumexp(self.logs))

    def drawn(self, rng: np.random.Generator) -> dict[str, float]:
        index = (self.logs + rng.gumbel(size=len(self.logs))).argmax()
        return {name: getattr(self, name)[index] for name in ("time", "psi", "match", "norm")}


@dataclass(frozen=True, eq=False)
class FixedSky:
    sites: Any
    """bilby's detectors, with any model of their calibration."""
    data: Data
    table: DistanceTable
    snr: float
    times: np.ndarray
    transform: ZoomFFT

    @classmethod
    def of(cls, sites: Any, data: Data, table: DistanceTable, signal: np.ndarray) -> Self:
        """The grids' steps are the widths of the likelihood's peak for `signal`, like `data.strain`."""
        power = (abs(data.whitened(signal)) ** 2).sum(axis=0)
        count = round(4 * np.pi * FURTHEST_SHIFT * np.sqrt(power @ data.frequencies**2))
        transform = ZoomFFT(len(power), [-FURTHEST_SHIFT, FURTHEST_SHIFT], count, fs=data.duration)
        times = np.linspace(-FURTHEST_SHIFT, FURTHEST_SHIFT, count, endpoint=False)
        return cls(sites, data, table, float(np.sqrt(power.sum())), times, transform)

    def signals(self, strain: Polarizations, row: Mapping[str, float]) -> np.ndarray:
        """Return (2, detector, frequency): the whitened signals at 1 Mpc, at the row's ψ and at ψ + π/4."""
        turned = ({**row, "psi": row["psi"] + turn} for turn in (0, np.pi / 4))
        seen = [[site.get_detector_response(strain, each) for site in self.sites] for each in turned]
        return self.data.whitened(np.array(seen)[..., self.data.bins]) * row["luminosity_distance"]

    def log_likelihood(self, signals: np.ndarray, distance: float) -> float:
        """Return ln L at the sample's own time and ψ."""
        signal = signals[0] / distance
        return float(np.vdot(self.data.whitened(self.data.strain) - signal / 2, signal).real)

    def _series(self, products: np.ndarray) -> np.ndarray:
        """Return the sums of `products` over frequency, with the waveform delayed by each of `times`."""
        return self.transform(products) * np.exp(-2j * np.pi * self.data.frequencies[0] * self.times)

    def turn_between(self, strain: Polarizations, other: Polarizations) -> tuple[float, float]:
        """Return the overall phase that makes `strain` most like `other`, at the best time and ψ.

        A weight follows, from 1 for an edge-on binary to 0 for a face-on one, whose phase is also a ψ.
        """
        first, second = (
            TO_CIRCULAR @ np.array([each[key] for key in POLARIZATIONS])[:, self.data.bins]
            for each in (strain, other)
        )
        series = self._series(first * second.conj() * (1 / self.data.psd).sum(axis=0))
        best = int(np.clip(abs(series).sum(axis=0).argmax(), 1, len(self.times) - 2))
        before, at, after = abs(near := series[:, best - 1 : best + 2]).sum(axis=0)
        step = np.clip((after - before) / (2 * max(2 * at - before - after, 1e-300)), -1, 1)
        turned = near.prod(axis=0)
        angle = np.angle(turned[1] * np.exp(0.5j * step * np.angle(turned[2] / turned[0])))
        return -float(angle) / 2, float(4 * abs(turned[1]) / at**2)

    def cells(
        self, signals: np.ndarray, row: Mapping[str, float], rng: np.random.Generator, turned: bool = False
    ) -> Cells:
        """Return the cells that matter. The grid has a random offset, so a draw of a cell is an exact draw.

        The row's `SHIFT_LIMITS` bound the time. With `turned`, the waveform's overall turn is summed too,
        under its narrow prior.
        """
        frequencies, late = self.data.frequencies, rng.random() * (self.times[1] - self.times[0])
        products = (signals * self.data.whitened(self.data.strain).conj()).sum(axis=1)
        series = self._series(products * np.exp(-2j * np.pi * frequencies * late))
        phases, by_phase = np.zeros(1), np.zeros(1)
        if turned:
            phases = 2 * TURN_WIDTH * np.linspace(-1, 1, 9 + round(8 * TURN_WIDTH * self.snr))
            by_phase = log_turn_prior(phases) - logsumexp(log_turn_prior(phases))
        matches = (series[:, :, None] * np.exp(2j * phases)).real
        gram = np.einsum("kdf,ldf->kl", signals, signals.conj()).real

        highest = np.einsum("ktp,kl,ltp->tp", matches, np.linalg.pinv(gram, 1e-9), matches) / 2 + by_phase
        earliest, latest = (row[key] - late for key in SHIFT_LIMITS)
        highest[(self.times < earliest) | (self.times > latest)] = -1e300
        time, phase = np.nonzero(highest >= highest.max() - _NEGLIGIBLE)
        count = round(2 * np.pi * self.snr)
        psi = (np.arange(count) + rng.random()) * np.pi / count
        patterns = np.array([np.cos(2 * psi), np.sin(2 * psi)])
        match, norm = (
            np.maximum(matches[:, time, phase].T @ patterns, 0),
            (patterns * (gram @ patterns)).sum(axis=0),
        )
        peaks = match**2 / norm / 2 + by_phase[phase, None]
        kept, column = np.nonzero(peaks > peaks.max() - _NEGLIGIBLE)
        match, norm = match[kept, column], norm[column]
        logs = self.table(match**2 + 1e-30, norm, np) + by_phase[phase[kept]]
        return Cells(logs, self.times[time[kept]] + late, psi[column], match, norm)
