"""One event's posterior under the original model, and the aware one that is carried from it."""

import time
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw.conversion import generate_spin_parameters

from phenomcal.analysis.event.aligned import Aligned
from phenomcal.analysis.event.precessing import Precessing
from phenomcal.analysis.event.problem import event_problem
from phenomcal.analysis.results import as_result, with_derived
from phenomcal.analysis.shifts import shift_noise, shift_table
from phenomcal.calibration.interface import Calibration, ExtrapolationWarning, binary_of
from phenomcal.inference.driver import RESOLUTIONS, settled
from phenomcal.inference.problem import CHECKED_SAMPLES, Problem
from phenomcal.inference.repeats import averaged
from phenomcal.inference.samples import DRAW, Run, Samples
from phenomcal.search.observation import Observation

LEAST_EFFICIENCY = 0.25
"""Of the weights that carry the samples. Below it the aware model is sampled afresh."""
_LEAST_REUSED = 0.5
"""Samples are drawn again for more nodes only if weights would keep less than this share of the old ones."""
_FINER = (64, 100, 160)
"""Further resolutions for all modes, whose waveform may be far from the aligned one that the search found."""
_ADVICE = "as a glitch's does: narrow the priors or the band"
_CHANCES = ["first_chance", "second_chance"]
_BOOKKEEPING = [*_CHANCES, DRAW, "sampled", "log_marginal", "chain", "directions"]


class _Found(NamedTuple):
    engine: Aligned | Precessing
    run: Run
    error: float
    """In ln L, against bilby."""
    sampled_at: int
    """The resolution that the sampler saw. Weights have carried its samples to the engine's."""


def _error(problem: Problem, rows: pd.DataFrame) -> float:
    plain, checked = problem.plain_likelihood(), rows[:CHECKED_SAMPLES].to_dict("records")
    return float(max(abs(plain.log_likelihood_ratio(row) - row["log_likelihood"]) for row in checked))


