from dataclasses import replace

import numpy as np
import pytest

from phenomcal.errors import ConvergenceError, PhenomcalError
from phenomcal.paper.training.best_fit import best_fit
from phenomcal.paper.training.chains import Chains
from phenomcal.paper.training.data import TrainingData
from phenomcal.paper.training.diagnostics import diagnose, fit_gaussian, js_divergence, width_ratios
from phenomcal.paper.training.direct_likelihood import direct_log_likelihood
from phenomcal.paper.training.sampler import sample
from phenomcal.settings.training import FlowMC, Training
from phenomcal.training.checkpoint import Checkpoint
from phenomcal.training.device import training_device
from phenomcal.waveform.precision import jax

SMALL = FlowMC(chains=16, segments=2, learning_loops=2, production_loops=10)


@pytest.fixture(scope="module")
def problem(small_grid):
    data = TrainingData.of(small_grid, 1e-4, Training(), 30)
    return data, best_fit(data)


@pytest.fixture(scope="module")
def chains(problem, tmp_path_factory):
    return sample(*problem, SMALL, 1, tmp_path_factory.mktemp("whole") / "checkpoint.npz")


def test_chains_start_at_the_stock_values_and_reach_the_gauss_newton_gaussian(problem, chains):
    data, fit = problem
    assert chains.learning[0, :, 0] == pytest.approx(direct_log_likelihood(data, data.basis.stock), abs=0.01)
    assert chains.prior.mean(axis=0) == pytest.approx(data.basis.stock)
    report = diagnose(chains, fit.mean, fit.cholesky)
    agreement = report["gauss_newton"]
    assert agreement["mean_distance_sigmas"] < 1.6 * agreement["sampling_error"] < 0.3
    assert agreement["width_ratios"] == pytest.approx([1, 1], abs=1.6 * agreement["sampling_error"])
    assert min(report["acceptance"].values()) > 0.2
    assert report["edge_distance_sigmas"].min() > 3


def test_a_run_killed_after_a_segment_resumes_to_the_same_samples(problem, chains, tmp_path, monkeypatch):
    save, saves = Checkpoint.save, []

    def save_then_die_once(self, state):
        save(self, state)
        saves.append(len(state.learning))
        if len(saves) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_then_die_once)
    with pytest.raises(KeyboardInterrupt):
        sample(*problem, SMALL, 1, tmp_path / "checkpoint.npz")
    resumed = sample(*problem, SMALL, 1, tmp_path / "checkpoint.npz")
    assert saves == [1, 2]
    np.testing.assert_array_equal(resumed.coefficients, chains.coefficients)


def test_a_checkpoint_from_other_settings_or_a_damaged_one_is_not_resumed(tmp_path):
    path, fresh = tmp_path / "checkpoint.npz", {"x": np.zeros(2)}
    Checkpoint(path, "these").save({"x": np.ones(2)})
    assert Checkpoint(path, "these").load(fresh)["x"].tolist() == [1, 1]
    assert Checkpoint(path, "others").load(fresh) is fresh
    path.write_bytes(path.read_bytes()[:100])
    assert Checkpoint(path, "these").load(fresh) is fresh


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_asking_for_a_gpu_that_is_not_there_stops_training():
    with pytest.raises(PhenomcalError, match=r"flowmc\.device is 'gpu', but JAX sees none"):
        training_device("gpu")


def gaussian_chains():
    draws = np.random.default_rng(3).standard_normal((8, 1000, 4))
    return Chains(draws, np.zeros((1, 8, 2)), np.array([[-1e3] * 4, [1e3] * 4]), np.ones(2))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x + (np.arange(8) == 0)[:, None, None] * 2,
        lambda x: x * (np.arange(8) > 0)[:, None, None],
        lambda x: np.cumsum(x, axis=1),
        lambda x: x[:, :4],
    ],
    ids=["one chain elsewhere", "one chain stuck", "random walk", "too short"],
)
def test_chains_that_have_not_converged_never_become_a_calibration(spoil):
    good = gaussian_chains()
    assert diagnose(good, np.zeros(4), np.eye(4))["r_hat"].max() < 1.01
    with pytest.raises(ConvergenceError, match="production_loops"):
        diagnose(replace(good, coefficients=spoil(good.coefficients)), np.zeros(4), np.eye(4))


def test_chains_that_the_prior_confines_never_become_a_calibration():
    confined = replace(gaussian_chains(), prior=np.array([[-1e3] * 4, [1e3, 1e3, 1e3, 4.0]]))
    with pytest.raises(ConvergenceError, match="edge of the prior"):
        diagnose(confined, np.zeros(4), np.eye(4))


def test_the_js_estimator_has_its_stated_bias_and_sees_a_skew():
    rng = np.random.default_rng(4)
    bias = np.mean([js_divergence(rng.standard_normal(10_000)) for _ in range(200)])
    assert bias == pytest.approx(17 / (8 * 10_000 * np.log(2)), rel=0.1)
    assert js_divergence(rng.gamma(25, size=100_000)) > 1e-3  # skewness 0.4


def test_the_fit_keeps_directions_a_billion_times_narrower_than_the_widest():
    rng = np.random.default_rng(5)
    cholesky = np.tril(np.ones((4, 4))) * [1, 1e-3, 1e-6, 1e-9]
    _, found = fit_gaussian(rng.standard_normal((20_000, 4)) @ cholesky.T)
    assert width_ratios(found, cholesky) == pytest.approx(np.ones(4), abs=0.03)
