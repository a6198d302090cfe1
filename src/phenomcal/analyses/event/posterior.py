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

    def _attempt(self, problem: Problem) -> tuple[Run, pd.DataFrame, float]:
        engine, rng = self._engine(problem), self._rng(0)
        run = engine.sample()
        chances = rng.random((2, count := len(run.samples.rows)))
        rows = engine.completed(run.samples.rows, chances, rng).assign(
            **dict(zip(_CHANCES, chances, strict=True))
        )
        samples = replace(run.samples, rows=rows)
        if "sampled" in rows:
            samples = samples.reweighted((rows["log_marginal"] - rows["sampled"]).to_numpy()).resampled(
                count, rng
            )
        return run._replace(samples=samples), samples.rows, _error(problem, samples.rows)

    def _sampled(self, problem: Problem) -> _Found:
        return _Found(*settled(problem, self._attempt, _ADVICE))

    @cached_property
    def _stock(self) -> _Found:
        return self._sampled(event_problem(self.data, None))

    def _carried(self, calibration: Calibration) -> tuple[Problem, Samples]:
        """The stock samples with normals and new extrinsic parameters, weighted for the aware model."""
        stock, rows = self._stock.problem, self._stock.run.samples.rows
        priors = type(stock.priors)({**stock.priors, **calibration.priors()})
        problem = replace(
            stock, model=replace(stock.model, calibration=calibration), priors_of=lambda _: priors
        )
        new = self._engine(problem).completed(rows, rows[_CHANCES].to_numpy().T, self._rng(1))
        gains = (new["log_marginal"] - rows["log_marginal"]).to_numpy()
        return problem, replace(self._stock.run.samples, rows=new).reweighted(gains)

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

    def result(self, calibration: Calibration | None) -> Result:
        """Without a calibration, the model is the original one."""
        started, stock = time.perf_counter(), self._stock
        if calibration is None:
            return self._result(stock, started)
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            problem, samples = self._carried(calibration)
            record: dict[str, Any] = {"method": "weights", "efficiency": samples.efficiency}
            if samples.efficiency < LEAST_EFFICIENCY:
                first = replace(event_problem(self.data, calibration), resolution=problem.resolution)
                return self._result(self._sampled(first), started, **record | {"method": "afresh"})
            before, after = (
                self._derived(stock.run.samples.rows, stock.problem),
                self._derived(samples.rows, problem),
            )
            table = shift_table(before, after, samples.weights).assign(
                noise=shift_noise(before, after, samples.weights)
            )
            record["shifts"] = table.to_dict()
            record["log_bayes_factor"] = samples.log_evidence - stock.run.samples.log_evidence
            samples = samples.resampled(len(before), self._rng(2))
            found = _Found(problem, Run(samples, len(before)), _error(problem, samples.rows))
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
