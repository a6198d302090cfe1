"""One event's posterior under the original model, and the aware one that is carried from it, as Results."""

import time
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd
from bilby.core.result import Result
from bilby.gw.conversion import generate_spin_parameters

from phenomcal.analysis.event.problem import event_problem
from phenomcal.analysis.results import as_result, with_derived
from phenomcal.analysis.shifts import carrying_record
from phenomcal.calibration.interface import Calibration, ExtrapolationWarning, binary_of
from phenomcal.inference.carrying import carry
from phenomcal.inference.problem import ONE_CORE, Problem, Resources
from phenomcal.inference.samples import Run
from phenomcal.inference.sampling import BOOKKEEPING, Posterior, sample
from phenomcal.search.observation import Observation


def _derived(rows: pd.DataFrame, problem: Problem[Observation]) -> pd.DataFrame:
    """Return an engine's samples with all that follows from them, and without its own columns."""
    rows = with_derived(rows.drop(columns=BOOKKEEPING, errors="ignore"), problem, problem.data.settings.seed)
    if not problem.data.all_modes:
        return rows.assign(chi_eff=binary_of(rows).chi_eff)
    reference = problem.model.arguments["reference_frequency"]
    return generate_spin_parameters(rows.assign(reference_frequency=reference))


def _result(found: Posterior, started: float, **more: Any) -> Result:
    problem, data, samples = found.problem, found.problem.data, found.samples
    rows = _derived(samples.rows, problem)
    record = {
        "base": data.base.name,
        "likelihood_error": found.error,
        "settings": data.settings.model_dump_json(),
        "detectors": ",".join(data.detectors),
        "duration": data.duration,
        "band": data.frequencies[[0, -1]],
        "effective": samples.effective_by_column(rows, samples.rows["chain"].to_numpy()).round().to_dict(),
    }
    variance = samples.evidence_variance + found.sky_variance
    run = Run(replace(samples, rows=rows, evidence_variance=variance), found.evaluations)
    return as_result(problem, run, record | more, data.settings.seed, started)


@dataclass(frozen=True, eq=False)
class Analysis:
    data: Observation
    resources: Resources = ONE_CORE
    earlier: pd.DataFrame | None = None
    """Samples from a shorter segment or a narrower band. The sampler also looks for a peak near them."""

    @cached_property
    def _stock(self) -> Posterior:
        return sample(event_problem(self.data, None), self.resources, self.earlier)

    def with_whole_signal(self) -> Self:
        """Return this analysis, or one with a longer segment and wider band if the posterior needs them."""
        if (data := self.data.holding(self._stock.samples.rows)) is self.data:
            return self
        print(
            "The posterior's signals reach beyond the trigger's band, so it is sampled again on a wider one."
        )
        return replace(self, data=data, earlier=self._stock.samples.rows)

    def result(self, calibration: Calibration | None) -> Result:
        """Return the aware model's Result; or, without a calibration, the original model's."""
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            if calibration is None:
                return _result(self._stock, started)
            carried = carry(self._stock, event_problem(self.data, calibration))
            assert carried.fast is not None
            before = _derived(carried.origin, self._stock.problem)
            after = _derived(carried.samples.rows, carried.fast.problem)
            return _result(carried.fast, started, **carrying_record(carried, before, after))
