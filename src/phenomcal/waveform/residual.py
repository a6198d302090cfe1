"""A waveform's complex logarithm over a base model's, and how much of it a detector would notice."""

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
    frequencies = np.geomspace(LOWEST_FREQUENCY, 1e4, 4000)
    return np.log([(f, lalsimulation.SimNoisePSDaLIGOZeroDetHighPower(f)) for f in frequencies]).T


def design_whitening(frequencies: np.ndarray) -> np.ndarray:
    """One over the noise's amplitude."""
    return np.exp(-np.interp(np.log(frequencies), *_design_noise()) / 2)


def whitening(mf: np.ndarray, total_mass: float) -> np.ndarray:
    """The same at these Mf, and zero outside the band."""
    frequencies = mf / (total_mass * SOLAR_MASS_SECONDS)
    inside = (frequencies >= LOWEST_FREQUENCY) & (mf <= SIGNAL_END)
    return inside * design_whitening(frequencies)


def mismatch(spectrum: Spectrum, model: np.ndarray) -> float:
    """At the best time and phase: the geometric mean over `MASSES`."""
    whitened = ((spectrum.strain * (w := whitening(spectrum.mf, mass)), model * w) for mass in MASSES)
    each = [Overlap.between(replace(spectrum, strain=signal), other).mismatch for signal, other in whitened]
    return float(np.exp(np.mean(np.log(np.maximum(each, 1e-16)))))


def stock_strain(spectrum: Spectrum, base: Base) -> np.ndarray:
    return base.face_on_strain(spectrum.frequencies, spectrum.binary, spectrum.total_mass, DISTANCE)


@dataclass(frozen=True, eq=False)
class Residual:
    binary: Binary
    mf: np.ndarray
    amplitude: np.ndarray
    """The base model's."""
    logarithm: np.ndarray
    """ln(h / h_base), with a continuous phase and at about the best time."""

    @classmethod
    def of(cls, spectrum: Spectrum, base: Base) -> Self:
        stock = stock_strain(spectrum, base)
        turn = np.unwrap(np.angle(Overlap.between(spectrum, stock).integrand))
        return cls(spectrum.binary, spectrum.mf, abs(stock), np.log(abs(spectrum.strain / stock)) + 1j * turn)

    def at(self, mf: np.ndarray) -> Self:
        """At other frequencies. Beyond its own band it is held, and its amplitude is a Newtonian chirp's."""
        inside = np.clip(mf, self.mf[0], self.mf[-1])
        values = CubicSpline(self.mf, np.column_stack([np.log(self.amplitude), self.logarithm]))(inside)
        return type(self)(
            self.binary, mf, np.exp(values[:, 0].real) * (mf / inside) ** (-7 / 6), values[:, 1]
        )

    def weights(self, *masses: float) -> np.ndarray:
        """Each frequency's share of SNR², averaged over these total masses."""
        powers = [(self.amplitude * whitening(self.mf, mass)) ** 2 * np.gradient(self.mf) for mass in masses]
        return np.mean([power / power.sum() for power in powers], axis=0)

    def timeless(self, curves: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Curves along the last axis, less their best time and phase."""
        return curves.real + 1j * without_line(curves.imag.T, self.mf, weights).T

    def visible(self, curves: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Curves as real vectors, less the best time, phase and distance. Half of |vector|² is a mismatch."""
        left = (self.timeless(curves, weights) - (curves.real @ weights)[..., None]) * np.sqrt(weights)
        return np.concatenate([left.real, left.imag], axis=-1)
