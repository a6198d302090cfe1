"""What `phenomcal event` and `phenomcal reweight` both find: the posteriors, and the answer."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result

from phenomcal.analysis.judged import judged, precesses, reported
from phenomcal.analysis.opinions.comparison import ModelComparison
from phenomcal.analysis.opinions.posteriors import Opinions
from phenomcal.analysis.results import QUANTILES, effective_samples
from phenomcal.analysis.sensitivity import Sensitivity
from phenomcal.analysis.support import unsupported
from phenomcal.calibration.ppe import BETA, FRACTION
from phenomcal.inference.exact import ExactProblem
from phenomcal.inference.proposal import Proposal
from phenomcal.inputs.record import Data
from phenomcal.likelihood.marginalized import MarginalizedLikelihood
from phenomcal.report.advice import Advice
from phenomcal.report.answer import (
    Answer,
    listed,
)
from phenomcal.search.consistency import Failure, Verdict, gate_failures, verdict
from phenomcal.settings.events import Event, Reweighting
from phenomcal.settings.schema import MODELS
from phenomcal.waveform.models import BILBYS_REFERENCE
from phenomcal.waveform.models import MODELS as APPROXIMANTS


def compared(results: Mapping[str, Result]) -> pd.DataFrame:
    """A row for each parameter: its shift and widening, and each model's median and 90% interval.

    `noise` is the standard error of the shift, from sampling.
    """
    original, record = results["original"].posterior, results["aware"].meta_data["phenomcal"]
    names = judged(results["original"], original)
    posteriors = {model: result.posterior.filter(names) for model, result in results.items()}
    table = pd.DataFrame(record["shifts"]).reindex(names).dropna()  # from before any samples were dropped
    for model, posterior in posteriors.items():
        table = table.assign(**{f"{model}_{key}": posterior.quantile(p) for key, p in QUANTILES.items()})
        table[f"{model}_effective"] = effective_samples(results[model], table.index)
    if "noise" not in table:
        table["noise"] = np.sqrt(np.pi / 2 * sum(1 / table[f"{model}_effective"] for model in posteriors))
    table["snr"] = original.get("network_matched_filter_snr", pd.Series([np.nan])).median()
    gain = {key: record[key] for key in ("log_bayes_factor", "log_bayes_factor_error")}
    return table.assign(**gain).reset_index(names="parameter")


def _gr_verdict(order: float, rows: pd.DataFrame) -> str:
    sentences = [f"Test of general relativity at {order:g} PN, with 90% intervals."]
    for model in MODELS:
        beta, fraction = (
            rows.loc[name, [f"{model}_low", f"{model}_high"]].tolist() for name in (BETA, FRACTION)
        )
        sentences.append(
            f"The {model} model {'allows' if beta[0] <= 0 <= beta[1] else 'excludes'} it: β from "
            f"{beta[0]:.3g} to {beta[1]:.3g}, and δφ̂ from {fraction[0]:.3g} to {fraction[1]:.3g}."
        )
    return " ".join(sentences)


@dataclass(frozen=True, eq=False)
class Findings:
    name: str
    results: Mapping[str, Result]
    """The Result of each of `MODELS`."""
    problem: ExactProblem
    """The original Result's parameters, data and likelihoods."""
    notes: Sequence[str]
    settings: Event | Reweighting
    details: Mapping[str, str]
    """The rows of the page's last table that only one command has."""
    failures: Sequence[Failure] = ()
    """The checks that the data failed before there was a best fit."""
    unsettled: Sequence[str] = ()
    """The samplers' warnings that a posterior may be wrong."""
    opinions: Opinions = field(default_factory=Opinions)
    stock_samples: pd.DataFrame | None = None
    """Samples of the aware model's own stock model, if the original model is another."""

    @property
    def data(self) -> Data:
        return self.problem.data

    @property
    def likelihood(self) -> MarginalizedLikelihood:
        return self.problem.aware

    @cached_property
    def signals(self) -> dict[str, np.ndarray]:
        """Each model's likeliest signal, like `data.strain`."""
        return {model: self.problem.best_fit(result.posterior) for model, result in self.results.items()}

    @cached_property
    def merger(self) -> float:
        return round(self.results["original"].posterior["geocent_time"].median(), 3)

    @cached_property
    def _verdict(self) -> Verdict:
        gates = self.settings.gates if isinstance(self.settings, Event) else ()
        failures = (*self.failures, *gate_failures(self.data, self.signals["original"], gates))
        return verdict(self.data, self.signals.values(), self.merger, failures)

    @property
    def faults(self) -> list[str]:
        """Why the data are not a signal in Gaussian noise."""
        return [each.text for each in self._verdict.failed]

    @cached_property
    def _unsupported(self) -> str | None:
        return unsupported(self.likelihood.calibration, self.data, self.results.values())

    def _doubts(self) -> Iterator[tuple[str, str]]:
        """Yield the reasons why a small effect would prove nothing: each as a clause, and as a full note."""
        if self._unsupported:
            yield "part of the posterior lies beyond the calibration", self._unsupported
        if self.unsettled:
            yield "the sampler may not have converged", " ".join(self.unsettled)
        if names := sorted({each.detector for each in self._verdict.excused}):
            note = (
                f"The search's aligned template fails a check in {listed(names)}, which the best fit passes. "
                "Strong higher modes or precession do that, but so can a glitch that the fit has absorbed."
            )
            yield "the fit may have absorbed a glitch", note

    @cached_property
    def _arguments(self) -> dict:
        return self.likelihood.waveform_generator.waveform_arguments

    def _lacking(self) -> list[str]:
        calibration = self.likelihood.calibration
        relative = APPROXIMANTS[self._arguments["waveform_approximant"]]
        asked = self._arguments.get("mode_array")
        modes = len({(int(ell), abs(int(m))) for ell, m in (relative.modes if asked is None else asked)})
        tilted = precesses(self.results["original"].posterior)
        has = {
            "higher_modes": bool(relative.modes) and 2 * modes == len(relative.modes),
            "precession": tilted,
        }
        return [
            group for group, there in has.items() if not there or group not in calibration.normals_by_group
        ]

    def _answer(self, table: pd.DataFrame, doubts: Sequence[str]) -> Answer:
        posterior, parameters = self.results["original"].posterior, self.problem.parameters
        stock = (
            posterior
            if self.stock_samples is None
            else parameters.derived(self.stock_samples, self.likelihood)
        )
        bias, shares, snr, corrected = Sensitivity.of(
            self.likelihood,
            parameters.inputs(stock),
            stock.reindex(columns=table.index),
            Proposal(self.problem),
        )
        table = table.assign(expected_bias=bias, snr=table["snr"].fillna(snr))
        snr = table["snr"].iloc[0]
        some_fixed = any(name not in table.index for name in reported(posterior))
        limits: dict[str, Any] = {"some_fixed": some_fixed, "supported": not self._unsupported}
        return Answer(table, snr, shares, self._lacking(), doubts, self.faults, corrected=corrected, **limits)

    @cached_property
    def answer_alone(self) -> Answer:
        """The answer before any second opinion."""
        return self._answer(compared(self.results).set_index("parameter"), list(dict(self._doubts())))

    @cached_property
    def comparison(self) -> ModelComparison:
        lowest = min(
            self._arguments.get("reference_frequency", BILBYS_REFERENCE), float(self.data.frequencies[0])
        )
        return ModelComparison(self.results, self.opinions.found, list(self.answer_alone.table.index), lowest)

    @cached_property
    def _all_doubts(self) -> dict[str, str]:
        return {**dict(self._doubts()), **self.comparison.doubts, **self.opinions.doubts}

    @cached_property
    def advice(self) -> Advice:
        """The final answer, with what to do about it."""
        return Advice(
            replace(self.answer_alone, doubts=list(self._all_doubts)),
            self.problem.stock.waveform_generator.waveform_arguments["waveform_approximant"],
            self._arguments["waveform_approximant"],
            [each.name for each in self.comparison.shown if each.is_opinion],
            self.comparison.dissenting,
            bool(self.unsettled),
        )

    @property
    def all_notes(self) -> list[str]:
        return [*self.notes, *self.opinions.notes, *self._all_doubts.values()]

    @property
    def ppe_order(self) -> float | None:
        return self._arguments.get("ppe_order")

    @property
    def verdicts(self) -> list[str]:
        """What any other models, and any test of general relativity, say."""
        sentences = list(map(self.comparison.sentence, self.comparison.shown))
        label = self.likelihood.calibration.provenance.label
        if teachers := [each.name for each in self.comparison.shown if each.name in label]:
            sentences.append(
                f"{listed(teachers)} taught the correction, so agreement with the aware posterior is no "
                "independent check of that."
            )
        if self.ppe_order is not None and not self.faults:
            sentences.append(_gr_verdict(self.ppe_order, self.answer_alone.table))
        return sentences
