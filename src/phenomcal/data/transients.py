"""Short bursts of power in one detector, such as glitches, and the gates that would remove them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from phenomcal.data.record import Data
from phenomcal.data.whitening import in_hole
from phenomcal.settings.events import Gate

WIDTHS = (0.4, 0.2, 0.1, 0.05, 0.025)
"""Of the Gaussian wavelets in frequency, over their central frequencies."""
HARMLESS = 0.15
"""The SNR² that a gate may take from a signal, over its SNR. It is about the bias, in deviations."""


class Transient(NamedTuple):
    snr: float
    time: float
    frequency: float
    gate: Gate


def _wavelets(frequencies: np.ndarray) -> Iterator[tuple[float, slice, np.ndarray]]:
    low, high = frequencies[[0, -1]]
    for width in WIDTHS:
        for centre in np.exp(np.arange(np.log(low), np.log(high), width)):
            band = slice(*np.searchsorted(frequencies, centre * (1 + 3 * width * np.array([-1, 1]))))
            if band.stop - band.start > 3:
                shape = np.exp(-((frequencies[band] / centre - 1) ** 2) / (2 * width**2))
                yield centre, band, shape / np.linalg.norm(shape)


def loudest_transient(data: Data, row: int, strain: np.ndarray) -> Transient:
    """In `strain`, which stands for that of detector number `row`."""
    whitened = data.whitened(strain, row)

    def snrs(band: slice, shape: np.ndarray) -> np.ndarray:
        return abs(fft.ifft(whitened[band] * shape, fft.next_fast_len(2 * len(shape)), norm="forward"))

    frequency, band, shape = max(_wavelets(data.frequencies), key=lambda each: snrs(*each[1:]).max())
    series = snrs(band, shape)
    peak, step = int(series.argmax()), data.duration / len(series)
    quiet = np.flatnonzero(series < min(3, series[peak] / 2)) - peak
    lasting = quiet[quiet > 0].min(initial=len(series)) - quiet[quiet < 0].max(initial=-len(series))
    time, half = data.start_time + peak * step, float(np.clip(0.75 * lasting * step, 0.03, 1))
    gate = Gate(data.detectors[row], round(time - half, 3), round(time + half, 3))
    return Transient(float(series[peak]), time, frequency, gate)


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
