"""Short bursts of power in one detector, such as glitches, and the gates that would remove them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from phenomcal.inputs.record import Data
from phenomcal.inputs.whitening import in_hole
from phenomcal.settings.events import Gate

WIDTHS = (0.4, 0.2, 0.1, 0.05, 0.025)
"""The Gaussian wavelets' widths in frequency, over their central frequencies."""
HARMLESS, HARMLESS_IN_TAPER = 0.15, 1.0
"""The change in ln L that a gate or a burst may make, over the signal's SNR: about the bias, in deviations.

A window on coloured data turns spectral lines into bursts within its tapers. These are a part of the run's
own likelihood, so they are held only to what Gaussian noise does to every posterior.
"""
LONGEST_TAPER = 1.0
"""Seconds at each end of a segment that a run's window may have tapered, as in the catalogues."""
NEAR_MERGER = 0.6
"""Seconds. A burst this near is judged as if it lay on the fit, which may have taken the wrong one."""
NEAR_TRACK = 0.1
"""Seconds by which the posterior's signals may stray from the fit."""


class Transient(NamedTuple):
    snr: float
    time: float
    frequency: float
    gate: Gate


class Wavelet(NamedTuple):
    """A Gaussian in frequency, of unit norm."""

    frequency: float
    band: slice
    shape: np.ndarray

    def snrs(self, whitened: np.ndarray) -> np.ndarray:
        """Its SNR in a whitened spectrum, at evenly spaced times from the segment's start to its end."""
        size = fft.next_fast_len(2 * len(self.shape))
        return abs(fft.ifft(whitened[..., self.band] * self.shape, size, norm="forward"))


def wavelets(frequencies: np.ndarray, widths: Sequence[float] = WIDTHS) -> Iterator[Wavelet]:
    """For each of the relative `widths`, a row of wavelets that covers the band."""
    low, high = frequencies[[0, -1]]
    for width in widths:
        for centre in np.exp(np.arange(np.log(low), np.log(high), width)):
            band = slice(*np.searchsorted(frequencies, centre * (1 + 3 * width * np.array([-1, 1]))))
            if band.stop - band.start > 3:
                shape = np.exp(-((frequencies[band] / centre - 1) ** 2) / (2 * width**2))
                yield Wavelet(centre, band, shape / np.linalg.norm(shape))


def between_tapers(count: int, duration: float) -> np.ndarray:
    """Which of a segment's `count` evenly spaced times no window has tapered: at least the middle half."""
    return abs(np.arange(count) / count - 0.5) <= max(0.5 - LONGEST_TAPER / duration, 0.25)


class Track(NamedTuple):
    """Where a signal lies in time and frequency, and so which bursts can change its likelihood."""

    whitened: np.ndarray
    """(signal, frequency): one or more forms that the signal may have in this detector."""
    merger: float
    """The merger's GPS time."""
    snr: float
    """The signal's SNR in the whole network."""

    def is_affected(self, wavelet: Wavelet, snrs: np.ndarray, data: Data) -> np.ndarray:
        """For each time of `data`, whether a burst of this shape and of that time's SNR counts.

        A burst changes ln L by up to its own SNR times the SNR that the signal has in the same wavelet.
        """
        seconds, step = np.linspace(0, data.duration, len(snrs), endpoint=False, retstep=True)
        reach = 2 * round(NEAR_TRACK / step) + 1
        signal = ndimage.maximum_filter1d(wavelet.snrs(self.whitened).max(axis=0), reach, mode="wrap")
        harmless = np.where(between_tapers(len(snrs), data.duration), HARMLESS, HARMLESS_IN_TAPER)
        near = abs(data.start_time + seconds - self.merger) < NEAR_MERGER
        return snrs * np.where(near, signal.max(), signal) > harmless * self.snr


def loudest_transient(data: Data, row: int, strain: np.ndarray, track: Track | None = None) -> Transient:
    """Return the loudest burst in `strain`, for detector number `row`. A `track` excludes harmless bursts."""
    whitened = data.whitened(strain, row)

    def counted(wavelet: Wavelet) -> np.ndarray:
        snrs = wavelet.snrs(whitened)
        return snrs * track.is_affected(wavelet, snrs, data) if track else snrs

    wavelet = max(wavelets(data.frequencies), key=lambda each: counted(each).max())
    series, peak = wavelet.snrs(whitened), int(counted(wavelet).argmax())
    quiet, step = np.flatnonzero(series < min(3, series[peak] / 2)) - peak, data.duration / len(series)
    lasting = quiet[quiet > 0].min(initial=len(series)) - quiet[quiet < 0].max(initial=-len(series))
    time, half = data.start_time + peak * step, float(np.clip(0.75 * lasting * step, 0.03, 1))
    gate = Gate(data.detectors[row], round(time - half, 3), round(time + half, 3))
    return Transient(float(counted(wavelet)[peak]), time, wavelet.frequency, gate)


def is_clear(gate: Gate, data: Data, signals: np.ndarray) -> bool:
    """Whether a gate takes next to nothing from `signals`, which are like `data.strain`.

    A fit to gated data may be silent in that detector, so the loudest one's signal is tried there too.
    """
    row, count = data.detectors.index(gate.detector), round(data.sampling_frequency * data.duration)
    times = data.start_time + np.arange(count) / data.sampling_frequency
    if not len(hole := np.flatnonzero((gate.start <= times) & (times < gate.end))):
        return True
    spectrum, response = np.zeros(count // 2 + 1, complex), np.zeros(count // 2 + 1)
    response[data.bins], snrs = data.psd[row] ** -0.5, np.linalg.norm(data.whitened(signals), axis=1)

    def taken(signal: np.ndarray) -> float:
        spectrum[data.bins] = data.whitened(signal, row)
        return (abs(np.fft.rfft(in_hole(np.fft.irfft(spectrum), response, hole))) ** 2).sum()

    return bool(max(taken(signals[row]), taken(signals[snrs.argmax()])) < HARMLESS * np.linalg.norm(snrs))
