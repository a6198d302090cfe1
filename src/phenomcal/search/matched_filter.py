"""The matched filter, which fits a stock waveform to a signal whose time is known to a tenth of a second."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from bilby.core.utils import speed_of_light
from scipy import fft, ndimage, optimize

from phenomcal.inputs.noise import empty_detector
from phenomcal.inputs.record import Data
from phenomcal.reference.conditioning import frequency_before
from phenomcal.settings.events import Event
from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.interpolation import without_line

WINDOW = 0.125
"""Seconds either side of the given time: a tenth, and the delay from the geocentre."""
BANK_DEPHASING = 0.5
"""The rms difference in phase between neighbouring chirp masses of the bank, in radians."""


class Trigger(NamedTuple):
    chirp_mass: float
    binary: Binary
    snrs: np.ndarray
    """The complex SNR in each detector."""
    times: np.ndarray
    """The arrival at each detector, in seconds from the segment's start."""

    @property
    def snr(self) -> float:
        return float(np.linalg.norm(self.snrs))

    @property
    def total_mass(self) -> float:
        return self.chirp_mass / self.binary.chirp_mass(1.0)


class _Peaks(NamedTuple):
    """A template's peaks in SNR. Each field has a row for each detector."""

    templates: np.ndarray
    """Scaled so that a sum with the strain over the PSD is an SNR."""
    times: np.ndarray
    powers: np.ndarray
    """SNR², by interpolation."""


@dataclass(frozen=True, eq=False)
class MatchedFilter:
    base: Base
    settings: Event
    data: Data
    time: float
    """The event's time, in seconds from the segment's start."""
    travel: np.ndarray
    """The longest delay from the first detector to each."""

    @classmethod
    def of(cls, data: Data, base: Base, settings: Event, time: float) -> Self:
        """Return the filter for a signal near this GPS time."""
        sites = np.array([empty_detector(name).geometry.vertex for name in data.detectors])
        travel = np.linalg.norm(sites - sites[0], axis=1) / speed_of_light
        return cls(base, settings, data, time - data.start_time, travel)

    def delays(self, step: float) -> np.ndarray:
        """`travel` and a millisecond, in steps of this many seconds."""
        return np.ceil((self.travel + 1e-3 * (self.travel > 0)) / step).astype(int)

    @cached_property
    def _weighted(self) -> np.ndarray:
        return self.data.strain / self.data.psd

    def _template(self, chirp_mass: float, binary: Binary) -> np.ndarray:
        """Return the face-on waveform at 1 Mpc, without the frequencies that come before the segment."""
        template = self.base.face_on_strain(
            self.data.frequencies, binary, chirp_mass / binary.chirp_mass(1.0), 1.0
        )
        return template * (self.data.frequencies >= frequency_before(chirp_mass, self.time))

    def _peaks(self, chirp_mass: float, binary: Binary) -> _Peaks:
        """Return each detector's peak, at the times with the most SNR² that one signal could have."""
        template, size = self._template(chirp_mass, binary), fft.next_fast_len(3 * len(self.data.frequencies))
        norms = (
            np.sqrt((abs(template) ** 2 / self.data.psd).sum(axis=1, keepdims=True) * self.data.duration / 4)
            + 1e-300
        )
        step = self.data.duration / size
        steps = np.arange(round((self.time - WINDOW) / step), round((self.time + WINDOW) / step))
        series = fft.ifft(self._weighted * template.conj(), size, norm="forward")[:, steps] / norms
        power, reach = abs(series) ** 2, self.delays(step)
        anchor = np.argmax(
            sum(ndimage.maximum_filter1d(row, 2 * n + 1) for row, n in zip(power, reach, strict=True))
        )
        allowed = abs(np.arange(len(steps)) - anchor) <= reach[:, None]
        best, rows = np.clip(np.argmax(power * allowed, axis=1), 1, len(steps) - 2), np.arange(len(power))

        before, at, after = (power[rows, best + n] for n in (-1, 0, 1))
        shift = np.clip((after - before) / (2 * np.maximum(2 * at - before - after, 1e-300)), -0.5, 0.5)
        return _Peaks(template / norms, (steps[best] + shift) * step, at + shift * (after - before) / 4)

    def __call__(self, chirp_mass: float, binary: Binary) -> Trigger:
        templates, times, _ = self._peaks(chirp_mass, binary)
        turned = templates.conj() * np.exp(2j * np.pi * np.outer(times, self.data.frequencies))
        return Trigger(chirp_mass, binary, (self._weighted * turned).sum(axis=1), times)

    def signals(self, trigger: Trigger) -> np.ndarray:
        """The trigger's fit to `data.strain`. Each detector has its own amplitude, phase and time."""
        template = self._template(trigger.chirp_mass, trigger.binary)
        optimal_snrs = np.linalg.norm(self.data.whitened(template), axis=1) + 1e-300
        delays = np.exp(-2j * np.pi * np.outer(trigger.times, self.data.frequencies))
        return (trigger.snrs / optimal_snrs)[:, None] * template * delays

    def spacing(self, chirp_mass: float) -> float:
        """Return the bank's step in ln 𝓜, from the leading term of the phase."""
        weights = (abs(self._template(chirp_mass, Binary(1.0, 0.0, 0.0))) ** 2 / self.data.psd).sum(axis=0)
        if np.count_nonzero(weights) < 3:
            return 0.1
        slope = 5 / 128 * (np.pi * chirp_mass * SOLAR_MASS_SECONDS * self.data.frequencies) ** (-5 / 3)
        spread = np.sqrt(
            np.average(
                without_line(slope, self.data.frequencies, weights / weights.max()) ** 2, weights=weights
            )
        )
        return min(BANK_DEPHASING / spread, 0.1)

    def refined(self, start: Trigger, evaluations: int) -> Trigger:
        chosen, unit = self.settings, self.spacing(start.chirp_mass)

        def trigger(x: np.ndarray) -> Trigger:
            chirp_mass = np.clip(start.chirp_mass * np.exp(x[0] * unit), *chosen.chirp_mass)
            q = 1 / np.clip(np.exp(-abs(np.log(start.binary.q) + 0.4 * x[1])), *chosen.mass_ratio)
            chi = np.clip(start.binary.chi1 + 0.1 * x[2], -chosen.largest_spin, chosen.largest_spin)
            return self(float(chirp_mass), Binary(float(q), float(chi), float(chi)))

        options = {"initial_simplex": np.eye(4, 3, -1), "maxfev": evaluations, "xatol": 0.05, "fatol": 0.05}
        return trigger(
            optimize.minimize(
                lambda x: -(trigger(x).snr ** 2), np.zeros(3), method="Nelder-Mead", options=options
            ).x
        )
