"""From a training run to a calibration, with the record of how it was made."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phenomcal.calibration.gaussian import Gaussian
from phenomcal.calibration.provenance import Provenance, library_versions
from phenomcal.paper.training.best_fit import best_fit
from phenomcal.paper.training.chains import Chains
from phenomcal.paper.training.data import TrainingData
from phenomcal.settings.references import inspiral_end_frequency
from phenomcal.settings.training import Box, Training, training_snr
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS
from phenomcal.waveform.spectrum import Spectrum


def fit_calibration(
    spectra: Sequence[Spectrum],
    chains: Chains | None,
    *,
    reference: str,
    sigma_mm: float,
    training: Training,
    minimum_frequency: float,
    seed: int,
) -> tuple[Gaussian, dict[str, Any]]:
    """The Gaussian fitted to the chains, and its diagnostics. With no chains it is the Gauss–Newton fit."""
    data = TrainingData.of(spectra, sigma_mm, training, minimum_frequency)
    fit = best_fit(data)
    mean, cholesky = fit.mean, fit.cholesky
    diagnostics = {
        "training_snr": training_snr(sigma_mm, data.basis.dimension),
        "stock_distance_sigmas": np.linalg.norm(np.linalg.solve(cholesky, data.basis.stock - mean)),
    }
    if chains is not None:
        from phenomcal.paper.training.diagnostics import diagnose, fit_gaussian  # ArviZ is slow to import

        diagnostics |= diagnose(chains, mean, cholesky)
        mean, cholesky = fit_gaussian(chains.coefficients)

    lightest, *heavier = sorted(training.total_masses or (spectra[0].total_mass,))
    covered_from = min(spectrum.mf[0] for spectrum in spectra) / (lightest * SOLAR_MASS_SECONDS)
    provenance = Provenance(
        reference=reference,
        total_mass=lightest,
        further_masses=tuple(heavier),
        band=(max(minimum_frequency, round(covered_from, 6)), inspiral_end_frequency(lightest)),
        sigma_mm=sigma_mm,
        box=Box.around([spectrum.binary for spectrum in spectra]),
        waveforms=len(spectra),
        method="gauss-newton" if chains is None else "flowMC",
        time=training.time,
        seed=seed,
        versions=library_versions(),
    )
    return Gaussian(data.basis, mean, cholesky, provenance), diagnostics
