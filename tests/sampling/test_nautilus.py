"""The engine for costly likelihoods, on a Gaussian whose evidence is known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from tqdm import tqdm

from phenomcal.errors import ConvergenceError
from phenomcal.sampling import nautilus
from phenomcal.sampling.workers import workers
from phenomcal.settings.engines import Fast

CUBE = nautilus.Cube(partial(pd.DataFrame, columns=["x", "y"]), 2, [])


def noisy(_, rows, rng, floor):
    logs = norm.logpdf(rows, 0.5, 0.1).sum(axis=1)
    return pd.DataFrame({"log_marginal": logs + np.log(rng.uniform(0.8, 1.2, len(rows)))})


def run(folder, cores, samples):
    with workers(None, 1, cores, folder, "") as work:
        found = nautilus.sample(partial(work, noisy), CUBE, Fast(particles=200, samples=samples), 1, work.bar)
        return found, work.bar.n


@pytest.mark.parametrize("samples", [1000, 8000], ids=["exploration alone", "with mixtures"])
def test_it_finds_a_gaussian_and_resumes_to_the_same_samples_on_other_cores(tmp_path, samples):
    first, calls = run(tmp_path, 1, samples)
    assert first.samples.log_evidence == pytest.approx(0, abs=0.1)
    assert first.samples.rows["x"].agg(["mean", "std"]).tolist() == pytest.approx([0.5, 0.1], abs=0.012)
    assert first.samples.fewest_effective > 0.4 * samples
    assert calls == first.evaluations
    for file in [file for file in sorted(tmp_path.iterdir()) if len(np.load(file)["log_marginal"]) == 50][:3]:
        file.unlink()
    second, calls = run(tmp_path, 2, samples)
    assert calls == 150
    pd.testing.assert_frame_equal(first.samples.rows, second.samples.rows)


def scattered(width, samples):
    """The same Gaussian, from an unbiased estimate whose logarithm has this standard deviation."""
    rng = np.random.default_rng(1)

    def likelihood(rows, floor):
        logs = norm.logpdf(rows, 0.5, 0.1).sum(axis=1)
        return pd.DataFrame({"log_marginal": logs + rng.normal(-(width**2) / 2, width, len(rows))})

    return nautilus.sample(likelihood, CUBE, Fast(particles=200, samples=samples), 1, tqdm(disable=True))


def test_a_likelihood_that_scatters_by_one_in_its_logarithm_converges_to_the_same_gaussian():
    found = scattered(1, 1000)
    assert found.samples.log_evidence == pytest.approx(0, abs=0.15)
    assert found.samples.rows["x"].agg(["mean", "std"]).tolist() == pytest.approx([0.5, 0.1], abs=0.015)
    assert found.evaluations < 10_000


def test_too_few_effective_samples_give_a_warning_and_far_too_few_an_error(monkeypatch):
    monkeypatch.setattr(nautilus, "MOST_DRAWS", 0)
    with pytest.warns(UserWarning, match=r"only \d+ effective samples"):
        assert scattered(1, 8000).samples.fewest_effective < 4000
    monkeypatch.setattr(nautilus, "LEAST_EFFECTIVE", 4000)
    with pytest.raises(ConvergenceError, match="Narrow the priors"):
        scattered(1, 8000)


def shared_number(shared, rows, rng):
    return pd.DataFrame({"number": [shared] * len(rows)})


@pytest.mark.parametrize("cores", [1, 2])
def test_workers_take_a_new_shared_object(cores):
    with workers(1, 1, cores, None, "") as work:
        before = work(shared_number, rows := pd.DataFrame({"x": range(120)}))
        work.share(2)
        assert (work(shared_number, rows) - before)["number"].tolist() == [1] * 120
