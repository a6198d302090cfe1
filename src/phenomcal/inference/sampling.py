"""`sample`: a signal's posterior from the fast engine, checked against bilby's likelihood."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from phenomcal.errors import collected
from phenomcal.inference.aligned import Aligned
from phenomcal.inference.directions import sample_directions
from phenomcal.inference.driver import RESOLUTIONS, settled
from phenomcal.inference.precessing import Precessing
from phenomcal.inference.problem import CHECKED_SAMPLES, ONE_CORE, Problem, Resources
from phenomcal.inference.proposal import log_likelihoods
from phenomcal.inference.samples import DRAW, QUANTILES, Run, Samples
from phenomcal.inference.workers import workers
from phenomcal.search.observation import Observation
from phenomcal.waveform.models import default_version, with_spin_taylor

Engine = Aligned | Precessing

BOOKKEEPING = [*QUANTILES, DRAW, "sampled", "log_marginal", "chain", "directions", "roughness"]
"""The engines' own columns, which are no part of a posterior."""
ADVICE = "as a glitch's does: narrow the priors or the band"
_LEAST_REUSED = 0.5
"""Samples are drawn again for more nodes only if weights would keep less than this share of the old ones."""
ROUGHEST = 0.01
"""This share of the samples gets bilby's own ln L. LAL's precession has kinks, mostly near equal masses."""
FINER = (40, 64, 100, 160)
"""Further resolutions for all modes, whose waveform may be far from the aligned one that the search found."""
_GUIDE_SAMPLES = 2000
"""The most samples that are drawn of a cheap model, only to guide a dear one's sampler."""


class Posterior(NamedTuple):
    """Equally weighted samples of every parameter, and how the fast engine made them."""

    samples: Samples
    evaluations: int
    engine: Engine
    error: float
    """The largest difference between the fast ln L and bilby's."""
    sampled_at: int
    """The resolution that the sampler saw. Weights have carried its samples to the engine's."""

    @property
    def problem(self) -> Problem[Observation]:
        return self.engine.problem

    @property
    def direction_variance(self) -> float:
        """The variance of ln Z that comes from summing over a finite set of directions.

        A direction's share of the evidence is its share of the samples, so two samples that are not copies
        have the same direction with a chance that is the sum of the shares' squares.
        """
        rows = self.samples.rows
        draws = rows.get(DRAW, rows.index.to_series())
        pairs, copies = ((rows.groupby(keys).size() ** 2).sum() for keys in ("chain", ["chain", draws]))
        return float(pairs - copies) / len(rows) ** 2

    @property
    def sky_variance(self) -> float:
        """All the variance of ln Z between seeds that the samples' own `evidence_variance` leaves out."""
        return self.direction_variance + self.engine.scale_variance


def cores_of(engine: Engine) -> int:
    return engine.resources.cores if isinstance(engine, Precessing) else 1


def random_stream(problem: Problem[Observation], use: int) -> np.random.Generator:
    """Return the random numbers for one `use`. They follow from the seed alone."""
    return np.random.default_rng([problem.data.settings.seed, use])


def resolutions(problem: Problem[Observation]) -> list[int]:
    """Return the resolutions to try in turn, from the problem's own."""
    steps = (Problem.resolution, *FINER) if problem.data.by_parts else RESOLUTIONS
    return [problem.resolution, *(each for each in steps if each > problem.resolution)]


def _bilbys_log_likelihood(problem: Problem, rows: pd.DataFrame, cores: int) -> np.ndarray:
    """bilby would prefer derived components of the spins to the sampled parameters, and fail at zero spin."""
    derived = [key for key in rows if key.startswith("chi_") and key not in problem.priors]
    with workers(problem.plain_likelihood(), 0, cores, None, None) as work:
        return work(log_likelihoods, rows.drop(columns=derived))["log_likelihood"].to_numpy()