@dataclass(frozen=True, eq=False)
class Analysis:
    data: Observation
    cores: int = 1
    checkpoint: Path | None = None
    """A folder for these very data and settings. Only an analysis with all modes is long enough to use it."""
    earlier: pd.DataFrame | None = None
    """The samples of an analysis of less of these data. The sampler is checked against them."""

    def _rng(self, use: int) -> np.random.Generator:
        return np.random.default_rng([self.data.settings.seed, use])

    def _resolutions(self, first: Problem) -> list[int]:
        return [each for each in RESOLUTIONS + _FINER * self.data.all_modes if each >= first.resolution]

    def _completed(self, engine: Aligned | Precessing, run: Run) -> Samples:
        """With the extrinsic parameters, and weighted from the sampler's likelihood to the engine's."""
        chances = (rng := self._rng(0)).random((2, len(run.samples.rows)))
        rows = run.samples.rows.assign(**dict(zip(_CHANCES, chances, strict=True)))
        rows = replace(engine).completed(rows, chances, rng)  # a copy: its cache of up to 1 GB is not kept
        return replace(run.samples, rows=rows).reweighted((rows["log_marginal"] - rows["sampled"]).to_numpy())

    def _sampled(self, first: Aligned | Precessing) -> _Found:
        coarser: dict[float, tuple[Aligned | Precessing, Run]] = {}

        def reused(problem: Problem) -> tuple[Aligned | Precessing, Run, Samples] | None:
            """The samples that were drawn under these priors with fewer nodes, if weights keep enough."""
            if problem.widening not in coarser:
                return None
            engine, run = coarser[problem.widening]
            samples = self._completed(engine := replace(engine, problem=problem), run)
            return (engine, run, samples) if samples.efficiency >= _LEAST_REUSED else None

        def drawn(problem: Problem) -> tuple[Aligned | Precessing, Run, Samples]:
            engine = coarser[problem.widening][0] if problem.widening in coarser else first
            engine, run = coarser[problem.widening] = replace(engine, problem=problem).sample()
            return engine, run, self._completed(engine, run)

        def attempt(problem: Problem) -> tuple[_Found, pd.DataFrame, float]:
            engine, run, samples = reused(problem) or drawn(problem)
            run = run._replace(samples=samples.resampled(len(samples.rows), self._rng(3)))
            error = _error(problem, run.samples.rows)
            sampled_at = coarser[problem.widening][0].problem.resolution
            return _Found(engine, run, error, sampled_at), run.samples.rows, error

        return settled(first.problem, attempt, _ADVICE, self._resolutions(first.problem))[1]

    @cached_property
    def _stock(self) -> _Found:
        data, problem = self.data, event_problem(self.data, None)
        return self._sampled(
            Precessing(data, problem, self.cores, self.checkpoint, earlier=self.earlier)
            if data.all_modes
            else Aligned(data, problem)
        )

    def with_whole_signal(self) -> Self:
        """This analysis; or one of more data, if the band or the segment cuts the posterior's signals."""
        if (data := self.data.holding(self._stock.run.samples.rows)) is self.data:
            return self
        print(
            "The posterior's signals reach beyond the trigger's band, so it is sampled again on a wider one."
        )
        return replace(self, data=data, earlier=self._stock.run.samples.rows)

    def _carried(self, problem: Problem) -> tuple[Samples, pd.DataFrame, float]:
        """The stock samples with normals and new extrinsic parameters, weighted for the aware model."""
        rows = (stock := self._stock.run.samples).rows
        engine, rng = replace(self._stock.engine, problem=problem), self._rng(1)

        def draw(number: int) -> Samples:
            given = rows.assign(repeat=number) if number else rows  # workers draw alike for like rows
            new = engine.completed(given, rows[_CHANCES].to_numpy().T, rng)
            return replace(stock, rows=new).reweighted(
                (new["log_marginal"] - rows["log_marginal"]).to_numpy()
            )

        samples = averaged(draw, LEAST_EFFICIENCY, rng)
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
        data, problem, (_, run, error, _) = self.data, found.engine.problem, found
        posterior = self._derived(run.samples.rows, problem)
        effective = run.samples.effective_by_column(posterior, run.samples.rows["chain"].to_numpy())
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
        stock, before = (engine := self._stock.engine).problem, self._stock.run.samples
        priors = type(stock.priors)({**stock.priors, **calibration.priors()})
        first = replace(
            stock, model=replace(stock.model, calibration=calibration), priors_of=lambda _: priors
        )
        problem, samples, error = settled(first, self._carried, _ADVICE, self._resolutions(first))
        record: dict[str, Any] = {"method": "weights", "efficiency": samples.efficiency}
        if samples.efficiency < LEAST_EFFICIENCY:
            print(
                f"Weights keep only {samples.efficiency:.0%} of the samples, so the aware model is sampled."
            )
            first = replace(event_problem(self.data, calibration), resolution=self._stock.sampled_at)
            return self._sampled(replace(engine, problem=first)), record | {"method": "afresh"}
        paired = self._derived(before.rows, stock), self._derived(samples.rows, problem), samples.weights
        record["shifts"] = shift_table(*paired).assign(noise=shift_noise(*paired)).to_dict()
        record["log_bayes_factor"] = samples.log_evidence - before.log_evidence
        count = len(before.rows)
        run = Run(samples.resampled(count, self._rng(2)), count)
        return self._stock._replace(engine=replace(engine, problem=problem), run=run, error=error), record

    def result(self, calibration: Calibration | None) -> Result:
        """Without a calibration, the model is the original one."""
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            found, record = self._aware(calibration) if calibration else (self._stock, {})
            return self._result(found, started, **record)


def best_fit(data: Observation, calibration: Calibration | None, result: Result) -> np.ndarray:
    """The likeliest sample's signal, like `data.strain`."""
    best = result.posterior.loc[result.posterior["log_likelihood"].idxmax()].to_dict()
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        strain = event_problem(data, calibration).waveform_generator().frequency_domain_strain(best)
    return np.array([site.get_detector_response(strain, best)[data.bins] for site in data.interferometers()])
