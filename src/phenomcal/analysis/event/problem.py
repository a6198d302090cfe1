"""The problem that a real event poses, and the directions that all its waveforms share."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from bilby.core.prior import PriorDict, Uniform

from phenomcal.analysis.gr import beta_prior, tested_ranges
from phenomcal.calibration.extra_terms import chosen_terms
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.model import Model
from phenomcal.calibration.ppe import BETA
from phenomcal.inference import smc
from phenomcal.inference.problem import Problem
from phenomcal.inference.space import Space
from phenomcal.inputs.priors import angle_priors, event_priors, spanning
from phenomcal.likelihood.coherent import ARRIVAL, FURTHEST_ARRIVAL, SOFTENING, Directions, Softened
from phenomcal.search.observation import Observation, chirp_range
from phenomcal.settings.engines import Fast

TIME_WINDOW = 0.2
DIRECTIONS = Fast(particles=2000, samples=12_000)
LOUD = 25.0
"""Above this SNR, an aligned trigger errs more by its lack of modes and precession than by the noise."""
UNSOFTENED_SNR = 12.0
"""With all modes, ln L is softened by this over the SNR: the louder a signal, the worse the aligned fit."""


def _priors(data: Observation, problem: Problem) -> PriorDict:
    """Only the part of the chirp mass's prior that is near the trigger."""
    chosen, tested = data.settings, {}
    factor = problem.widening * (max(data.trigger.snr / LOUD, 1) if data.all_modes else 1)
    chirp_mass = chirp_range(data.trigger, chosen, factor)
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
    seed, softening = (
        data.settings.seed,
        max(data.all_modes * (1 - UNSOFTENED_SNR / data.trigger.snr), SOFTENING),
    )
    likelihood = Softened.of(event_problem(data, None).fast_likelihood, softening)
    priors = PriorDict(angle_priors() | {ARRIVAL: Uniform(-FURTHEST_ARRIVAL, FURTHEST_ARRIVAL)})
    network, frame = likelihood.fast.network.along(*np.resize(np.argsort(-abs(data.trigger.snrs)), 2))
    turned = likelihood._replace(fast=replace(likelihood.fast, network=network))
    samples = smc.sample(turned, priors, DIRECTIONS, seed).samples
    rows = samples.rows.sample(frac=1, random_state=seed)
    points, chains = frame.out_of(Space.of(priors).points(rows)), rows.index.to_numpy() % DIRECTIONS.particles
    log_mean = samples.log_evidence + np.log(2 * FURTHEST_ARRIVAL / TIME_WINDOW)
    return Directions(likelihood, points, log_mean, chains, frame)
