"""An event with all modes takes more nodes until its ln L is bilby's. A scripted engine stands in."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

from phenomcal.analyses.event import posterior
from phenomcal.analyses.event.problem import event_problem
from phenomcal.analyses.injected import as_event
from phenomcal.data.injection import inject
from phenomcal.errors import ConvergenceError
from phenomcal.sampling.problem import Problem
from phenomcal.sampling.samples import Run, Samples
from phenomcal.settings.engines import Fast
from phenomcal.settings.injections import Injection


@dataclass(frozen=True)
class Scripted:
    """Its ln L errs by `slope` × (80 / nodes)² × x, where x is a standard normal."""

    problem: Problem
    slope: float
    sampled_at: list = field(default_factory=list)

    def error(self):
        return self.slope * (80 / self.problem.nodes) ** 2

    def sample(self):
        self.sampled_at.append(self.problem.nodes)
        x, priors = np.random.default_rng(1).normal(self.error(), 1, 4000), self.problem.priors
        rows = pd.DataFrame({name: prior.rescale(0.5) for name, prior in priors.items()} | {"x": x})
        return self, Run(Samples.independent(rows.assign(sampled=self.error() * x)), len(rows))

    def completed(self, rows, *_):
        return rows.assign(log_marginal=self.error() * rows["x"], log_likelihood=self.error())


@pytest.fixture(scope="module")
def event():
    return as_event(inject(Injection(source="IMRPhenomXPHM", total_mass=100, snr=30), {}, seed=1), Fast(), 1)


@pytest.fixture
def refined(event, monkeypatch):
    monkeypatch.setattr(posterior, "_error", lambda _, rows: rows["log_likelihood"].max())
    return lambda slope: posterior.Analysis(event)._sampled(Scripted(event_problem(event, None), slope))


@pytest.mark.parametrize(
    ("slope", "sampled_at", "nodes"), [(0.05, [80], 80), (0.5, [80], 200), (5, [80, 120, 200], 800)]
)
def test_more_nodes_reuse_the_samples_if_weights_keep_enough(refined, slope, sampled_at, nodes):
    """Weights keep exp(−d²) of the samples, where d is the change in the error since they were drawn."""
    found = refined(slope)
    assert (found.engine.sampled_at, found.engine.problem.nodes) == (sampled_at, nodes)
    assert found.run.samples.rows["x"].mean() == pytest.approx(found.error, abs=0.06)


def test_a_likelihood_that_stays_wrong_is_refused(refined):
    with pytest.raises(ConvergenceError, match=r"by 0\.2 in ln L even with 800 nodes"):
        refined(20)
