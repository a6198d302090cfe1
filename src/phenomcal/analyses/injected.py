"""The problem that a simulated signal poses."""

from functools import partial

from bilby.core.prior import PriorDict

from phenomcal.analyses.gr import beta_prior, tested_ranges
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.ppe import BETA
from phenomcal.data.injection import InjectedData, model_of
from phenomcal.data.priors import sampled_priors, spanning
from phenomcal.sampling.problem import Problem
from phenomcal.settings.injections import Injection


def _priors(settings: Injection, problem: Problem) -> PriorDict:
    if settings.ppe_order is None:
        return sampled_priors(settings, problem.model.calibration)
    (beta, chirp_mass), given = tested_ranges(problem), settings.priors
    wider = given.chirp_mass or spanning(chirp_mass, settings.chirp_mass_range)
    priors = sampled_priors(settings.with_priors(chirp_mass=wider), problem.model.calibration)
    priors[BETA] = beta_prior(*given.ppe_beta or beta)
    return priors


def injection_problem(data: InjectedData, calibration: Calibration | None) -> Problem:
    """Without a calibration, the model is the original one."""
    model, given = model_of(data.settings, calibration), data.settings.priors
    priors = partial(_priors, data.settings)
    return Problem(data, model, data.fiducial, priors, given.luminosity_distance, given.time_window)
