"""One recovery of a signal in zero noise gives its posterior at every lower SNR too.

There ln L grows almost as SNR², so tempering passes close to each quieter posterior on its way. Importance
weights under the quieter signal's own likelihood make up the rest. Nothing is linearised.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict

from phenomcal.calibration.interface import Calibration
from phenomcal.inference.driver import settled
from phenomcal.inference.problem import CHECKED_SAMPLES, Problem
from phenomcal.inference.samplers import smc
from phenomcal.inference.samples import Run, Samples
from phenomcal.likelihood.batches import in_batches
from phenomcal.likelihood.fast import FastLikelihood, Maximum
from phenomcal.paper.injections.data import InjectedData
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.paper.injections.recovery import ADVICE
from phenomcal.settings.engines import Fast
from phenomcal.waveform.precision import jax

COLDEST = 1.3
"""Particles are used up to this multiple of a posterior's inverse temperature. Colder ones miss its tails."""
LEAST_EFFICIENCY = 0.2
"""A temperature's particles are used if their weights are at least this efficient, relative to the best."""


class Quieter(NamedTuple):
    snr: float
    samples: pd.DataFrame
    priors: PriorDict
    effective_samples: float
    """Counted as if each temperature's particles were independent."""


def at_snr(data: InjectedData, snr: float) -> InjectedData:
    """The same signal in zero noise, from another distance."""
    scale = snr / data.truth["network_snr"]
    truth = data.truth | {
        "network_snr": snr,
        "luminosity_distance": data.truth["luminosity_distance"] / scale,
    }
    settings = data.settings.model_copy(update={"snr": snr, "luminosity_distance": None})
    return replace(
        data, settings=settings, truth=truth, face_on=scale * data.face_on, strain=scale * data.strain
    )


@jax.jit
def _scaled(likelihood: FastLikelihood, scale: float, peaks: Maximum) -> jax.Array:
    """The marginalised ln L at each of the `peaks`, for the signal multiplied by `scale`."""
    quieter = replace(likelihood, snr=scale * likelihood.snr)
    return jax.vmap(quieter.log_marginal)(
        peaks._replace(snr=scale * peaks.snr, time_width=peaks.time_width / scale)
    )


def _from_tempering(problem: Problem, run: Run, snrs: Sequence[float], seed: int) -> list[Quieter]:
    """The posterior at each SNR, from the run's temperatures in proportion to their effective samples."""
    path = [(each, rows, *problem.evaluate(rows)) for each, rows in (*run.path, (1, run.samples.rows))]
    posteriors = []
    for snr in snrs:
        scale = snr / problem.fiducial.snr
        quiet = partial(in_batches, partial(_scaled, problem.fast_likelihood, scale))
        parts = [
            Samples.independent(rows).reweighted(quiet(peaks) - temperature * loud)
            for temperature, rows, loud, peaks in path
            if temperature <= COLDEST * scale**2
        ]
        least = LEAST_EFFICIENCY * max(part.efficiency for part in parts)
        pool = Samples.pooled([part for part in parts if part.efficiency >= least])
        rows = pool.resampled(len(run.samples.rows), np.random.default_rng(seed)).rows
        posteriors.append(Quieter(snr, rows, problem.priors, pool.fewest_effective))
    return posteriors


def quieter_posteriors(
    data: InjectedData, calibration: Calibration | None, settings: Fast, seed: int, snrs: Sequence[float]
) -> list[Quieter]:
    """The posteriors in increasing SNR, all with the quietest one's priors. ln L is checked at both ends."""
    assert data.settings.noise == "zero"
    quiet, loud = (injection_problem(at_snr(data, snr), calibration) for snr in (min(snrs), max(snrs)))

    def attempt(quietest: Problem) -> tuple[list[Quieter], pd.DataFrame, float]:
        loudest = replace(loud, priors_of=lambda _: quietest.priors, resolution=quietest.resolution)
        run = smc.sample(loudest.fast_likelihood, loudest.priors, settings, seed)
        found = _from_tempering(loudest, run, sorted(snrs), seed)
        ends = (quietest, found[0].samples), (loudest, found[-1].samples)
        error = max(end.likelihood_error(rows[: CHECKED_SAMPLES // 2]) for end, rows in ends)
        return found, found[0].samples, error

    return settled(quiet, attempt, ADVICE)[1]
