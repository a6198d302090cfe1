"""The error of a (2,2) mode, as ln(h / h_base), and how much of that error a detector would notice."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import lalsimulation
import numpy as np
from scipy.interpolate import CubicSpline

from phenomcal.waveform.base import SIGNAL_END, Base
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.interpolation import without_line
from phenomcal.waveform.overlap import Overlap
from phenomcal.waveform.spectrum import DISTANCE, Spectrum

MASSES = (30.0, 60.0, 120.0)
LOWEST_FREQUENCY = 15.0
"""Errors are judged at these total masses, under Advanced LIGO's design noise from this frequency."""


@cache
def _design_noise() -> np.ndarray:
    """Return ln f and ln PSD, to interpolate."""
    frequencies = np.geomspace(LOWEST_FREQUENCY, 1e4, 4000)
    return np.log([(f, lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(f)) for f in frequencies]).T


def design_whitening(frequencies: np.ndarray) -> np.ndarray:
    """Return one over Advanced LIGO's design amplitude spectral density, at these frequencies in Hz."""
    return np.exp(-np.interp(np.log(frequencies), *_design_noise()) / 2)


def whitening(mf: np.ndarray, total_mass: float) -> np.ndarray:
    """Return `design_whitening` at these Mf for a binary of this mass, and zero outside the band."""
    frequencies = mf / (total_mass * SOLAR_MASS_SECONDS)
    inside = (frequencies >= LOWEST_FREQUENCY) & (mf <= SIGNAL_END)
    return inside * design_whitening(frequencies)


def mismatch(spectrum: Spectrum, model: np.ndarray) -> float:
    """Return the mismatch at the best time and phase, as a geometric mean over `MASSES`."""
    whitened = ((spectrum.strain * (w := whitening(spectrum.mf, mass)), model * w) for mass in MASSES)
    each = [Overlap.between(replace(spectrum, strain=signal), other).mismatch for signal, other in whitened]
    return float(np.exp(np.mean(np.log(np.maximum(each, 1e-16)))))


def stock_strain(spectrum: Spectrum, base: Base) -> np.ndarray:
    """Return the base model's strain for the spectrum's binary and frequencies."""
    return base.face_on_strain(spectrum.frequencies, spectrum.binary, spectrum.total_mass, DISTANCE)


@dataclass(frozen=True, eq=False)
class Residual:
    """A spectrum divided by a base model's."""

    binary: Binary
    mf: np.ndarray
    amplitude: np.ndarray
    """|h_base|."""
    logarithm: np.ndarray
    """ln(h / h_base), with a continuous phase and at about the best time."""

    @classmethod
    def of(cls, spectrum: Spectrum, base: Base) -> Self:
        stock = stock_strain(spectrum, base)
        turn = np.unwrap(np.angle(Overlap.between(spectrum, stock).integrand))
        return cls(spectrum.binary, spectrum.mf, abs(stock), np.log(abs(spectrum.strain / stock)) + 1j * turn)

    def at(self, mf: np.ndarray) -> Self:
        """Interpolate to other Mf. Outside the band the logarithm is held, and the amplitude is Newtonian."""
        inside = np.clip(mf, self.mf[0], self.mf[-1])
        values = CubicSpline(self.mf, np.column_stack([np.log(self.amplitude), self.logarithm]))(inside)
        amplitude = np.exp(values[:, 0].real) * (mf / inside) ** (-7 / 6)
        return replace(self, mf=mf, amplitude=amplitude, logarithm=values[:, 1])

    def weights(self, *masses: float) -> np.ndarray:
        """Return each frequency's share of SNR², averaged over these total masses."""
        powers = [(self.amplitude * whitening(self.mf, mass)) ** 2 * np.gradient(self.mf) for mass in masses]
        return np.mean([power / power.sum() for power in powers], axis=0)

    def without_time_and_phase(self, curves: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return changes of ln h, along the last axis, less their best-fitting shift of time and phase."""
        return curves.real + 1j * without_line(curves.imag.T, self.mf, weights).T

    def projected(self, curves: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return changes of ln h as real vectors, less what time, phase and distance absorb.

        Half a vector's square is the mismatch that the change causes.
        """
        left = self.without_time_and_phase(curves, weights) - (curves.real @ weights)[..., None]
        left = left * np.sqrt(weights)
        return np.concatenate([left.real, left.imag], axis=-1)
