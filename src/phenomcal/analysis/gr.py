"""Tests of general relativity: how far β's flat prior should reach, from a linear recovery's width."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from bilby.core.prior import Uniform
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters

from phenomcal.calibration import ppe
from phenomcal.calibration.bilby_model import WaveformGenerator
from phenomcal.calibration.model import Model
from phenomcal.errors import InputError
from phenomcal.inference.problem import Problem
from phenomcal.inputs.priors import Range
from phenomcal.likelihood.linear import CHI_A_WIDTH, Linearised
from phenomcal.settings.ppe import ALLOWED
from phenomcal.waveform.base import SIGNAL_END
from phenomcal.waveform.basis import INSPIRAL_END
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.parts import Parts
from phenomcal.waveform.residual import Residual

REACH = 15.0
"""How far β's prior reaches, in linearised standard deviations. The true posterior has longer tails."""
MOST_WIDENING = 32.0
"""The largest factor by which β's range is widened, since it has no natural end."""
CHIRP_FACTOR = 2.0
"""The largest factor by which a test of GR takes the chirp mass from the fiducial one."""
LEAST_INSPIRAL_SNR = 1.0
_PRIOR_WIDTHS = (0.3, 0.1, 0.6, CHI_A_WIDTH)
"""The prior widths of ln 𝓜, η, χ_eff and χ_a, which matter where the data say little."""


class Widths(NamedTuple):
    beta: float
    log_chirp_mass: float
    inspiral_snr: float


def linear_widths(model: Model, binary: Binary, mf: np.ndarray, power: np.ndarray) -> Widths:
    """Return the linearised widths of β and ln 𝓜, and the inspiral's SNR. `power` is each bin's SNR²."""
    inspiral = mf < INSPIRAL_END
    if (snr := np.sqrt(power[inspiral].sum())) < LEAST_INSPIRAL_SNR or inspiral.sum() < 3:
        raise InputError(
            f"ppe_order tests the inspiral, below Mf = {INSPIRAL_END}, where this signal has an SNR of "
            f"{snr:.1f}. Start the band lower, or leave ppe_order out."
        )
    residual = Residual(binary, mf, np.sqrt(power), np.zeros(len(mf), complex))
    each = Linearised.of(residual, model).deviations(power / power.sum(), np.sqrt(power.sum()), _PRIOR_WIDTHS)
    sizes = dict(zip(model.correction.widths, each[len(_PRIOR_WIDTHS) :], strict=True))
    return Widths(float(sizes[ppe.BETA]), float(each[0]), float(snr))


def fiducial_widths(problem: Problem) -> Widths:
    """Return `linear_widths` for the fiducial waveform, as if all detectors had the same antenna pattern."""
    data, model, fiducial = problem.data, problem.model, problem.fiducial
    power = (abs(fiducial.face_on) ** 2 / data.psd).sum(axis=0)
    mf = data.frequencies * fiducial.total_mass * SOLAR_MASS_SECONDS
    return linear_widths(model, fiducial.binary, mf, power * (fiducial.snr**2 / power.sum()))


def tested_ranges(problem: Problem) -> tuple[Range, Range]:
    """Return the prior ranges of β and of the chirp mass, which is correlated with β near 0 PN.

    β's range holds both GR and the fiducial waveform.
    """
    fiducial, widths = problem.fiducial, fiducial_widths(problem)
    reach = REACH * min(problem.widening, MOST_WIDENING)
    beta, chirp_mass = fiducial.sizes.get(ppe.BETA, 0.0), fiducial.binary.chirp_mass(fiducial.total_mass)
    factor = math.exp(min(reach * widths.log_chirp_mass, math.log(CHIRP_FACTOR)))
    betas = min(beta, 0) - reach * widths.beta, max(beta, 0) + reach * widths.beta
    return betas, (chirp_mass / factor, chirp_mass * factor)


def beta_prior(low: float, high: float) -> Uniform:
    return Uniform(low, high, ppe.BETA, r"$\beta$")


def ppe_prior(likelihood: Any, parameters: Mapping[str, float]) -> Uniform:
    """A flat prior on the dimensionless `ppe_beta`, wide enough for its posterior.

    Args:
        likelihood: bilby's, with our generator and a `ppe_order` among its waveform arguments.
        parameters: Near the signal's, like the best sample of a run that assumed general relativity. They
            have bilby's names and units, and may be in the likelihood's own frame of sky and time.

    Examples:
        ```python
        options = {"waveform_approximant": "IMRPhenomXPHM", "ppe_order": -1}
        tested = phenomcal.WaveformGenerator(4, 1024, calibration="stock", waveform_arguments=options)
        beta_prior = phenomcal.ppe_prior(bilby.gw.GravitationalWaveTransient(detectors, tested), truth)
        ```
    """
    generator = likelihood.waveform_generator
    arguments = generator.waveform_arguments
    if arguments.get(ppe.ORDER) is None:
        raise InputError(f"the likelihood's waveform_arguments have no ppe_order. {ALLOWED}")
    if not isinstance(generator, WaveformGenerator):
        raise InputError("bilby's own generator ignores ppe_beta. Use phenomcal.WaveformGenerator")
    model = generator.model

    given, _ = convert_to_lal_binary_black_hole_parameters(dict(parameters))
    with suppress(KeyError):  # what is lacking is named below
        given |= likelihood.get_sky_frame_parameters(given)
    needed = ("mass_1", "mass_2", "a_1", "a_2", "luminosity_distance", "theta_jn", "ra", "dec", "psi")
    if missing := [name for name in (*needed, "geocent_time") if name not in given]:
        raise InputError(f"the parameters lack {', '.join(missing)}")
    (light, chi_2), (heavy, chi_1) = sorted(
        (given[f"mass_{n}"], given[f"a_{n}"] * np.cos(given.get(f"tilt_{n}", 0))) for n in (1, 2)
    )
    binary, total_mass = Binary(heavy / light, chi_1, chi_2), heavy + light
    frequencies = likelihood.interferometers[0].frequency_array
    face_on = model.base.face_on_strain(frequencies, binary, total_mass, given["luminosity_distance"])
    strain = Parts.inclined(binary, total_mass, frequencies, face_on, given["theta_jn"], 0.0).total()
    power = np.zeros(len(frequencies))
    for site in likelihood.interferometers:
        seen = abs(site.get_detector_response(strain, given))[site.frequency_mask]
        power[site.frequency_mask] += (
            4 / site.duration * seen**2 / site.power_spectral_density_array[site.frequency_mask]
        )
    mf = frequencies * total_mass * SOLAR_MASS_SECONDS
    used = (power > 0) & (mf < SIGNAL_END)
    reach = REACH * linear_widths(model, binary, mf[used], power[used]).beta
    return beta_prior(-reach, reach)
