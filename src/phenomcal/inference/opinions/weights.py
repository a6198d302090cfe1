"""Importance weights from one model's samples to another's, for one call of each model.

A sample keeps its masses, spins, inclination and place on the sky. Its phase is mapped between the models'
conventions. Its time, ψ and distance are drawn again. The weight is the ratio of the integrals over those.
"""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw import GravitationalWaveTransient

from phenomcal.inference.opinions.fixed_sky import SHIFT_LIMITS, FixedSky
from phenomcal.inference.opinions.phases import PhaseMap
from phenomcal.inference.opinions.weighing import Sampled
from phenomcal.inference.proposal import Proposal
from phenomcal.inference.workers import Workers, row_by_row
from phenomcal.inputs.finished.parameters import SPLINE_PREFIX
from phenomcal.likelihood.distance import DistancePrior, DistanceTable
from phenomcal.likelihood.marginalized import Fit, MarginalizedLikelihood
from phenomcal.likelihood.modes.summary import ModeSummary
from phenomcal.reference.opinions.sources import strain_or_none
from phenomcal.reference.opinions.turned import OWN_PHASE
from phenomcal.waveform.at_nodes import PARAMETERS
from phenomcal.waveform.models import BILBYS_REFERENCE, MODELS, Approximant
from phenomcal.waveform.parts import POLARIZATIONS, Polarizations

_EXTRINSIC = ("phase", "psi", "ra", "dec", "geocent_time", "luminosity_distance")


def model_of(likelihood: GravitationalWaveTransient) -> Approximant:
    return MODELS[likelihood.waveform_generator.waveform_arguments["waveform_approximant"]]


def plain_phase_map(likelihood: GravitationalWaveTransient) -> PhaseMap:
    return PhaseMap(
        model_of(likelihood),
        likelihood.waveform_generator.waveform_arguments.get("reference_frequency", BILBYS_REFERENCE),
    )


@dataclass(frozen=True, eq=False)
class Exchange:
    """Two models of the same data. Each row has the new model's phase as `OWN_PHASE`."""

    old: Sampled
    new: GravitationalWaveTransient
    sky: FixedSky

    @property
    def is_turned(self) -> bool:
        """Whether the old model is the engine's form of the new one, in which `phase` turns the waveform."""
        return isinstance(self.old, ModeSummary) and self.old.model.lacks_parts

    def _new_strain(self, row: dict[str, float]) -> Polarizations | None:
        generator = self.new.waveform_generator
        return strain_or_none(
            generator.frequency_array, row | {"phase": row[OWN_PHASE]}, generator.waveform_arguments
        )

    def _old_strain(self, row: dict[str, float]) -> tuple[Polarizations, Fit | None]:
        """Return the old waveform. An aware one has normals of zero, and comes with its `Fit`."""
        if isinstance(old := self.old, ModeSummary):
            strain = np.zeros((2, len(self.sky.sites.frequency_array)), complex)
            bins = np.rint(old.grid.frequencies * self.sky.data.duration).astype(int)
            strain[:, bins] = old.strain(old.mean_ratios(pd.DataFrame([row]))[0], row["phase"])
            return dict(zip(POLARIZATIONS, strain / row["luminosity_distance"], strict=True)), None
        if not isinstance(old, MarginalizedLikelihood):
            return old.waveform_generator.frequency_domain_strain(row), None
        fit = old.fit(row)
        assert fit is not None
        return fit.parts.times(old.calibration.correction.at(fit.parts.binary, {})).total(), fit

    def _log_old(self, row: dict[str, float], new_signals: np.ndarray, rng: np.random.Generator) -> float:
        """Return ln of the old model's integral.

        The old likelihood may differ from that of the waveform that is integrated. Their ratio is then taken
        at the sample's own time, ψ and distance, which leaves the weight without bias.
        """
        sky, distance = self.sky, row["luminosity_distance"]
        if self.is_turned:
            exact = sky.log_likelihood(new_signals * np.exp(2j * row["phase"]), distance)
            return sky.cells(new_signals, row, rng, turned=True).log_integral + row["log_likelihood"] - exact
        strain, fit = self._old_strain(row)
        integral = sky.cells(signals := sky.signals(strain, row), row, rng).log_integral
        if fit and isinstance(self.old, MarginalizedLikelihood):
            integral += self.old.integral_of(fit)[1].log_integral - sky.log_likelihood(signals, distance)
        return integral

    @row_by_row
    def line_up(self, row: dict[str, float], _: np.random.Generator) -> dict[str, float]:
        """Return what the new phase lacks for the two waveforms' best match, and how well that shows."""
        if (strain := self._new_strain(row)) is None:
            return {"offset": 0.0, "weight": 0.0}
        turn, weight = self.sky.turn_between(strain, self._old_strain(row)[0])
        return {"offset": turn / 2, "weight": weight}

    @row_by_row
    def weigh(self, row: dict[str, float], rng: np.random.Generator) -> dict[str, float]:
        """Return a drawn cell, and ln of the weight, which is −∞ if the new model refuses the binary."""
        if (strain := self._new_strain(row)) is None:
            return {"time": 0.0, "psi": 0.0, "match": 1.0, "norm": 1.0, "log_weight": -np.inf}
        cells = self.sky.cells(signals := self.sky.signals(strain, row), row, rng)
        return cells.drawn(rng) | {"log_weight": cells.log_integral - self._log_old(row, signals, rng)}


