"""Carry a posterior to another model, in the cheapest of three ways that gives enough effective samples.

1. The nearer posterior's samples are weighted.
2. If the weights are even but the samples too few, the fast engine draws more of that cheap model's.
3. If the weights are uneven, the fast engine samples the other model itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from bilby.core.prior import DeltaFunction, Prior, PriorDict, Uniform
from bilby.gw import GravitationalWaveTransient

from phenomcal.calibration.model import Model
from phenomcal.errors import ConvergenceError
from phenomcal.inference.carrying import FEWEST_EFFECTIVE_SAMPLES, Carried, Method
from phenomcal.inference.carrying_runs import Anchor
from phenomcal.inference.driver import TOLERANCE
from phenomcal.inference.opinions.weighing import LINED_UP, SourcePosterior, Weighing
from phenomcal.inference.opinions.weights import OpinionWeights, model_of
from phenomcal.inference.precessing import Precessing
from phenomcal.inference.problem import CHECKED_SAMPLES, Problem, Resources
from phenomcal.inference.proposal import Proposal, log_likelihoods
from phenomcal.inference.samples import Samples
from phenomcal.inference.sampling import FINER, Posterior, random_stream, sample_with
from phenomcal.inference.workers import workers
from phenomcal.likelihood.marginalized import MarginalizedLikelihood
from phenomcal.reference.opinions.turned import OWN_PHASE
from phenomcal.search.observation import Observation
from phenomcal.waveform.opinions import rows_within_box

CHEAP_SAMPLES, DEAR_SAMPLES = 5.5, 5.0
"""How many samples the engine draws for each effective one: of a cheap model, and of the other itself."""
FEWEST_INSIDE = 20
"""The fewest samples within a model's box from which anything is estimated."""
_OUTSIDE = "Too few samples lie within its range."
WORTH_MORE, WORTH_MORE_WITH_PARTS = 0.15, 0.7
"""The share that weights and the box must keep, for more of a cheap model's samples to be the cheaper way.

A model with `Parts` costs the engine little more than it costs to weight a sample.
"""
MOST_RUNS = 3
"""How often the engine is run, with new seeds, for a cheap model and then for the other."""


class Opined(NamedTuple):
    """Another model's posterior. Its likelihood is zero outside any box."""

    carried: Carried
    start: str
    """The name of the nearer `SourcePosterior`."""
    error: float
    """The largest difference between its ln L and bilby's."""


def _with_priors(problem: Problem[Observation], added: dict[str, Prior]) -> Problem[Observation]:
    return replace(problem, priors_of=lambda widened: PriorDict(problem.priors_of(widened) | added))


def _lacking(wanted: int, found: Sequence[Samples]) -> float:
    return wanted - sum(each.fewest_effective for each in found)


@dataclass(frozen=True, eq=False)
class Carrier:
    """What every second opinion on one run shares."""

    proposal: Proposal
    """The run, with a model of the calibration's family as its stock one."""
    resources: Resources

    @cached_property
    def anchor(self) -> Anchor:
        return Anchor.of(self.proposal, self.resources)

    @cached_property
    def weights(self) -> OpinionWeights:
        return OpinionWeights(self.proposal)