def likelihood_error(problem: Problem, rows: pd.DataFrame, cores: int = 1) -> float:
    """Return the largest difference between the first rows' `log_likelihood` and bilby's."""
    if not problem.is_checked:
        return 0.0
    checked = rows[:CHECKED_SAMPLES]
    return float(
        abs(_bilbys_log_likelihood(problem, checked, cores) - checked["log_likelihood"].to_numpy()).max()
    )


def with_exact_outliers(problem: Problem, samples: Samples, cores: int) -> Samples:
    """Return the samples with bilby's ln L, and weights for that, where the nodes follow a waveform worst."""
    if "roughness" not in (rows := samples.rows.reset_index(drop=True)) or not problem.is_checked:
        return samples
    worst = rows.nlargest(int(ROUGHEST * len(rows)), "roughness")
    exact = rows["log_likelihood"].to_numpy(copy=True)
    exact[worst.index] = _bilbys_log_likelihood(problem, worst, cores)
    return samples.assign(log_likelihood=exact).reweighted(exact - rows["log_likelihood"].to_numpy())


def _completed(problem: Problem[Observation], engine: Engine, run: Run) -> Samples:
    """Add the extrinsic parameters, and weight the samples from the sampler's likelihood to `problem`'s."""
    if "log_marginal" in (samples := run.samples).rows and engine.problem.resolution == problem.resolution:
        return samples
    quantiles = (rng := random_stream(problem, 0)).random((2, len(samples.rows)))
    rows = samples.rows.assign(**dict(zip(QUANTILES, quantiles, strict=True)))
    rows = replace(engine, problem=problem).completed(rows, quantiles, rng)
    return replace(samples, rows=rows).reweighted((rows["log_marginal"] - rows["sampled"]).to_numpy())


def sample_with(first: Engine) -> Posterior:
    """Return the posterior of an engine's problem, with as many nodes and as wide priors as it needs."""
    runs: dict[float, tuple[Engine, Run]] = {}  # the latest for each width of the priors
    cores = cores_of(first)

    def attempt(problem: Problem[Observation]) -> tuple[Posterior, pd.DataFrame, float]:
        if (width := problem.widening) not in runs:
            coarse = replace(problem, resolution=first.problem.resolution)
            runs[width] = replace(first, problem=coarse).sample()
        samples = _completed(problem, *runs[width])
        if samples.efficiency < _LEAST_REUSED and runs[width][0].problem.resolution < problem.resolution:
            runs[width] = replace(runs[width][0], problem=problem).sample()
            samples = _completed(problem, *runs[width])
        (engine, run), samples = runs[width], with_exact_outliers(problem, samples, cores)
        samples = samples.resampled(len(samples.rows), random_stream(problem, 3))
        error, sampled_at = likelihood_error(problem, samples.rows, cores), engine.problem.resolution
        found = Posterior(samples, run.evaluations, replace(engine, problem=problem), error, sampled_at)
        return found, samples.rows, error

    return settled(first.problem, attempt, ADVICE, resolutions(first.problem))[1]


def _guided_by_default_version(engine: Precessing) -> Precessing:
    """Return a SpinTaylor model's engine, with what the cheap default version teaches."""
    problem, (model, data) = engine.problem, (engine.problem.model, engine.problem.data)
    few = data.settings.fast.model_copy(update={"samples": min(data.settings.fast.samples, _GUIDE_SAMPLES)})
    cheap = replace(
        problem,
        data=replace(data, settings=data.settings.model_copy(update={"fast": few})),
        model=replace(model, arguments=default_version(model.arguments), label="a guide"),
    )
    with collected([]):  # a rough guide does no harm
        taught, run = replace(engine, problem=cheap).sample()
    return replace(taught, problem=problem, known=run.samples.rows)


def sample(
    problem: Problem[Observation], resources: Resources = ONE_CORE, guess: pd.DataFrame | None = None
) -> Posterior:
    """Return a problem's posterior. The sampler also looks for a peak near the samples `guess`."""
    if not problem.data.by_parts:
        return sample_with(Aligned(problem, sample_directions(problem)))
    engine = Precessing.of(problem, resources, guess)
    return sample_with(
        _guided_by_default_version(engine) if with_spin_taylor(problem.model.arguments) else engine
    )
