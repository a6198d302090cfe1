"""Full recoveries of simulations, as a check on the linear ones."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.model import Model
from phenomcal.errors import InputError
from phenomcal.likelihood.linear import HALF_WIDTH, PARAMETERS, Linearised
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.settings.injections import Injection, NoiseCurve, Priors
from phenomcal.training.binaries import binary_numbers
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.residual import LOWEST_FREQUENCY, MASSES, Residual
from phenomcal.waveform.spectrum import Spectrum

TOTAL_MASS = MASSES[1]
NOISE_CURVES = {"H1": NoiseCurve(psd="aLIGO_ZERO_DET_high_P_psd.txt")}
SAMPLED = ("chirp_mass", "mass_ratio", "chi_1", "chi_2")
_SMALLEST_Q = 1.1
"""Nearer to equal masses, the prior's edge cuts the posterior, which no linear recovery describes."""


def chosen(simulations: Sequence[Spectrum], rank: int) -> int:
    """The index of a simulation to recover. They are taken in the catalogue's order, each binary once."""
    numbers = binary_numbers([spectrum.binary for spectrum in simulations])
    suited = [i for i in np.unique(numbers) if simulations[i].binary.q >= _SMALLEST_Q]
    if rank >= len(suited):
        raise InputError(
            f"Only {len(suited)} of the simulations' binaries have q of {_SMALLEST_Q} or more. "
            f"Set whole_signal.recoveries to {len(suited)} or fewer."
        )
    return int(suited[rank])


def injection(spectrum: Spectrum, file: str, base: str, snr: float) -> Injection:
    """The simulation's injection, set up as a linear recovery assumes: one detector, and known angles."""
    start = max(spectrum.mf[0] / (TOTAL_MASS * SOLAR_MASS_SECONDS), LOWEST_FREQUENCY)
    priors = Priors(
        mass_ratio=(0.03, 1), luminosity_distance=(1, 1200), fixed=("ra", "dec", "theta_jn", "psi")
    )
    given = dict(zip(("q", "chi_1", "chi_2"), spectrum.binary, strict=True))
    return Injection.model_validate(
        given
        | {"simulation": file, "base": base, "total_mass": TOTAL_MASS, "snr": snr, "priors": priors}
        | {"minimum_frequency": math.ceil(8 * start) / 8, "detectors": tuple(NOISE_CURVES)}
    )


def _derived(sampled: Mapping[str, float] | pd.DataFrame) -> dict[str, np.ndarray]:
    chirp_mass, mass_ratio, *spins = (np.asarray(sampled[name]) for name in SAMPLED)
    binary = Binary(1 / mass_ratio, *spins)
    return dict(zip(PARAMETERS, (chirp_mass, binary.eta, binary.chi_eff), strict=True))


def compared(spectrum: Spectrum, calibration: Calibration, recovery: Recovery) -> pd.DataFrame:
    """A row for each parameter. Biases are in the recovery's own standard deviations."""
    model, snr, base = recovery.record["model"], recovery.truth["network_snr"], calibration.base
    linear = Linearised.of(
        Residual.of(spectrum, base), Model(base, calibration if model == "aware" else None)
    )
    (biases,), (sigmas,) = linear.recovery(TOTAL_MASS).recover([snr])
    truth, posterior, rows = _derived(recovery.truth), _derived(recovery.posterior), []
    for (name, samples), bias, sigma in zip(posterior.items(), biases, sigmas, strict=True):
        low, median, high = np.percentile(samples - truth[name], (5, 50, 95))
        rows.append(
            {"label": spectrum.label, "snr": round(snr), "model": model, "parameter": name}
            | {"bias": median / samples.std(), "linear_bias": bias / sigma}
            | {"sigma": samples.std(), "linear_sigma": sigma}
            | {"holds": low < 0 < high, "linear_holds": abs(bias) < HALF_WIDTH * sigma}
        )
    return pd.DataFrame(rows)
