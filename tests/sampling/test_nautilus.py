"""The engine for costly likelihoods, on a Gaussian whose evidence is known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from tqdm import tqdm

from phenomcal.sampling import nautilus
from phenomcal.sampling.workers import workers
from phenomcal.settings.engines import Fast


def noisy(_, rows, rng, floor):
    logs = norm.logpdf(rows, 0.5, 0.1).sum(axis=1)
    return pd.DataFrame({"log_marginal": logs + np.log(rng.uniform(0.8, 1.2, len(rows)))})


def run(folder, cores):
    cube = nautilus.Cube(partial(pd.DataFrame, columns=["x", "y"]), 2, [])
    with workers(None, 1, cores, folder, "") as work:
        found = nautilus.sample(partial(work, noisy), cube, Fast(particles=200, samples=1000), 1, work.bar)
        return found, work.bar.n


def test_it_finds_a_gaussian_and_resumes_to_the_same_samples_on_other_cores(tmp_path):
    first, calls = run(tmp_path, 1)
    assert first.samples.log_evidence == pytest.approx(0, abs=0.1)
    assert first.samples.rows["x"].agg(["mean", "std"]).tolist() == pytest.approx([0.5, 0.1], abs=0.012)
    assert calls == first.evaluations
    for file in sorted(tmp_path.iterdir())[:3]:
        file.unlink()
    second, calls = run(tmp_path, 2)
    assert calls == 150
    pd.testing.assert_frame_equal(first.samples.rows, second.samples.rows)


def test_a_likelihood_that_scatters_by_one_in_its_logarithm_converges_to_the_same_gaussian():
    rng, cube = np.random.default_rng(1), nautilus.Cube(partial(pd.DataFrame, columns=["x", "y"]), 2, [])

    def unbiased(rows, floor):
        logs = norm.logpdf(rows, 0.5, 0.1).sum(axis=1)
        return pd.DataFrame({"log_marginal": logs + rng.normal(-0.5, 1, len(rows))})

    found = nautilus.sample(unbiased, cube, Fast(particles=200, samples=1000), 1, tqdm(disable=True))
    assert found.samples.log_evidence == pytest.approx(0, abs=0.15)
    assert found.samples.rows["x"].agg(["mean", "std"]).tolist() == pytest.approx([0.5, 0.1], abs=0.015)
    assert found.evaluations < 10_000


def test_more_samples_than_the_exploration_gives_have_the_right_evidence():
    cube = nautilus.Cube(partial(pd.DataFrame, columns=["x", "y"]), 2, [])

    def likelihood(rows, floor):
        return noisy(None, rows, np.random.default_rng(1), floor)

    found = nautilus.sample(likelihood, cube, Fast(particles=200, samples=8000), 1, tqdm(disable=True))
    assert found.samples.fewest_effective >= 4000
    assert found.samples.log_evidence == pytest.approx(0, abs=0.05)
    assert found.samples.rows["x"].agg(["mean", "std"]).tolist() == pytest.approx([0.5, 0.1], abs=0.005)
