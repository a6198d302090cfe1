"""The problem that a real event poses, and the directions that all its waveforms share."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from bilby.core.prior import PriorDict, Uniform

from phenomcal.analyses.gr import beta_prior, tested_ranges
from phenomcal.calibration.extra_terms import chosen_terms
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.model import Model
from phenomcal.calibration.ppe import BETA
from phenomcal.data.observation import Observation, chirp_range
from phenomcal.data.priors import angle_priors, event_priors, spanning
from phenomcal.likelihood.coherent import ARRIVAL, FURTHEST_ARRIVAL, SOFTENING, Directions, Softened
from phenomcal.sampling import smc
from phenomcal.sampling.problem import Problem
from phenomcal.sampling.space import Space
from phenomcal.settings.engines import Fast

TIME_WINDOW = 0.2
CORRELATION = 0.08
"""Between samples. Completing one costs more than the few steps that make it independent."""
DIRECTIONS, DIRECTIONS_OF_ALL_MODES = Fast(particles=1000, samples=4000), Fast(particles=1000, samples=12_000)
UNSOFTENED_SNR = 12.0
"""With all modes the likelihood keeps this over the SNR of its ln L, as a loud signal shows up the aligned fit."""


def _priors(data: Observation, problem: Problem) -> PriorDict:
    """Only the part of the chirp mass's prior that is near the trigger."""
    chosen, tested = data.settings, {}
    chirp_mass = chirp_range(data.trigger, chosen, problem.widening)
    if chosen.ppe_order is not None:
        (beta, wider), largest = tested_ranges(problem), chosen.largest_beta
        tested[BETA] = beta_prior(*(-largest, largest) if largest else beta)
        chirp_mass = spanning(chirp_mass, np.clip(wider, *chosen.chirp_mass).tolist())
    return PriorDict(event_priors(chosen, chirp_mass, problem.model.calibration, data.all_modes) | tested)


def event_problem(data: Observation, calibration: Calibration | None) -> Problem:
    """Without a calibration, the model is the original one."""
    settings = data.settings
    model = Model(data.base, calibration, chosen_terms(dict(settings)), arguments=data.waveform_arguments)
    return Problem(
        data, model, data.fiducial, partial(_priors, data), settings.luminosity_distance, TIME_WINDOW
    )


@lru_cache(maxsize=1)
def directions(data: Observation) -> Directions:
    """Both models share them, so that their error does not pass for a shift."""
    softening, count, seed = SOFTENING, DIRECTIONS, data.settings.seed
    if data.all_modes:
        softening, count = max(1 - UNSOFTENED_SNR / data.trigger.snr, SOFTENING), DIRECTIONS_OF_ALL_MODES
    likelihood = Softened.of(event_problem(data, None).fast_likelihood, softening)
    priors = PriorDict(angle_priors() | {ARRIVAL: Uniform(-FURTHEST_ARRIVAL, FURTHEST_ARRIVAL)})
    network, back = likelihood.fast.network.along(*np.resize(np.argsort(-abs(data.trigger.snrs)), 2))
    turned = likelihood._replace(fast=replace(likelihood.fast, network=network))
    samples = smc.sample(turned, priors, count, seed, CORRELATION).samples
    points = back(Space.of(priors).points(samples.rows.sample(frac=1, random_state=seed)))
    return Directions.of(likelihood, points, samples.log_evidence, samples.fewest_effective / count.samples)
