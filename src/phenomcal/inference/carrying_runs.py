"""From a finished run's samples to the aware model's: by exact weights, by the fast engine, or by moves."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from phenomcal.errors import ConvergenceError, warn
from phenomcal.inference.carrying import (
    FEWEST_EFFECTIVE_SAMPLES,
    LEAST_EFFICIENCY,
    WANTED_EFFICIENCY,
    Carried,
    carry,
    log_bayes_factor,
    weighted_after_pilot,
)
from phenomcal.inference.exact import ExactProblem
from phenomcal.inference.exact_weights import ExactWeights
from phenomcal.inference.problem import Problem, Resources
from phenomcal.inference.proposal import INTRINSIC, Proposal
from phenomcal.inference.samples import Samples
from phenomcal.inference.sampling import (
    Posterior,
    random_stream,
    sample_with,
)
from phenomcal.inference.workers import workers

FOR_EVIDENCE = 600
"""How many stock samples measure the evidence's change from the engine's problem to a finished run's."""
COMPARED = {*INTRINSIC, "luminosity_distance"} - {"phi_12", "phi_jl"}
LARGEST_DISAGREEMENT = 0.15
"""In standard deviations beyond sampling noise, between a run's means of `COMPARED` and the engine's."""
MANY_SAMPLES = 2500
"""A run of a model with higher modes and more samples is weighted only for a pilot. Sampling is cheaper."""
PILOT_DISAGREEMENT = 0.05
"""In standard deviations beyond sampling noise, between the aware means from that pilot and the engine's."""


def _exact_weights(
    origin: Samples, problem: ExactProblem, resources: Resources, least: float = LEAST_EFFICIENCY
) -> Carried:
    rows = origin.rows.sample(frac=1, random_state=problem.seed, ignore_index=True)

    def weigh(part: pd.DataFrame) -> pd.DataFrame:
        found = work(ExactWeights.weigh, problem.parameters.inputs(part))
        return problem.weights.shifted(problem.parameters, part, found)

    with workers(problem.weights, problem.seed, *resources, "Reweighting", len(rows)) as work:
        samples = weighted_after_pilot(weigh, Samples.independent(rows), least)
    gain = samples.log_evidence, samples.evidence_variance
    return Carried(samples, *gain, "weights", samples.efficiency, work.bar.n, rows)


def warn_unless_same(run: pd.DataFrame, engines: Samples) -> None:
    """Weights leave a run's own errors out of a shift, but a newly sampled posterior would put them in."""
    names = [name for name in engines.rows if name in COMPARED]
    shifts = ((engines.weights @ engines.rows[names] - run[names].mean()) / run[names].std()).abs()
    noise = np.sqrt(1 / min(engines.fewest_effective, FOR_EVIDENCE) + 1 / len(run.drop_duplicates(names)))
    if shifts.max() > LARGEST_DISAGREEMENT + 3 * noise:
        warn(
            f"With the original model, our sampler puts {shifts.idxmax()} {shifts.max():.1f} standard "
            "deviations from the run's samples. One of the two has not converged, and shifts include that."
        )


class Anchor(NamedTuple):
    """A run's stock model, as the fast engine samples it. The engine's other evidences count from its own."""

    posterior: Posterior
    samples: Samples
    """Some of those samples, in the run's coordinates, and weighted for its likelihood and priors."""

    @classmethod
    def of(cls, proposal: Proposal, resources: Resources) -> Self:
        stock, likelihood = sample_with(proposal.own_engine(None, resources)), proposal.run.stock
        few = stock.samples.resampled(FOR_EVIDENCE, random_stream(stock.problem, 4))
        old = proposal.as_the_runs(few, stock.problem, resources, likelihood)
        if old.efficiency * FOR_EVIDENCE < FEWEST_EFFECTIVE_SAMPLES:
            old = proposal.as_the_runs(stock.samples, stock.problem, resources, likelihood)
        if not old.fewest_effective >= FEWEST_EFFECTIVE_SAMPLES:
            raise ConvergenceError("The run's own priors leave too few of the fast engine's samples.")
        return cls(stock, old)

    def gain(self, samples: Samples, problem: Problem) -> float:
        """Return ln of the evidence over the stock model's, for `problem`'s samples `as_the_runs`."""
        return log_bayes_factor(samples, self.samples, (problem.priors, self.posterior.problem.priors))

    def aware(self, proposal: Proposal, resources: Resources) -> Carried:
        """Return the aware model's samples, weighted for the run's own likelihood and priors."""
        likelihood = proposal.run.aware
        carried = carry(self.posterior, proposal.problem(likelihood.calibration))
        assert carried.fast is not None
        new = proposal.as_the_runs(
            carried.fast.samples, problem := carried.fast.problem, resources, likelihood
        )
        evaluations = self.posterior.evaluations + carried.evaluations
        steps = ((carried.fast.samples, new), (self.posterior.samples, self.samples))
        variance = carried.variance + sum(
            end.evidence_variance - start.evidence_variance for start, end in steps
        )
        gain, origin = self.gain(new, problem), proposal.run.parameters.posterior
        return Carried(new, gain, variance, "afresh", 0.0, evaluations, origin)


