"""The training set as the likelihood sees it: overlaps with the stock model, and shares of the SNR."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from phenomcal.settings.training import SIGMA_MM_RANGE, Training, training_snr
from phenomcal.waveform.basis import BASES, PhaseBasis, shapes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS
from phenomcal.waveform.interpolation import line_fit
from phenomcal.waveform.overlap import Overlap
from phenomcal.waveform.spectrum import Spectrum


def at_all_masses(spectrum: Spectrum, settings: Training, minimum_frequency: float) -> list[Overlap]:
    """An overlap for each training mass. In flat noise, a heavier binary just loses the waveform's start."""
    masses = settings.total_masses or (spectrum.total_mass,)
    return [
        Overlap.with_stock(spectrum.above(mass * SOLAR_MASS_SECONDS * minimum_frequency)) for mass in masses
    ]


@dataclass(frozen=True, eq=False)
class TrainingData:
    basis: PhaseBasis
    overlaps: Sequence[Overlap]
    snrs: np.ndarray
    fixed_time: bool = False
    """Hold each t_c where it aligns the stock model with the reference, in place of marginalising it."""

    @classmethod
    def of(
        cls, spectra: Sequence[Spectrum], sigma_mm: float, settings: Training, minimum_frequency: float
    ) -> Self:
        """Waveforms share the SNR equally (Eq. 3.12), except that one with its own σ_MM is weighted by it."""
        basis, overlaps, sigmas = BASES[settings.basis], [], []
        for spectrum in spectra:
            parts = at_all_masses(spectrum, settings, minimum_frequency)
            own = sigma_mm if math.isnan(spectrum.sigma_mm) else max(spectrum.sigma_mm, SIGMA_MM_RANGE[0])
            overlaps += parts
            sigmas += [own] * len(parts)
        snrs = np.array([training_snr(sigma, basis.dimension) for sigma in sigmas]) / math.sqrt(len(sigmas))
        return cls(basis, overlaps, snrs, settings.time == "fixed")

    def nuisance(self, overlap: Overlap, phases: np.ndarray) -> np.ndarray:
        """The offset and the slope in Mf that the free phase and time take out of `phases`."""
        weights = abs(overlap.integrand)
        if self.fixed_time:
            offset = weights @ phases / weights.sum()
            return np.stack([offset, np.zeros_like(offset)])
        return line_fit(overlap.mf, weights) @ phases

    def visible_shapes(self, overlap: Overlap, mf: np.ndarray) -> np.ndarray:
        """The shapes at `mf`, less what the free phase and time absorb."""
        offset, slope = self.nuisance(overlap, shapes(overlap.mf))
        return shapes(mf) - offset - np.outer(mf, slope)