@dataclass(frozen=True, eq=False)
class Target:
    """The model to which a posterior is carried."""

    name: str
    likelihood: GravitationalWaveTransient
    carrier: Carrier

    def _pilot(self, origin: SourcePosterior) -> Weighing | None:
        """Return the origin with its first samples weighted. None if too few lie within the model's box."""
        proposal = self.carrier.proposal
        rows = origin.samples.rows.sample(frac=1, random_state=proposal.run.seed, ignore_index=True)
        inside = rows_within_box(
            model_of(self.likelihood), self.carrier.weights.inputs(rows), proposal.lowest
        )
        return self._weighted(Weighing(origin, rows[inside]), 0) if inside.sum() >= FEWEST_INSIDE else None

    def _weighted(self, weighing: Weighing, wanted: float) -> Weighing:
        """Weight a pilot, and then more rows while too few are effective and the weights can be trusted."""
        weights, resources = self.carrier.weights, self.carrier.resources
        title, seed = f"{self.name} from {weighing.origin.name}", self.carrier.proposal.run.seed
        exchange = weights.exchange(weighing.origin.likelihood, self.likelihood)
        with workers(exchange, seed, resources.cores, resources.checkpoint_of(title), title) as work:
            if weighing.done.empty:
                weighing.phases = weights.phase_map(weighing.rows[:LINED_UP], work)
            while len(rows := weighing.next_rows):
                if len(weighing.done) and weighing.is_over(wanted):
                    break
                weighing.done = pd.concat([weighing.done, weights.weighted(rows, weighing.phases, work)])
        return weighing

    def _proposal(self, number: int, samples: float) -> tuple[Proposal, Resources]:
        """Return the run with a new seed, for so many samples, and a checkpoint of its own."""
        run, resources = self.carrier.proposal.run, self.carrier.resources
        proposal = Proposal(replace(run, seed=(run.seed + number) % 2**31), round(samples))
        return proposal, resources._replace(checkpoint=resources.checkpoint_of(f"{self.name} {number}"))

    def _from_engine(self, found: Posterior, proposal: Proposal, wanted: float) -> Weighing:
        """Return the engine's samples, weighted until `wanted` are effective."""
        assert isinstance(found.engine, Precessing)
        samples = proposal.as_the_runs(found.samples, found.problem, found.engine.resources, None)
        even = samples.resampled(len(samples.rows), random_stream(found.problem, 5))
        origin = SourcePosterior(
            f"new samples (seed {proposal.run.seed})", even, found.engine.integral.summary
        )
        if not (pilot := self._pilot(origin)):
            raise ConvergenceError(_OUTSIDE)
        return self._weighted(pilot, wanted)

    def _cheaply(self, nearer: Weighing, wanted: float, kept: float, number: int) -> Weighing:
        """Return new, weighted samples of the nearer model. The aware one goes without its error bar.

        The weights are expected to keep the share `kept`.
        """
        proposal, resources = self._proposal(number, CHEAP_SAMPLES * wanted / kept)
        problem = proposal.problem(None)
        if isinstance(aware := nearer.origin.likelihood, MarginalizedLikelihood):
            zeros: dict[str, Prior] = {name: DeltaFunction(0.0) for name in aware.calibration.normals}
            problem = _with_priors(proposal.problem(aware.calibration), zeros)
        start = proposal.for_engine(nearer.origin.samples.rows)
        return self._from_engine(sample_with(proposal.engine(problem, resources, start)), proposal, wanted)

    def _afresh(self, nearer: Weighing, wanted: float, number: int) -> Samples:
        """Return the engine's samples of this very model. Their evidence is over the stock model's."""
        (proposal, resources), row = self._proposal(number, DEAR_SAMPLES * wanted), model_of(self.likelihood)
        stock, own = proposal.problem(None), self.likelihood.waveform_generator.waveform_arguments
        arguments = {key: x for key, x in own.items() if key != "catch_waveform_errors"} | dict(row.exact)
        model = Model(stock.model.base, arguments=arguments, label=self.name)
        problem = replace(stock, model=model, is_checked=False)  # no nodes follow IMRPhenomXPNR's kinks
        start = proposal.for_engine(nearer.rows)
        if row.whole:
            problem = _with_priors(problem, {OWN_PHASE: Uniform(0, 2 * np.pi, boundary="periodic")})
            problem = replace(problem, resolution=FINER[0])
            assert nearer.phases is not None
            start[OWN_PHASE] = nearer.phases(self.carrier.weights.inputs(nearer.rows))[0]
        found = sample_with(proposal.engine(problem, resources, start))
        if row.whole:
            samples = self._from_engine(found, proposal, math.inf).samples
        else:
            samples = proposal.as_the_runs(found.samples, found.problem, resources, self.likelihood)
        anchor, effective = self.carrier.anchor, pd.Series([samples.fewest_effective])
        variance = samples.evidence_variance + found.sky_variance
        variance += anchor.samples.evidence_variance + anchor.posterior.sky_variance
        return Samples(
            samples.rows, samples.weights, effective, anchor.gain(samples, found.problem), variance
        )

    def _error(self, samples: Samples) -> float:
        run, cores = self.carrier.proposal.run, self.carrier.resources.cores
        rows = samples.resampled(CHECKED_SAMPLES, np.random.default_rng(run.seed)).rows
        with workers(self.likelihood, run.seed, cores, None, f"Checking {self.name}", len(rows)) as work:
            bilbys = work(log_likelihoods, run.parameters.inputs(rows))
        return float((bilbys["log_likelihood"] - rows["log_likelihood"]).abs().max())

    def _nearer(self, pilots: Sequence[Weighing], wanted: int) -> Weighing:
        """Return the posterior whose own samples suffice, or else the one with the evenest weights."""
        for each in sorted(pilots, key=lambda each: -each.samples.efficiency):
            if each.promise >= wanted and self._weighted(each, wanted).efficiency:
                return each
        return max(pilots, key=lambda each: each.samples.efficiency)

    def _by_weights(self, nearer: Weighing, wanted: int) -> list[Samples]:
        """Return the sets of samples whose weights can be trusted. Only the first has the right evidence."""
        found, latest = [nearer.samples] * bool(nearer.efficiency), nearer
        least = WORTH_MORE if model_of(self.likelihood).whole else WORTH_MORE_WITH_PARTS
        for number in range(1, MOST_RUNS + 1):
            if _lacking(wanted, found) <= 0 or latest.efficiency * latest.share < least:
                break
            more = self._cheaply(nearer, _lacking(wanted, found), latest.efficiency * latest.share, number)
            if not more.efficiency:
                break
            found, latest = [*found, more.samples], more
        return found

    def carried(self, origins: Sequence[SourcePosterior], wanted: int) -> Opined:
        """Return the posterior, with `wanted` effective samples. The first origin is the stock model."""
        if not (pilots := list(filter(None, map(self._pilot, origins)))):
            raise ConvergenceError(_OUTSIDE)
        if not any(np.isfinite(each.done["log_weight"]).any() for each in pilots):
            raise ConvergenceError(
                "It refuses every sample, as it may if the reference frequency is too high."
            )
        nearer = self._nearer(pilots, wanted)
        found, efficiency = self._by_weights(nearer, wanted), nearer.samples.efficiency
        if short := _lacking(wanted, found) > 0:
            print(f"Weights leave too few effective samples, so {self.name} is sampled.")
            found = found[1:]
        for number in range(MOST_RUNS + 1, 2 * MOST_RUNS + 1):
            if (lacking := _lacking(wanted, found)) > 0:
                new = self._afresh(nearer, lacking, number)
                found.insert(0, replace(new, log_evidence=new.log_evidence + origins[0].samples.log_evidence))
        samples = Samples.pooled(found)  # which has the first one's evidence
        if not samples.fewest_effective >= min(FEWEST_EFFECTIVE_SAMPLES, wanted / 2):
            raise ConvergenceError(f"Only {samples.fewest_effective:.0f} of its samples are effective.")
        if not (error := self._error(samples)) <= TOLERANCE:
            raise ConvergenceError(f"Its ln L differs from bilby's by {error:.2g}.")
        method: Method = "afresh" if short else "weights"
        gain = samples.log_evidence, samples.evidence_variance
        carried = Carried(samples, *gain, method, efficiency, len(samples.rows), nearer.rows)
        return Opined(carried, nearer.origin.name, error)
