"""An event with all modes takes more nodes until its ln L is bilby's. A scripted engine stands in."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pytest

from phenomcal.analysis.event import posterior
from phenomcal.analysis.event.problem import event_problem
from phenomcal.errors import ConvergenceError
from phenomcal.inference import carrying, sampling
from phenomcal.inference.precessing import GUESSES, Precessing
from phenomcal.inference.problem import Problem, Resources
from phenomcal.inference.samples import Run, Samples
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import as_event
from phenomcal.search.observation import Observation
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
    monkeypatch.setattr(sampling, "likelihood_error", lambda _, rows, cores: rows["log_likelihood"].max())
    return lambda slope: sampling.sample_with(Scripted(event_problem(event, None), slope))


@pytest.mark.parametrize(
    ("slope", "sampled_at", "nodes"), [(0.5, [80], 200), (0.8, [80], 320), (5, [80, 200], 800)]
)
def test_more_nodes_reuse_the_samples_if_weights_keep_enough(refined, slope, sampled_at, nodes):
    """Weights keep exp(−d²) of the samples, where d is the change in the error since they were drawn."""
    found = refined(slope)
    assert (found.engine.sampled_at, found.engine.problem.nodes) == (sampled_at, nodes)
    assert found.samples.rows["x"].mean() == pytest.approx(found.error, abs=0.06)


def test_a_likelihood_that_stays_wrong_is_refused(refined):
    with pytest.raises(ConvergenceError, match=r"by 0\.2 in ln L even with 800 nodes"):
        refined(20)


@pytest.mark.parametrize(("share", "rows"), [(0.5, 4000), (0.12, 4000), (0.04, 300), (0.01, 300)])
def test_weights_that_a_pilot_shows_to_be_hopeless_are_not_computed_for_the_rest(
    refined, monkeypatch, share, rows
):
    """That `share` of the samples get one weight, and the others none."""
    monkeypatch.setattr(carrying, "likelihood_error", lambda *_: 0.0)
    stock = refined(0)
    kept = np.arange(len(stock.samples.rows)) % 100 < 100 * share
    stock = stock._replace(samples=stock.samples.assign(log_marginal=np.where(kept, 0, np.inf)))
    weighted = carrying._fast_weights(stock, stock.problem)
    assert (len(weighted.samples.rows), weighted.efficiency) == (rows, pytest.approx(share))


def test_the_samplers_guesses_are_the_trigger_and_the_samples_of_a_run_with_narrower_priors(event):
    narrow = Precessing(problem := event_problem(event, None), None, Resources())
    earlier = narrow.cube.parameters(np.random.default_rng(1).uniform(0.01, 0.99, (GUESSES, 9)))
    wide = replace(narrow, problem=replace(problem, widening=4), earlier=earlier)
    around, again = map(wide.cube.parameters, wide.guesses)
    pd.testing.assert_frame_equal(again, earlier, rtol=1e-6)
    chirp_mass, binary, *_ = event.trigger
    assert around["chirp_mass"].median() == pytest.approx(chirp_mass, rel=0.02)
    found = around[["mass_ratio", "chi_1", "chi_2"]].median().tolist()
    assert found == pytest.approx([1 / binary.q, binary.chi1, binary.chi2], abs=0.02)


def test_a_run_on_a_wider_band_is_checked_against_the_narrower_ones_samples(event, monkeypatch):
    given, rows = [], pd.DataFrame({"x": [1.0]})

    def sampled(engine):
        given.append(engine.earlier)
        return sampling.Posterior(Samples.independent(rows), 1, engine, 0.0, 16)

    monkeypatch.setattr(sampling, "sample_with", sampled)
    monkeypatch.setattr("phenomcal.inference.precessing.sample_directions", lambda _: None)
    monkeypatch.setattr(Observation, "holding", lambda data, _: replace(data))
    posterior.Analysis(event).with_whole_signal().with_whole_signal()
    assert given[0] is None
    assert given[1] is rows


def test_the_roughest_samples_get_bilbys_likelihood_and_its_weight(event, monkeypatch):
    monkeypatch.setattr(
        sampling, "_bilbys_log_likelihood", lambda _, rows, cores: np.full(len(rows), np.log(3))
    )
    rows = pd.DataFrame({"roughness": np.arange(200.0), "log_likelihood": 0.0})
    found = sampling.with_exact_outliers(event_problem(event, None), Samples.independent(rows), 1)
    np.testing.assert_allclose(found.rows["log_likelihood"], np.log([1] * 198 + [3] * 2))
    np.testing.assert_allclose(found.weights, np.array([1] * 198 + [3] * 2) / 204)
