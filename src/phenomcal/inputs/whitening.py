"""A detector's noise curve from its own data, and segments that its lines do not leak into.

The whole stretch is whitened first, and the segment is cut from that. A window on the coloured data would
spread seismic noise and lines across the band.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg, signal

from phenomcal.errors import InputError
from phenomcal.inputs.noise import power_spectrum
from phenomcal.inputs.strain import Strain
from phenomcal.settings.injections import NoiseCurve

FEWEST_SECONDS = 12.0
"""How much data away from the event an estimate of the noise curve needs."""
EDGE = 1.0
"""Seconds at each end of a stretch that are tapered."""
ROLL_OFF = 0.25
LOUDEST = 1.3
"""A piece with this much of the usual whitened power holds a glitch, and is left out of the noise curve."""
_FINE_STEP = 1 / 128
"""The frequency step of the longest segment, in Hz."""
_OUT_OF_BAND = 1e12
"""The factor on a detector's noise below its own band. It is finite, so that it can be interpolated."""


def estimate_psd(
    strain: Strain, avoided: tuple[float, float], band: tuple[float, float]
) -> tuple[np.ndarray, int]:
    """Frequencies and PSD, as Welch's mean over pieces outside the `avoided` times; and how many pieces."""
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
    quiet = loudness < LOUDEST * np.median(loudness)
    return np.stack([frequencies, powers[:, quiet].mean(axis=1)]), int(quiet.sum())


def _given_psd(detector: str, curve: NoiseCurve, band: tuple[float, float]) -> np.ndarray:
    """Frequencies and PSD, which is linear between the file's rows, as bilby has it.

    The grid is made finer because whitening interpolates 1/ASD, which would narrow a line of one row.
    """
    rows = power_spectrum(detector, curve, band)
    frequencies = np.union1d(rows[0], np.arange(*band, _FINE_STEP))
    return np.stack([frequencies, np.interp(frequencies, *rows)])


def in_hole(whitened: np.ndarray, response: np.ndarray, hole: np.ndarray) -> np.ndarray:
    """The part of a whitened series that any strain at the samples `hole` could give, however loud.

    Taking it away is inpainting (Zackay et al. 2021, arXiv:1908.05644). `response` is the whitening filter.
    """
    count, response = len(whitened), response / response.max()
    overlaps = np.fft.irfft(response**2, count)[: len(hole)]
    overlaps[0] *= 1 + 1e-5  # the band's limits leave the matrix singular
    filling = np.zeros(count)
    filling[hole] = linalg.solve_toeplitz(
        overlaps, np.fft.irfft(response * np.fft.rfft(whitened), count)[hole]
    )
    return np.fft.irfft(response * np.fft.rfft(filling), count)


def _response(strain: Strain, curve: np.ndarray, band: tuple[float, float]) -> np.ndarray:
    """The whitening filter: 1/ASD, tapered to zero outside the band."""
    fine = np.fft.rfftfreq(len(strain.values), 1 / strain.rate)
    ramps = np.interp(fine, (0.7 * band[0], band[0], band[1], 1.1 * band[1]), (0, 1, 1, 0))
    return np.sin(np.pi / 2 * ramps) ** 2 * np.interp(fine, *curve)


@dataclass(frozen=True, eq=False)
class Whitened:
    strain: Strain
    curve: np.ndarray
    """Frequencies and 1/ASD."""
    values: np.ndarray
    band: tuple[float, float]
    inflation: float
    """The factor by which the scatter of an estimated curve raises the SNR² of noise."""

    @classmethod
    def of(
        cls, strain: Strain, given: NoiseCurve | None, avoided: tuple[float, float], band: tuple[float, float]
    ) -> Self:
        """Whiten by the `given` curve, or an estimate. The curve and the strain must cover the band."""
        if given:
            (frequencies, psd), inflation = _given_psd(strain.detector, given, band), 1.0
        else:
            (frequencies, psd), pieces = estimate_psd(strain, avoided, band)
            inflation = 1 + 3 / pieces  # 2 over the number of independent pieces
        curve, count = np.stack([frequencies, psd**-0.5]), len(strain.values)
        taper = signal.get_window(("tukey", 2 * EDGE * strain.rate / count), count)
        values = np.fft.irfft(np.fft.rfft(strain.values * taper) * _response(strain, curve, band), count)
        return cls(strain, curve, values, band, inflation)

    def gated(self, start: float, end: float) -> Self:
        strain = self.strain
        hole = np.arange(*(round((time - strain.start) * strain.rate) for time in (start, end)))
        if not len(hole := hole[(hole >= 0) & (hole < len(self.values))]):
            raise InputError(
                f"The gate from GPS {start:.3f} to {end:.3f} misses {strain.detector}'s data, which cover "
                f"{strain.start:.0f} to {strain.end:.0f}."
            )
        response = _response(strain, self.curve, self.band)
        return replace(self, values=self.values - in_hole(self.values, response, hole))

    def segment(self, start: float, duration: int, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The strain, with time counted from `start`, and the PSD, at multiples of 1 / `duration`."""
        rate, inverse = self.strain.rate, np.interp(frequencies, *self.curve)
        first, size = round((start - self.strain.start) * rate), round(duration * rate)
        windowed = self.values[first : first + size] * signal.get_window(
            ("tukey", 2 * ROLL_OFF / duration), size
        )
        late, heard = (self.strain.start - start) + first / rate, frequencies >= self.band[0]
        spectrum = np.fft.rfft(windowed)[np.rint(frequencies * duration).astype(int)] / rate
        strain = heard * spectrum * np.exp(-2j * np.pi * frequencies * late) / inverse
        return strain, np.where(heard, 1, _OUT_OF_BAND) / inverse**2
