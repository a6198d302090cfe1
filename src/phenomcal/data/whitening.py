"""A detector's noise curve from its own data, and segments that its lines do not leak into.

The whole stretch is whitened first, and the segment is cut from that. A window on the coloured data would
spread seismic noise and lines across the band.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import signal

from phenomcal.data.noise import detector
from phenomcal.data.strain import Strain
from phenomcal.errors import InputError
from phenomcal.settings.injections import NoiseCurve

FEWEST_SECONDS = 12.0
"""Away from the event."""
EDGE = 1.0
"""Seconds at each end of a stretch that are tapered."""
ROLL_OFF = 0.25
LOUDEST = 1.3
"""A piece with this much of the usual whitened power holds a glitch, and is left out of the noise curve."""


def estimate_psd(strain: Strain, avoided: tuple[float, float], band: tuple[float, float]) -> np.ndarray:
    """Frequencies and PSD: Welch's mean over pieces outside the `avoided` times."""
    length = 2 if strain.end - strain.start < 64 else 4
    size = round(length * strain.rate)
    frequencies, middles, powers = signal.spectrogram(strain.values, strain.rate, "hann", size, size * 2 // 3)
    away = abs(strain.start + middles - np.mean(avoided)) >= (avoided[1] - avoided[0] + length) / 2
    if (seconds := away.sum() * length / 3) < FEWEST_SECONDS:
        raise InputError(
            f"{strain.path}: it has {seconds:.0f} s of unbroken data away from the event, too little for a "
            f"noise curve, which needs {FEWEST_SECONDS:g} s. Give a longer file, or a noise curve for "
            f"{strain.detector}."
        )
    powers, inside = powers[:, away], (band[0] <= frequencies) & (frequencies <= band[1])
    loudness = (powers[inside] / np.median(powers[inside], axis=1, keepdims=True)).mean(axis=0)
    return np.stack([frequencies, powers[:, loudness < LOUDEST * np.median(loudness)].mean(axis=1)])


@dataclass(frozen=True, eq=False)
class Whitened:
    strain: Strain
    curve: np.ndarray
    """Frequencies, and one over the noise's amplitude."""
    values: np.ndarray

    @classmethod
    def of(
        cls, strain: Strain, given: NoiseCurve | None, avoided: tuple[float, float], band: tuple[float, float]
    ) -> Self:
        if band[1] > 0.45 * strain.rate:
            raise InputError(
                f"{strain.path}: at {strain.rate:g} Hz it cannot hold a band up to {band[1]:g} Hz. Lower it."
            )
        if given:
            noise = detector(strain.detector, given, band).power_spectral_density
            frequencies, psd = noise.frequency_array, noise.psd_array
        else:
            frequencies, psd = estimate_psd(strain, avoided, band)
        curve, count = np.stack([frequencies, psd**-0.5]), len(strain.values)
        fine = np.fft.rfftfreq(count, 1 / strain.rate)
        passed = (
            np.sin(
                np.pi / 2 * np.interp(fine, (0.7 * band[0], band[0], band[1], 1.1 * band[1]), (0, 1, 1, 0))
            )
            ** 2
        )
        taper = signal.get_window(("tukey", 2 * EDGE * strain.rate / count), count)
        spectrum = np.fft.rfft(strain.values * taper)
        return cls(strain, curve, np.fft.irfft(spectrum * passed * np.interp(fine, *curve), count))

    def segment(self, start: float, duration: int, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The strain, with time counted from `start`, and the PSD, at multiples of 1 / `duration`."""
        rate, inverse = self.strain.rate, np.interp(frequencies, *self.curve)
        first, size = round((start - self.strain.start) * rate), round(duration * rate)
        windowed = self.values[first : first + size] * signal.get_window(
            ("tukey", 2 * ROLL_OFF / duration), size
        )
        late = (self.strain.start - start) + first / rate
        spectrum = np.fft.rfft(windowed)[np.rint(frequencies * duration).astype(int)] / rate
        return spectrum * np.exp(-2j * np.pi * frequencies * late) / inverse, inverse**-2