def _in_earths_frame(likelihood: Sampled) -> Sampled:
    if isinstance(likelihood, ModeSummary):
        return likelihood
    copied = copy.copy(likelihood)
    copied.reference_frame, copied.time_reference = "sky", "geocent"
    return copied


@dataclass(frozen=True, eq=False)
class OpinionWeights:
    """Weights under a run's own priors and in its own coordinates, from those of the fast engine."""

    proposal: Proposal

    @cached_property
    def _engines_prior(self) -> Any:
        return self.proposal.problem(None).marginalised_priors()["luminosity_distance"]

    @cached_property
    def _distance(self) -> DistancePrior:
        return DistancePrior.of(self._engines_prior)

    @cached_property
    def _sky(self) -> FixedSky:
        run, table = self.proposal.run, DistanceTable.of(self._distance, any_phase=False).on_host()
        observation = self.proposal.problem(None).data
        signal = np.zeros_like(run.data.strain)
        fiducial = observation.fiducial
        signal[:, np.isin(run.data.bins, observation.bins)] = np.outer(fiducial.factors, fiducial.face_on)
        return FixedSky.of(run.stock.interferometers, run.data, table, signal)

    def exchange(self, old: Sampled, new: GravitationalWaveTransient) -> Exchange:
        return Exchange(_in_earths_frame(old), new, self._sky)

    def inputs(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return what a waveform and the detectors need, in the Earth's frame."""
        run = self.proposal.run
        derived = run.parameters.derived(rows, run.stock)
        needed = derived[[*PARAMETERS, *_EXTRINSIC]].join(derived.filter(like=SPLINE_PREFIX))
        prior, times = run.parameters.priors[self.proposal.extrinsic.time], rows[self.proposal.extrinsic.time]
        needed = needed.assign(
            **dict(zip(SHIFT_LIMITS, (prior.minimum - times, prior.maximum - times), strict=True))
        )
        return needed.join(rows.filter([OWN_PHASE, "log_likelihood"])).astype(float)

    def phase_map(self, rows: pd.DataFrame, work: Workers) -> PhaseMap | None:
        """Return the map that suits these rows, or None if they have the new model's own phase.

        `work` must share an `exchange`.
        """
        if work.shared.is_turned:
            return None
        inputs, plain = self.inputs(rows), plain_phase_map(work.shared.new)
        found = work(Exchange.line_up, inputs.assign(**{OWN_PHASE: plain(inputs)[0]}))
        return plain.fitted(inputs, found["offset"].to_numpy(), found["weight"].to_numpy())

    def weighted(self, rows: pd.DataFrame, phases: PhaseMap | None, work: Workers) -> pd.DataFrame:
        """Return the rows' own parameters under the new model, with `log_likelihood` and `log_weight`."""
        inputs, extrinsic = self.inputs(rows), self.proposal.extrinsic
        inputs[OWN_PHASE], slopes = phases(inputs) if phases else (inputs[OWN_PHASE], 1.0)
        found, rng = work(Exchange.weigh, inputs), np.random.default_rng([work.seed, rows.index[0]])
        before = rows[self.proposal.run.parameters.own].assign(**inputs)
        after = before.assign(
            **self._distance.restored(found["match"].to_numpy(), found["norm"].to_numpy(), rng),
            phase=inputs[OWN_PHASE],
            psi=inputs["psi"] + found["psi"],
            geocent_time=inputs["geocent_time"] + found["time"],
        )
        after = extrinsic.from_engine(after, rng)
        priors = [extrinsic.log_prior_ratio(each, self._engines_prior) for each in (before, after)]
        kept = after[[*self.proposal.run.parameters.own, "log_likelihood"]]
        return kept.assign(log_weight=found["log_weight"] + np.log(slopes) + priors[1] - priors[0])
