"""Precessing signals in Gaussian noise, each with a draw of the IMRPhenomXPHM calibration's error."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import bilby
import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal, norm

import phenomcal

TIME = 1126259642.413
BINARIES = {
    "mild": {"mass_1": 36, "mass_2": 29, "a_1": 0.4, "tilt_1": 1.0, "theta_jn": 0.6},
    "unequal": {"mass_1": 45, "mass_2": 15, "a_1": 0.5, "tilt_1": 1.0, "theta_jn": 1.0},
    "strong": {"mass_1": 64, "mass_2": 16, "a_1": 0.9, "tilt_1": 1.6, "theta_jn": 1.2},
    "extreme": {"mass_1": 108, "mass_2": 12, "a_1": 0.9, "tilt_1": 2.0, "theta_jn": 1.4},
}
_SHARED = {"a_2": 0.3, "tilt_2": 2.0, "phi_12": 0.5, "phi_jl": 2.0, "phase": 1.0, "luminosity_distance": 100}
_SHARED |= {"ra": 1.375, "dec": -1.2108, "psi": 2.659, "geocent_time": TIME}


def parameters(binary: str) -> dict[str, float]:
    return {name: float(value) for name, value in (BINARIES[binary] | _SHARED).items()}


def observed(
    binary: str,
    snr: float,
    flags: Mapping[str, Any],
    seed: int = 1,
    segment: tuple[int, int] = (4, 1024),
    **options: Any,
) -> tuple[bilby.Likelihood, bilby.Likelihood, dict[str, float]]:
    """bilby's likelihood with the stock model, the same with the normals as parameters, and the binary.

    `segment` is the duration and the sampling frequency.
    """
    calibration, rng = phenomcal.Calibration.load("IMRPhenomXPHM"), np.random.default_rng(seed)
    arguments = {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 20.0, **flags}
    start = TIME + 1 - segment[0]
    given = *segment, start, bilby.gw.source.lal_binary_black_hole
    stock = bilby.gw.WaveformGenerator(*given, waveform_arguments=arguments)
    aware = phenomcal.WaveformGenerator(*given, waveform_arguments=arguments, calibration=calibration)
    truth = parameters(binary)
    sites, normals = bilby.gw.detector.InterferometerList(["H1", "L1"]), calibration.normals
    bilby.core.utils.random.seed(seed)
    sites.set_strain_data_from_power_spectral_densities(*segment[::-1], start)
    strain = aware.frequency_domain_strain(truth | {name: rng.normal() for name in normals})
    signals = [site.get_detector_response(strain, truth) for site in sites]
    gain = snr / np.sqrt(
        sum(site.optimal_snr_squared(h).real for site, h in zip(sites, signals, strict=True))
    )
    for site, signal in zip(sites, signals, strict=True):
        site.frequency_domain_strain = site.frequency_domain_strain + gain * signal
    truth["luminosity_distance"] /= gain
    plain, sampling = (
        bilby.gw.GravitationalWaveTransient(sites, each, **deepcopy(options)) for each in (stock, aware)
    )
    return plain, sampling, truth


def integral_error(
    stock: bilby.Likelihood, sampling: bilby.Likelihood, point: dict[str, float], draws: int
) -> tuple[float, float]:
    """`marginalize`'s ln L less that of importance sampling through plain bilby, and the latter's error."""
    ours = phenomcal.marginalize(stock, "IMRPhenomXPHM")
    peak, names = ours._peak(point), ours.calibration.normals  # any proposal would do
    offsets = np.random.default_rng(1).standard_normal((draws // 2, len(names)))
    pairs = peak.position + np.array([offsets, -offsets]) @ peak.root.T
    proposal = multivariate_normal(peak.position, peak.root @ peak.root.T)
    rows = [point | dict(zip(names, z, strict=True)) for z in np.concatenate(pairs)]
    logs = np.reshape([sampling.log_likelihood_ratio(row) for row in rows], (2, -1))
    logs += norm.logpdf(pairs).sum(axis=-1) - proposal.logpdf(pairs) - ours.log_likelihood_ratio(point)
    weights = np.exp(logs).mean(axis=0)
    return -np.log(weights.mean()), weights.std() / weights.mean() / np.sqrt(len(weights))


def fisher_matrix(likelihood: bilby.Likelihood, point: dict[str, float], steps: pd.Series) -> np.ndarray:
    """Of the parameters that `steps` names, in units of those steps."""

    def whitened(name: str, step: float) -> np.ndarray:
        moved = point | {name: point[name] + step}
        strain = likelihood.waveform_generator.frequency_domain_strain(moved)
        return np.concatenate(
            [
                (site.get_detector_response(strain, moved) / site.amplitude_spectral_density_array)[
                    site.frequency_mask
                ]
                for site in likelihood.interferometers
            ]
        )

    slopes = np.array([(whitened(name, step) - whitened(name, -step)) / 2 for name, step in steps.items()])
    return 4 / likelihood.interferometers.duration * (slopes @ slopes.conj().T).real


def fisher_covariance(likelihood: bilby.Likelihood, point: dict[str, float], steps: pd.Series) -> np.ndarray:
    return np.linalg.inv(fisher_matrix(likelihood, point, steps)) * np.outer(steps, steps)
