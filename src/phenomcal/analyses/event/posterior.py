"""One event's posterior under the original or the aware model."""

import time
import warnings
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict, Uniform
from bilby.core.result import Result

from phenomcal.analyses.gr import beta_prior, tested_ranges
from phenomcal.analyses.results import as_result
from phenomcal.calibration.extra_terms import chosen_terms
from phenomcal.calibration.interface import Calibration, ExtrapolationWarning, binary_of
from phenomcal.calibration.model import Model
from phenomcal.calibration.ppe import BETA
from phenomcal.data.observation import Observation, chirp_range
from phenomcal.data.priors import angle_priors, event_priors, spanning
from phenomcal.likelihood.coherent import ARRIVAL, FURTHEST_ARRIVAL, CoherentLikelihood, Directions, Softened
from phenomcal.sampling import smc
from phenomcal.sampling.driver import settled
from phenomcal.sampling.problem import CHECKED_SAMPLES, Problem
from phenomcal.sampling.samples import Run
from phenomcal.sampling.space import Space
from phenomcal.settings.engines import Fast

TIME_WINDOW = 0.2
DIRECTIONS, WHILE_SAMPLING = Fast(particles=1000, samples=4000), 250
"""How the directions are drawn, and how many of them the sampler's likelihood uses."""
CORRELATION = 0.08
"""Between samples. Completing one costs more than the few steps that make it independent."""


def _priors(data: Observation, problem: Problem) -> PriorDict:
    """Only the part of the chirp mass's prior that is near the trigger."""
    chosen, tested = data.settings, {}
    chirp_mass = chirp_range(data.trigger, chosen, problem.widening)
    if chosen.ppe_order is not None:
        (beta, wider), largest = tested_ranges(problem), chosen.largest_beta
        tested[BETA] = beta_prior(*(-largest, largest) if largest else beta)
        chirp_mass = spanning(chirp_mass, np.clip(wider, *chosen.chirp_mass).tolist())
    return PriorDict(event_priors(chosen, chirp_mass, problem.model.calibration) | tested)


def event_problem(data: Observation, calibration: Calibration | None) -> Problem:
    """Without a calibration, the model is the original one."""
    model, priors = Model(data.base, calibration, chosen_terms(dict(data.settings))), partial(_priors, data)
    return Problem(data, model, data.fiducial, priors, data.settings.luminosity_distance, TIME_WINDOW)


@lru_cache(maxsize=1)
def _directions(data: Observation) -> Directions:
    """Both models share them, so that their error does not pass for a shift."""
    likelihood, seed = Softened.of(event_problem(data, None).fast_likelihood), data.settings.seed
    priors = PriorDict(angle_priors() | {ARRIVAL: Uniform(-FURTHEST_ARRIVAL, FURTHEST_ARRIVAL)})
    samples = smc.sample(likelihood, priors, DIRECTIONS, seed, CORRELATION).samples
    points = Space.of(priors).points(samples.rows.sample(frac=1, random_state=seed))
    return Directions.of(likelihood, points, samples.log_evidence)


def _attempt(data: Observation, problem: Problem) -> tuple[Run, pd.DataFrame, float]:
    settings, directions, rng = data.settings, _directions(data), np.random.default_rng(data.settings.seed)
    likelihood = CoherentLikelihood.of(problem.fast_likelihood, directions, WHILE_SAMPLING)
    priors = PriorDict({name: prior for name, prior in problem.priors.items() if name not in angle_priors()})
    run = smc.sample(likelihood, priors, settings.fast, settings.seed, final=CORRELATION)
    restored, log_ratios = likelihood.restored(Space.of(priors).points(run.samples.rows), directions, rng)
    samples = run.samples.assign(**restored).reweighted(log_ratios).resampled(len(log_ratios), rng)
    plain, checked = problem.plain_likelihood(), samples.rows[:CHECKED_SAMPLES].to_dict("records")
    error = max(abs(plain.log_likelihood_ratio(row) - row["log_likelihood"]) for row in checked)
    return run._replace(samples=samples), samples.rows, float(error)


def analyse(data: Observation, calibration: Calibration | None) -> Result:
    """Without a calibration, the model is the original one."""
    started, advice = time.perf_counter(), "as a glitch's does: narrow the priors or the band"
    problem, run, error = settled(event_problem(data, calibration), partial(_attempt, data), advice)
    record = {"base": data.base.name, "likelihood_error": error, "settings": data.settings.model_dump_json()}
    record |= {"detectors": ",".join(data.detectors), "duration": data.duration}
    result = as_result(
        problem, run, record | {"band": data.frequencies[[0, -1]]}, data.settings.seed, started
    )
    result.posterior["chi_eff"] = binary_of(result.posterior).chi_eff
    return result


def best_fit(data: Observation, calibration: Calibration | None, result: Result) -> np.ndarray:
    """The likeliest sample's signal, like `data.strain`."""
    best = result.posterior.loc[result.posterior["log_likelihood"].idxmax()].to_dict()
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        strain = event_problem(data, calibration).waveform_generator().frequency_domain_strain(best)
    return np.array([site.get_detector_response(strain, best)[data.bins] for site in data.interferometers()])
