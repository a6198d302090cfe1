"""The problem that a simulated signal poses."""

from functools import partial

from bilby.core.prior import PriorDict

from phenomcal.analysis.gr import beta_prior, tested_ranges
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.ppe import BETA
from phenomcal.inference.problem import Problem
from phenomcal.inputs.priors import spanning
from phenomcal.paper.injections.data import InjectedData, model_of, sampled_priors
from phenomcal.search.matched_filter import MatchedFilter
from phenomcal.search.observation import Observation
from phenomcal.settings.engines import Fast
from phenomcal.settings.events import Event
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


def as_event(data: InjectedData, fast: Fast, seed: int) -> Observation:
    """A signal with all modes is analysed as a real one is, but for the search, which starts at the truth."""
    given, base = data.settings, model_of(data.settings, None).base
    chosen = given.priors.model_dump(include={"mass_ratio", "luminosity_distance"})
    chosen |= {"chirp_mass": given.chirp_mass_range, "largest_spin": given.priors.chi[1], "band": given.band}
    chosen |= {"time": given.geocent_time, "reference_frequency": data.truth["reference_frequency"]}
    settings = Event().model_copy(update=chosen | {"ppe_order": given.ppe_order, "fast": fast, "seed": seed})
    search = MatchedFilter.of(data, base, settings, given.geocent_time)
    trigger = search.refined(search(data.truth["chirp_mass"], given.binary), 200)
    segment = data.detectors, data.start_time, data.duration, data.frequencies, data.strain, data.psd
    return Observation(*segment, base, settings, trigger, all_modes=True)
