"""One event's posterior under the original model, and the aware one that is carried from it."""

import time
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw.conversion import generate_spin_parameters

from phenomcal.analyses.event.aligned import Aligned
from phenomcal.analyses.event.precessing import Precessing
from phenomcal.analyses.event.problem import directions, event_problem
from phenomcal.analyses.results import as_result, with_derived
from phenomcal.analyses.shifts import shift_noise, shift_table
from phenomcal.calibration.interface import Calibration, ExtrapolationWarning, binary_of
from phenomcal.data.observation import Observation
from phenomcal.sampling.driver import settled
from phenomcal.sampling.problem import CHECKED_SAMPLES, Problem
from phenomcal.sampling.samples import Run, Samples

LEAST_EFFICIENCY = 0.25
"""Of the weights that carry the samples. Below it the aware model is sampled afresh."""
_MENDED_BY_WEIGHTS = 1.0
"""Samples of a likelihood that errs by less in ln L need not be drawn again for more nodes."""
_ADVICE = "as a glitch's does: narrow the priors or the band"
_CHANCES = ["first_chance", "second_chance"]
_BOOKKEEPING = [*_CHANCES, "sampled", "log_marginal", "direction", "directions"]


class _Found(NamedTuple):
    problem: Problem
    run: Run
    error: float
    """In ln L, against bilby."""


def _error(problem: Problem, rows: pd.DataFrame) -> float:
    plain, checked = problem.plain_likelihood(), rows[:CHECKED_SAMPLES].to_dict("records")
    return float(max(abs(plain.log_likelihood_ratio(row) - row["log_likelihood"]) for row in checked))


@dataclass(frozen=True, eq=False)
class Analysis:
    data: Observation
    cores: int = 1
    checkpoint: Path | None = None
    """A folder for these very data and settings. Only an analysis with all modes is long enough to use it."""

    def _engine(self, problem: Problem) -> Aligned | Precessing:
        if self.data.all_modes:
            return Precessing(self.data, problem, self.cores, self.checkpoint)
        return Aligned(self.data, problem)

    def _rng(self, use: int) -> np.random.Generator:
        return np.random.default_rng([self.data.settings.seed, use])

    def _completed(self, problem: Problem, run: Run) -> Run:
        """With the extrinsic parameters, and weighted from the sampler's likelihood to that of `problem`."""
        rng, count = self._rng(0), len(run.samples.rows)
        rows = run.samples.rows.assign(**dict(zip(_CHANCES, chances := rng.random((2, count)), strict=True)))
        rows = self._engine(problem).completed(rows, chances, rng)
        samples = replace(run.samples, rows=rows).reweighted(
            (rows["log_marginal"] - rows["sampled"]).to_numpy()
        )
        return run._replace(samples=samples.resampled(count, rng))

    def _sampled(self, first: Problem) -> _Found:
        nearly_right: dict[float, Run] = {}

        def attempt(problem: Problem) -> tuple[Run, pd.DataFrame, float]:
            sampled = nearly_right.pop(problem.widening, None) or self._engine(problem).sample()
            run = self._completed(problem, sampled)
            if (error := _error(problem, run.samples.rows)) < _MENDED_BY_WEIGHTS:
                nearly_right[problem.widening] = sampled
            return run, run.samples.rows, error

        return _Found(*settled(first, attempt, _ADVICE))

    @cached_property
    def _stock(self) -> _Found:
        return self._sampled(event_problem(self.data, None))

    def _carried(self, problem: Problem) -> tuple[Samples, pd.DataFrame, float]:
        """The stock samples with normals and new extrinsic parameters, weighted for the aware model."""
        rows = (stock := self._stock.run.samples).rows
        new = self._engine(problem).completed(rows, rows[_CHANCES].to_numpy().T, self._rng(1))
        samples = replace(stock, rows=new).reweighted((new["log_marginal"] - rows["log_marginal"]).to_numpy())
        if samples.efficiency < LEAST_EFFICIENCY:
            return samples, rows, 0.0
        return samples, rows, _error(problem, samples.resampled(len(rows), self._rng(2)).rows)

    def _derived(self, rows: pd.DataFrame, problem: Problem) -> pd.DataFrame:
        rows = with_derived(
            rows.drop(columns=_BOOKKEEPING, errors="ignore"), problem, self.data.settings.seed
        )
        if not self.data.all_modes:
            return rows.assign(chi_eff=binary_of(rows).chi_eff)
        reference = problem.model.arguments["reference_frequency"]
        return generate_spin_parameters(rows.assign(reference_frequency=reference))

    def _result(self, found: _Found, started: float, **more: Any) -> Result:
        data, (problem, run, error) = self.data, found
        posterior = self._derived(run.samples.rows, problem)
        chains = directions(data).chains[run.samples.rows["direction"].to_numpy(int)]
        effective = run.samples.effective_by_column(posterior, chains)
        record = {
            "base": data.base.name,
            "likelihood_error": error,
            "settings": data.settings.model_dump_json(),
        }
        record |= {"detectors": ",".join(data.detectors), "duration": data.duration}
        record |= {"band": data.frequencies[[0, -1]], "effective": effective.round().to_dict()}
        run = run._replace(samples=replace(run.samples, rows=posterior))
        return as_result(problem, run, record | more, data.settings.seed, started)

    def _aware(self, calibration: Calibration) -> tuple[_Found, dict[str, Any]]:
        stock, before = self._stock.problem, self._stock.run.samples
        priors = type(stock.priors)({**stock.priors, **calibration.priors()})
        first = replace(
            stock, model=replace(stock.model, calibration=calibration), priors_of=lambda _: priors
        )
        problem, samples, error = settled(first, self._carried, _ADVICE)
        record: dict[str, Any] = {"method": "weights", "efficiency": samples.efficiency}
        if samples.efficiency < LEAST_EFFICIENCY:
            print(
                f"Weights keep only {samples.efficiency:.0%} of the samples, so the aware model is sampled."
            )
            first = replace(event_problem(self.data, calibration), resolution=problem.resolution)
            return self._sampled(first), record | {"method": "afresh"}
        paired = self._derived(before.rows, stock), self._derived(samples.rows, problem), samples.weights
        record["shifts"] = shift_table(*paired).assign(noise=shift_noise(*paired)).to_dict()
        record["log_bayes_factor"] = samples.log_evidence - before.log_evidence
        count = len(before.rows)
        return _Found(problem, Run(samples.resampled(count, self._rng(2)), count), error), record

    def result(self, calibration: Calibration | None) -> Result:
        """Without a calibration, the model is the original one."""
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            found, record = self._aware(calibration) if calibration else (self._stock, {})
            return self._result(found, started, **record)


def analyse(data: Observation, calibration: Calibration | None) -> Result:
    """Without a calibration, the model is the original one. An `Analysis` gives both for little more."""
    return Analysis(data).result(calibration)


def best_fit(data: Observation, calibration: Calibration | None, result: Result) -> np.ndarray:
    """The likeliest sample's signal, like `data.strain`."""
    best = result.posterior.loc[result.posterior["log_likelihood"].idxmax()].to_dict()
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        strain = event_problem(data, calibration).waveform_generator().frequency_domain_strain(best)
    return np.array([site.get_detector_response(strain, best)[data.bins] for site in data.interferometers()])
