"""A finished run of a model that has no calibration, carried to the aware IMRPhenomXPHM."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from bilby.gw import GravitationalWaveTransient

from phenomcal.analysis.opinions.checks import beyond_box, check_possible
from phenomcal.errors import InputError
from phenomcal.inference.carrying import Carried
from phenomcal.inference.carrying_runs import FOR_EVIDENCE, warn_unless_same
from phenomcal.inference.opinions.carrying import Carrier, Target
from phenomcal.inference.opinions.weighing import SourcePosterior
from phenomcal.inference.opinions.weights import model_of
from phenomcal.inference.samples import Samples
from phenomcal.waveform.models import ALL_MODES
from phenomcal.waveform.opinions import rows_within_box

FOREIGN_NOTE = (
    "The original model is the run's own, {}. So a shift is the difference between that and the aware "
    f"{ALL_MODES.name}, and either may be the nearer to the truth."
)


class Foreign(NamedTuple):
    carried: Carried
    """The aware samples, with their Bayes factor over the run's own model."""
    origins: list[SourcePosterior]
    """The stock and the aware IMRPhenomXPHM."""


def carried_to_aware(carrier: Carrier, own: GravitationalWaveTransient) -> Foreign:
    """Sample both of our models, starting from the run's samples, and carry them back to its likelihood.

    That gives the Bayes factor, and shows whether the run and our sampler agree on its model.
    """
    check_possible(proposal := carrier.proposal)
    model, parameters = model_of(own), proposal.run.parameters
    rows = parameters.derived(parameters.posterior, own)
    if reason := beyond_box(model, rows, proposal.lowest):
        raise InputError(reason)
    aware, rng = carrier.anchor.aware(proposal, carrier.resources), np.random.default_rng(proposal.run.seed)

    def origin(name: str, samples: Samples, gain: float, variance: float) -> SourcePosterior:
        even = replace(
            samples.resampled(len(samples.rows), rng), log_evidence=gain, evidence_variance=variance
        )
        return SourcePosterior(name, even, proposal.run.aware if name == "aware" else proposal.run.stock)

    def origins(zero: float = 0.0, variance: float = 0.0) -> list[SourcePosterior]:
        stock = origin("stock", carrier.anchor.samples, -zero, variance)
        return [
            stock,
            origin("aware", aware.samples, aware.log_bayes_factor - zero, aware.variance + variance),
        ]

    theirs = Target(f"The run's {model.name}", own, carrier).carried(origins(), FOR_EVIDENCE // 2).carried
    inside = rows_within_box(model, rows, proposal.lowest)  # a run may have used a surrogate beyond its box
    warn_unless_same(parameters.posterior[inside], theirs.samples)
    own_gain = theirs.log_bayes_factor - float(np.log(inside.mean()))
    gain, variance = aware.log_bayes_factor - own_gain, aware.variance + theirs.variance
    return Foreign(
        aware._replace(log_bayes_factor=gain, variance=variance), origins(own_gain, theirs.variance)
    )
