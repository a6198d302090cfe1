"""What `phenomcal event` and `phenomcal reweight` both write: two posteriors, their shifts, and a page."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import Result

from phenomcal.analysis.judged import judged, precesses, reported
from phenomcal.analysis.opinions.comparison import ModelComparison
from phenomcal.analysis.opinions.posteriors import Opinions
from phenomcal.analysis.ownership import Destination
from phenomcal.analysis.results import QUANTILES, effective_samples, save_result
from phenomcal.analysis.sensitivity import Sensitivity
from phenomcal.calibration.interface import Calibration, ExtrapolationWarning
from phenomcal.calibration.ppe import BETA, FRACTION
from phenomcal.files.atomic import atomic_folder, write_table, write_text
from phenomcal.inference.exact import ExactProblem
from phenomcal.inputs.record import Data
from phenomcal.likelihood.marginalized import MarginalizedLikelihood
from phenomcal.report.answer import (
    GROUPS,
    PARAMETERS,
    Answer,
    effects,
    listed,
)
from phenomcal.report.page import render
from phenomcal.report.plots.event import event_corner, whitened_strain
from phenomcal.report.plots.style import save
from phenomcal.search.consistency import Failure, Verdict, gate_failures, verdict
from phenomcal.settings.events import Event, Reweighting
from phenomcal.settings.schema import MODELS
from phenomcal.settings.thresholds import MATTERS, WIDENING_THAT_MATTERS
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted
from phenomcal.waveform.models import MODELS as APPROXIMANTS

_METHODS = {
    "weights": "By importance weights",
    "afresh": "By sampling again, since importance weights would keep too few",
    "moves": "By Metropolis moves, since importance weights would keep too few",
}
LARGEST_COVERED_Q = 6.0
"""Beyond this mass ratio, the intervals with all modes hold the truth far less often than they claim."""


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
    return table.assign(log_bayes_factor=record["log_bayes_factor"]).reset_index(names="parameter")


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


def _binary(row: Mapping[str, float]) -> Tilted:
    along = [row[f"chi_{n}"] if f"chi_{n}" in row else row[f"spin_{n}z"] for n in (1, 2)]
    in_plane = (row.get("chi_1_in_plane", 0), row.get("chi_2_in_plane", 0))
    return Tilted(row["mass_1"] / row["mass_2"], along[0], along[1], in_plane)


def _excursions(calibration: Calibration, data: Data, row: Mapping[str, float]) -> list[str]:
    """How one sample goes beyond the binaries for which the error bar can be trusted."""
    binary, band = _binary(row), data.frequencies[[0, -1]] * SOLAR_MASS_SECONDS * row["total_mass"]
    found = calibration.excursions(binary, row["total_mass"], band, (2,))
    if calibration.all_modes and (q := max(binary.q, 1 / binary.q)) > LARGEST_COVERED_Q:
        weak = f"mass ratio {q:.3g} (beyond {LARGEST_COVERED_Q:g}, the error bar is known to be too small)"
        found.setdefault("mass ratio", weak)
    return [text for kind, text in found.items() if kind != "modes"]


def unsupported(calibration: Calibration, data: Data, results: Iterable[Result]) -> str | None:
    """Return a note, if a tenth of either posterior lies where the error bar cannot be trusted."""
    shares = {}
    for result in results:
        rows = result.posterior.sample(min(len(result.posterior), 200), random_state=0).to_dict("records")
        if outside := [texts for row in rows if (texts := _excursions(calibration, data, row))]:
            shares[len(outside) / len(rows)] = "; ".join(outside[0])
    if (share := max(shares, default=0)) < 0.1:
        return None
    return f"{share:.0%} of the samples lie beyond the calibration, as at {shares[share]}."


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
    def _merger(self) -> float:
        return round(self.results["original"].posterior["geocent_time"].median(), 3)

    @cached_property
    def _verdict(self) -> Verdict:
        gates = self.settings.gates if isinstance(self.settings, Event) else ()
        failures = (*self.failures, *gate_failures(self.data, self.signals["original"], gates))
        return verdict(self.data, self.signals.values(), self._merger, failures)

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
            self.likelihood, parameters.inputs(stock), stock.reindex(columns=table.index)
        )
        table = table.assign(expected_bias=bias, snr=table["snr"].fillna(snr))
        snr, noise = table["snr"].iloc[0], table["noise"].max()
        some_fixed = any(name not in table.index for name in reported(posterior))
        limits: dict[str, Any] = {"some_fixed": some_fixed, "supported": not self._unsupported}
        return Answer(
            table, snr, noise, shares, self._lacking(), doubts, self.faults, corrected=corrected, **limits
        )

    def _comparison(self, names: Sequence[str]) -> ModelComparison:
        lowest = min(self._arguments.get("reference_frequency", 50.0), float(self.data.frequencies[0]))
        return ModelComparison(self.results, self.opinions.found, names, lowest)

    def _analysis(self) -> dict[str, str]:
        """Return the rows of the page's last table."""
        data, calibration, settings = self.data, self.likelihood.calibration, self.settings
        files = (*([settings.result] if isinstance(settings, Reweighting) else []), *settings.files)
        (low, high), record = data.frequencies[[0, -1]], self.results["aware"].meta_data["phenomcal"]
        return {
            "Files": ", ".join(Path(file).name for file in files),
            "Data": f"{', '.join(data.detectors)}: {data.duration:g} s from {low:.4g} to {high:.4g} Hz",
            "Calibration": f"{calibration.kind}, trained on {calibration.provenance.label}",
            **self.details,
            "Carried": f"{_METHODS[record['method']]}: {record['effective_samples']:.0f} effective samples. "
            f"ln B over the original model is {record['log_bayes_factor']:.2f}.",
            "Seed": str(settings.seed),
        }

    def publish(self, destination: Destination) -> None:
        """Write all the outputs to the destination's folder, or none if any fails."""
        with atomic_folder(destination.folder) as partial, warnings.catch_warnings():
            warnings.simplefilter("ignore", ExtrapolationWarning)  # the page has its own words for that
            text = self._write(partial)
            destination.sign(partial)
        print(text, f"Open {destination.folder / 'report.html'}.", sep="\n")

    def _write(self, folder: Path) -> str:
        """Write the outputs to `folder`, and return the page's table and first lines as text."""
        doubts = dict(self._doubts())
        answer = self._answer(compared(self.results).set_index("parameter"), list(doubts))
        comparison, alone = self._comparison(list(answer.table.index)), answer.matters
        doubts |= {**comparison.doubts, **self.opinions.doubts}
        answer, notes = (
            replace(answer, doubts=list(doubts)),
            [*self.notes, *self.opinions.notes, *doubts.values()],
        )
        table = answer.table.assign(effect=effects(answer.table)).reset_index()
        sentences = [*answer.sentences, *map(comparison.sentence, comparison.shown)]
        if (order := self._arguments.get("ppe_order")) is not None and not self.faults:
            sentences.append(_gr_verdict(order, answer.table))
        self.results["original"].meta_data["phenomcal"]["data"] = self.data.as_record()
        others = {each.name: each.result for each in self.opinions.found if each.result}
        for model, result in {**self.results, **others}.items():
            save_result(result, folder / model / "result.hdf5")
        summary = {"matters": answer.matters, "threshold_snr": answer.threshold, "answer": answer.headline}
        summary["matters_without_opinions"] = alone
        write_table(folder / "models.csv", comparison.table)
        write_table(folder / "shifts.csv", table.assign(**summary, notes=" ".join([*self.faults, *notes])))

        figures = folder / "posteriors.png", folder / "strain.png"
        model = self.problem.stock.waveform_generator.waveform_arguments["waveform_approximant"]
        posteriors = {name: each.posterior.filter(answer.table.index) for name, each in self.results.items()}
        description = f"{', '.join(self.data.detectors)}; network SNR {answer.snr:.1f}"
        save(event_corner(posteriors, model, description, order), figures[0])
        save(whitened_strain(self.data, self.signals, self._merger, model), figures[1])
        page = render(
            "report/event",
            figures,
            name=self.name,
            answer=answer,
            sentences=sentences,
            notes=notes,
            shifts=table.to_dict("records"),
            comparison=comparison,
            analysis=self._analysis(),
            parameters=PARAMETERS,
            groups=GROUPS,
            limits=(MATTERS, WIDENING_THAT_MATTERS),
        )
        write_text(folder / "report.html", page)
        shown = table[["parameter", "shift", "widening", "expected_bias", "original_median", "aware_median"]]
        text = shown.to_string(
            index=False, float_format=lambda x: f"{x:.3f}" if abs(x) > 0.01 else f"{x:.2g}"
        )
        return "\n".join([text, answer.headline, *self.faults, *sentences, *notes])