def _through_fast_engine(proposal: Proposal, weighted: Carried, resources: Resources) -> Carried:
    """Sample both models with the fast engine, and weight them to the run's own likelihood and priors."""
    new = (anchor := Anchor.of(proposal, resources)).aware(proposal, resources)
    warn_unless_same(weighted.origin, anchor.samples)
    evaluations = weighted.evaluations + new.evaluations
    return new._replace(efficiency=weighted.efficiency, evaluations=evaluations, origin=weighted.origin)


def _agrees(pilot: Carried, engines: Samples) -> bool:
    """Whether the engine's aware samples lie where a pilot's weights move the run's."""
    names, (run, moved) = [name for name in engines.rows if name in COMPARED], (pilot.origin, pilot.samples)
    change = moved.weights @ moved.rows[names] - run[names][: len(moved.rows)].mean()
    offsets = (engines.weights @ engines.rows[names] - run[names].mean() - change) / run[names].std()
    variance = (1 / moved.efficiency - 1) / len(moved.rows) + 1 / engines.fewest_effective
    noise = np.sqrt(variance + 1 / len(run.drop_duplicates(names)))
    return bool(offsets.abs().max() <= PILOT_DISAGREEMENT + 3 * noise)


def _sampled_after_pilot(proposal: Proposal, pilot: Carried, resources: Resources) -> Carried | None:
    """Return the engine's aware samples with the pilot's evidence; or None unless the two agree.

    A disagreement shows that the run has not converged, which weights would leave out of a shift.
    """
    likelihood = proposal.run.aware
    try:
        found = sample_with(proposal.own_engine(likelihood.calibration, resources))
    except ConvergenceError:
        return None
    samples = proposal.as_the_runs(found.samples, found.problem, resources, likelihood)
    if samples.efficiency < WANTED_EFFICIENCY or not _agrees(pilot, samples):
        return None
    samples = replace(samples, log_evidence=pilot.log_bayes_factor, evidence_variance=pilot.variance)
    return pilot._replace(samples=samples, method="afresh", evaluations=pilot.evaluations + found.evaluations)


def _first_try(origin: Samples, proposal: Proposal, resources: Resources) -> Carried:
    """Return the run's samples with weights, which may have failed; or the engine's, if those are cheaper."""
    problem = proposal.run
    if (
        len(origin.rows) > MANY_SAMPLES
        and proposal.has_modes
        and not problem.unknown_priors
        and proposal.is_possible
    ):
        pilot = _exact_weights(origin, problem, resources, np.inf)
        if pilot.efficiency < WANTED_EFFICIENCY:
            return pilot
        if sampled := _sampled_after_pilot(proposal, pilot, resources):
            return sampled
    return _exact_weights(origin, problem, resources)


def _carry_exactly(origin: Samples, problem: ExactProblem, resources: Resources) -> Carried:
    weighted = _first_try(origin, proposal := Proposal(problem), resources)
    is_whole = len(weighted.samples.rows) == len(origin.rows)
    enough = is_whole and weighted.samples.fewest_effective >= FEWEST_EFFECTIVE_SAMPLES
    if weighted.method == "afresh" or (enough and weighted.efficiency >= LEAST_EFFICIENCY):
        return weighted
    problem.check_priors_known()
    if proposal.is_possible:
        try:
            return _through_fast_engine(proposal, weighted, resources)
        except ConvergenceError as error:
            print(f"The run's samples are moved, since the fast engine failed. {error}")
    samples, evaluations = problem.moved(resources)
    gain, evaluations = (samples.log_evidence, samples.evidence_variance), weighted.evaluations + evaluations
    return Carried(samples, *gain, "moves", weighted.efficiency, evaluations, weighted.origin)


def carry_run(origin: Samples, problem: ExactProblem, resources: Resources) -> Carried:
    """Return the aware `problem`'s samples, from the run's own."""
    carried = _carry_exactly(origin, problem, resources)
    if (effective := carried.samples.effective).min() < FEWEST_EFFECTIVE_SAMPLES:
        warn(f"Only {effective.min():.0f} aware samples of {effective.idxmin()} are effective.")
    return carried
