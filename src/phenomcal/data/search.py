"""Find a stock waveform that is close to the signal, knowing only its time to a tenth of a second."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from bilby.core.utils import speed_of_light
from scipy import fft, ndimage, optimize, stats

from phenomcal.data.noise import empty_detector
from phenomcal.data.record import Data
from phenomcal.reference.conditioning import time_to_merger
from phenomcal.settings.events import Event
from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.interpolation import without_line

WINDOW = 0.125
"""Seconds either side of the given time: a tenth, and the delay from the geocentre."""
BANK_DEPHASING = 0.5
"""Radians rms between neighbouring chirp masses."""
CANDIDATES = 4


def chirp_seconds(chirp_mass: float, frequency: float) -> float:
    """How long a signal lasts from this frequency, with room for the spins."""
    seconds = chirp_mass * SOLAR_MASS_SECONDS
    return 1.15 * time_to_merger(frequency * seconds, eta=1) * seconds + 0.1


def frequency_before(chirp_mass: float, seconds: float) -> float:
    """The inverse of `chirp_seconds`."""
    return ((chirp_seconds(chirp_mass, 1.0) - 0.1) / max(seconds - 0.1, 0.01)) ** (3 / 8)


def threshold(detectors: int) -> float:
    """The SNR that Gaussian noise gives one search in a hundred: 1e5 trials, and 8 delays a detector."""
    return float(np.sqrt(stats.chi2(2 * detectors).isf(1e-7 / 8 ** (detectors - 1))))


class Trigger(NamedTuple):
    chirp_mass: float
    binary: Binary
    snrs: np.ndarray
    """Complex, in each detector."""
    times: np.ndarray
    """From the segment's start."""

    @property
    def snr(self) -> float:
        return float(np.linalg.norm(self.snrs))

    @property
    def total_mass(self) -> float:
        return self.chirp_mass / self.binary.chirp_mass(1.0)


class _Peaks(NamedTuple):
    """Each has a row for each detector."""

    templates: np.ndarray
    """Over their norms."""
    times: np.ndarray
    powers: np.ndarray
    """SNR², by interpolation."""


@dataclass(frozen=True, eq=False)
class MatchedFilter:
    base: Base
    settings: Event
    duration: float
    frequencies: np.ndarray
    strain: np.ndarray
    psd: np.ndarray
    time: float
    """The event's, from the segment's start."""
    travel: np.ndarray
    """The longest delay from the first detector to each."""

    @classmethod
    def of(cls, data: Data, base: Base, settings: Event, time: float) -> Self:
        """`time` is GPS."""
        sites = np.array([empty_detector(name).geometry.vertex for name in data.detectors])
        travel = np.linalg.norm(sites - sites[0], axis=1) / speed_of_light
        arrays = data.frequencies, data.strain, data.psd
        return cls(base, settings, data.duration, *arrays, time - data.start_time, travel)

    @cached_property
    def _weighted(self) -> np.ndarray:
        return self.strain / self.psd

    def _template(self, chirp_mass: float, binary: Binary) -> np.ndarray:
        """Less whatever would lie before the segment."""
        template = self.base.face_on_strain(
            self.frequencies, binary, chirp_mass / binary.chirp_mass(1.0), 1.0
        )
        return template * (self.frequencies >= frequency_before(chirp_mass, self.time))

    def _peaks(self, chirp_mass: float, binary: Binary) -> _Peaks:
        """At the times that give the most SNR², and that one signal could have."""
        template, size = self._template(chirp_mass, binary), fft.next_fast_len(3 * len(self.frequencies))
        norms = (
            np.sqrt((abs(template) ** 2 / self.psd).sum(axis=1, keepdims=True) * self.duration / 4) + 1e-300
        )
        step = self.duration / size
        steps = np.arange(round((self.time - WINDOW) / step), round((self.time + WINDOW) / step))
        series = fft.ifft(self._weighted * template.conj(), size, norm="forward")[:, steps] / norms
        power, reach = abs(series) ** 2, np.ceil((self.travel + 1e-3 * (self.travel > 0)) / step).astype(int)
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
        turned = templates.conj() * np.exp(2j * np.pi * np.outer(times, self.frequencies))
        return Trigger(chirp_mass, binary, (self._weighted * turned).sum(axis=1), times)

    def _spacing(self, chirp_mass: float) -> float:
        """In ln 𝓜, from the leading term of the phase."""
        weights = (abs(self._template(chirp_mass, Binary(1.0, 0.0, 0.0))) ** 2 / self.psd).sum(axis=0)
        if np.count_nonzero(weights) < 3:
            return 0.1
        slope = 5 / 128 * (np.pi * chirp_mass * SOLAR_MASS_SECONDS * self.frequencies) ** (-5 / 3)
        spread = np.sqrt(
            np.average(without_line(slope, self.frequencies, weights / weights.max()) ** 2, weights=weights)
        )
        return min(BANK_DEPHASING / spread, 0.1)

    def _bank(self) -> Iterator[tuple[float, Binary]]:
        (chirp_mass, heaviest), chosen = self.settings.chirp_mass, self.settings
        ratios = np.unique(1 / np.clip((0.75, 0.3, 0.12), *chosen.mass_ratio))
        spins = np.unique(np.clip(np.linspace(-0.8, 0.8, 9), -chosen.largest_spin, chosen.largest_spin))
        while chirp_mass <= heaviest:
            yield from ((chirp_mass, Binary(q, chi, chi)) for q, chi in product(ratios, spins))
            chirp_mass *= np.exp(self._spacing(chirp_mass))

    def candidates(self) -> list[Trigger]:
        """The bank's loudest triggers, of chirp masses that differ by a tenth or more."""
        found: list[Trigger] = []
        for chirp_mass, binary in sorted(self._bank(), key=lambda each: -self._peaks(*each).powers.sum()):
            if len(found) < CANDIDATES and all(
                abs(np.log(chirp_mass / other.chirp_mass)) > 0.1 for other in found
            ):
                found.append(self(chirp_mass, binary))
        return found

    def refined(self, start: Trigger, evaluations: int) -> Trigger:
        chosen, unit = self.settings, self._spacing(start.chirp_mass)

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
