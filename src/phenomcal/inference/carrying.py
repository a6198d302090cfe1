"""From the fast engine's samples of the original model to the aware model's.

Importance weights serve while they suffice. The two posteriors then share their sampling noise, so a shift
is known far better than from two runs. Where the weights fail, the fast engine samples again.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict

from phenomcal.inference.driver import settled
from phenomcal.inference.precessing import Precessing
from phenomcal.inference.problem import Problem, ranges
from phenomcal.inference.repeats import MOST_DRAWS, averaged
from phenomcal.inference.samples import QUANTILES, Samples
from phenomcal.inference.sampling import (
    ADVICE,
    Posterior,
    cores_of,
    likelihood_error,
    random_stream,
    resolutions,
    sample_with,
    with_exact_outliers,
)
from phenomcal.search.observation import Observation

FEWEST_EFFECTIVE_SAMPLES = 100
LEAST_EFFICIENCY = 0.1
"""Below this efficiency, rare large weights may be missing, so the effective number cannot be trusted."""
WANTED_EFFICIENCY = 0.25
"""The efficiency below which the fast engine samples again, which then costs less than weighting."""
WITH_ALL_MODES, FAR_APART = 0.7, 0.015
"""With all modes, a pilot needs the first efficiency, since a new run costs little more than weights.

That run starts from the original samples, unless the efficiency is below the second.
"""
PILOT = 300
"""How many samples are weighted first, to see whether weighting the rest is worthwhile."""
Method = Literal["weights", "afresh", "moves"]


class Carried(NamedTuple):
    samples: Samples
    """The aware model's samples, whose weights may be uneven."""
    log_bayes_factor: float
    """ln of the aware model's evidence over the original model's."""
    variance: float
    """The variance of `log_bayes_factor` between seeds."""
    method: Method
    efficiency: float
    """The share of the samples that importance weights kept, or would have."""
    evaluations: int
    origin: pd.DataFrame
    """The original samples. If `method` is "weights", each row gave the same row of `samples`."""
    fast: Posterior | None = None
    """For a `Problem`: the same samples with even weights, as `sample` would give them."""

    @property
    def record(self) -> dict[str, Any]:
        """What a Result keeps of how it was made."""
        keys = ("method", "efficiency", "log_bayes_factor", "evaluations")
        return {key: getattr(self, key) for key in keys} | {"log_bayes_factor_error": self.variance**0.5}


def weighted_after_pilot(
    weigh: Callable[[pd.DataFrame], pd.DataFrame], origin: Samples, least: float
) -> Samples:
    """Return `origin` reweighted by `weigh`; or only the pilot rows, if their efficiency is under `least`."""
    table = pd.DataFrame()
    for part in filter(len, (origin.rows[:PILOT], origin.rows[PILOT:])):
        table = pd.concat([table, weigh(part)])
        rows, even = table.drop(columns="log_weight"), np.full(len(table), 1 / len(table))
        samples = replace(origin, rows=rows, weights=even).reweighted(table["log_weight"].to_numpy())
        if samples.efficiency < least:
            break
    return samples


def _fast_weights(origin: Posterior, problem: Problem[Observation]) -> Carried:
    """Give each sample normals and new extrinsic parameters, and weight it by its two integrals' ratio.

    The result has no `fast` posterior if the weights are too uneven.
    """
    stock = origin.samples
    least = WITH_ALL_MODES if isinstance(origin.engine, Precessing) else WANTED_EFFICIENCY / MOST_DRAWS

    def attempt(problem: Problem[Observation]) -> tuple[Carried, pd.DataFrame, float]:
        engine, rng = replace(origin.engine, problem=problem), random_stream(problem, 1)

        def weigh(rows: pd.DataFrame) -> pd.DataFrame:
            new = engine.completed(rows, rows[QUANTILES].to_numpy().T, rng)
            return new.assign(log_weight=new["log_marginal"] - rows["log_marginal"])

        def draw(number: int) -> Samples:
            """Identical rows would get identical random numbers from the workers, so they get `number`."""
            return weighted_after_pilot(weigh, stock.assign(repeat=number), 0) if number else samples

        samples, count = weighted_after_pilot(weigh, stock, least), len(stock.rows)
        if is_whole := len(samples.rows) == count:
            samples = averaged(draw, WANTED_EFFICIENCY, rng)
        if suffices := is_whole and samples.efficiency >= WANTED_EFFICIENCY:
            samples = with_exact_outliers(problem, samples, cores_of(engine))
        variance = stock.variance_of_gain(samples.efficiency)
        samples = replace(samples, evidence_variance=stock.evidence_variance + variance)
        even = samples.resampled(count, random_stream(problem, 2))
        error = likelihood_error(problem, even.rows, cores_of(engine)) if suffices else 0.0
        fast = (
            origin._replace(samples=even, evaluations=count, engine=engine, error=error) if suffices else None
        )
        gain = samples.log_evidence - stock.log_evidence
        carried = Carried(samples, gain, variance, "weights", samples.efficiency, count, stock.rows, fast)
        return carried, stock.rows, error

    priors = PriorDict({**problem.priors, **origin.problem.priors})  # over the ranges that were sampled
    first = replace(origin.problem, model=problem.model, priors_of=lambda _: priors)
    return settled(first, attempt, ADVICE, resolutions(first))[1]


def log_bayes_factor(aware: Samples, stock: Samples, priors: tuple[PriorDict, PriorDict]) -> float:
    """Return ln of the evidences' ratio, corrected for the different ranges to which `priors` were cut."""
    gain = aware.log_evidence - stock.log_evidence
    for key, (low, high) in ranges(priors[1]).items():
        ours, theirs = priors[0][key], priors[1][key]
        if (ours.minimum, ours.maximum) != (low, high):
            shared = (max(ours.minimum, low) + min(ours.maximum, high)) / 2
            gain += float(theirs.ln_prob(shared) - ours.ln_prob(shared))
    return gain


def carry(origin: Posterior, problem: Problem[Observation]) -> Carried:
    """Return the aware `problem`'s samples, from what `sample` gave for the original model."""
    weighted = _fast_weights(origin, problem)
    if weighted.fast:
        return weighted
    print(f"Weights keep only {weighted.efficiency:.0%} of the samples, so the aware model is sampled.")
    engine = replace(origin.engine, problem=replace(problem, resolution=origin.sampled_at))
    if isinstance(engine, Precessing):
        near = replace(
            engine,
            problem=replace(engine.problem, widening=origin.problem.widening),
            known=origin.samples.rows,
        )
        engine = near if weighted.efficiency >= FAR_APART else replace(engine, known=None)
    new = sample_with(engine)
    gain = log_bayes_factor(new.samples, origin.samples, (new.problem.priors, origin.problem.priors))
    variance = sum(each.samples.evidence_variance + each.direction_variance for each in (new, origin))
    return Carried(
        new.samples, gain, variance, "afresh", weighted.efficiency, new.evaluations, origin.samples.rows, new
    )
