"""The engine for costly likelihoods, on a Gaussian whose evidence is known."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import norm
from tqdm import tqdm

from phenomcal.errors import ConvergenceError, InputWarning
from phenomcal.inference.samplers import adaptive
from phenomcal.inference.samplers.climbers import Trail, around_spikes
from phenomcal.inference.workers import workers
from phenomcal.settings.engines import Fast


def cube(names):
    table = partial(pd.DataFrame, columns=list(names))
    return SimpleNamespace(parameters=table, features=np.array, dimensions=len(names), periodic=[])


def sample(*arguments, **keywords):
    return adaptive.sample(*arguments, **keywords)[0]


CUBE = cube("xy")


def noisy(_, rows, rng, floor):
    logs = norm.logpdf(rows, 0.5, 0.1).sum(axis=1)
    return pd.DataFrame({"log_marginal": logs + np.log(rng.uniform(0.8, 1.2, len(rows)))})


def run(folder, cores, samples):
    with workers(None, 1, cores, folder, "") as work:
        found = sample(partial(work, noisy), CUBE, Fast(particles=200, samples=samples), 1, work.bar)
        return found, work.bar.n


@pytest.mark.parametrize("samples", [1000, 8000], ids=["the least mixtures", "more mixtures"])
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


def test_the_evidences_stated_error_is_its_scatter_between_seeds():
    rng, start = (
        np.random.default_rng(0),
        np.random.default_rng(0).normal(0.5, 0.1, (500, 2)).clip(0.01, 0.99),
    )

    def likelihood(rows, floor):
        logs = norm.logpdf(rows, 0.5, 0.1).sum(axis=1) + rng.normal(-0.5, 1, len(rows))
        return pd.DataFrame({"log_marginal": logs})

    settings, bar = Fast(particles=200, samples=500), tqdm(disable=True)
    runs = [sample(likelihood, CUBE, settings, seed, bar, start=start).samples for seed in range(12)]
    scatter = np.std([each.log_evidence for each in runs], ddof=1)
    assert 0.5 < scatter / np.sqrt(np.mean([each.evidence_variance for each in runs])) < 1.6


def scattered(width, samples):
    """The same Gaussian, from an unbiased estimate whose logarithm has this standard deviation."""
    rng = np.random.default_rng(1)

    def likelihood(rows, floor):
        logs = norm.logpdf(rows, 0.5, 0.1).sum(axis=1)
        return pd.DataFrame({"log_marginal": logs + rng.normal(-(width**2) / 2, width, len(rows))})

    return sample(likelihood, CUBE, Fast(particles=200, samples=samples), 1, tqdm(disable=True))


def test_a_likelihood_that_scatters_by_one_in_its_logarithm_converges_to_the_same_gaussian():
    found = scattered(1, 1000)
    assert found.samples.log_evidence == pytest.approx(0, abs=0.15)
    assert found.samples.rows["x"].agg(["mean", "std"]).tolist() == pytest.approx([0.5, 0.1], abs=0.015)
    assert found.evaluations < 10_000


def test_too_few_effective_samples_give_a_warning_and_far_too_few_an_error(monkeypatch):
    monkeypatch.setattr(adaptive, "MOST_DRAWS", 0)
    with pytest.warns(UserWarning, match=r"only \d+ effective samples"):
        assert scattered(1, 8000).samples.fewest_effective < 4000
    monkeypatch.setattr(adaptive, "LEAST_EFFECTIVE", 4000)
    with pytest.raises(ConvergenceError, match="Narrow the priors"):
        scattered(1, 8000)


def test_a_tail_that_the_first_samples_lack_is_restored():
    start = np.random.default_rng(1).normal(0.5, 0.1, (1000, 2))
    with workers(None, 1, 1, None, "") as work:
        settings = Fast(particles=200, samples=1000)
        found = sample(partial(work, noisy), CUBE, settings, 1, work.bar, start=start[start[:, 0] < 0.65])
    assert (found.samples.rows["x"] > 0.65).mean() == pytest.approx(norm.sf(1.5), rel=0.3)


FIVE = cube("abcde")
PLAIN, THIN = (0.3, 0.3, 0.06), (0.7, 0.72, 0.003)
"""Each Gaussian's evidence, centre and width, on every axis. The thin one has 3e-7 of the volume."""
FOOTHILLS = [(3e-3, 0.72, 0.06), (3e-4, 0.72, 0.025), (1e-4, 0.72, 0.01)]
"""They lead up to the thin peak, from far below the plain one's top."""


def peaks(gaussians, rows, rng, floor):
    logs = [np.log(mass) + norm.logpdf(rows, *shape).sum(axis=1) for mass, *shape in gaussians]
    return pd.DataFrame({"log_marginal": logsumexp(logs, axis=0) + rng.normal(-0.02, 0.2, len(rows))})


def with_thin_peak(others, seed, guesses=(), folder=None):
    with workers([PLAIN, THIN, *others], seed, 1, folder, "") as work:
        settings = Fast(particles=200, samples=1000)
        return sample(partial(work, peaks), FIVE, settings, seed, work.bar, guesses).samples


def assert_both_peaks(samples):
    assert samples.log_evidence == pytest.approx(0, abs=0.1)
    assert (thin := samples.rows["a"] > 0.6).mean() == pytest.approx(0.7, abs=0.06)
    assert samples.rows["e"][thin].quantile([0.16, 0.84]).tolist() == pytest.approx([0.717, 0.723], abs=8e-4)


@pytest.mark.parametrize("seed", range(2))
def test_climbers_find_a_thin_peak_that_the_sampler_alone_misses(seed, monkeypatch):
    assert_both_peaks(with_thin_peak(FOOTHILLS, seed))
    monkeypatch.setattr(adaptive, "climbed", lambda *_: [])
    assert with_thin_peak(FOOTHILLS, seed).log_evidence == pytest.approx(np.log(0.3), abs=0.1)


def test_a_thin_peak_with_no_foothills_is_found_from_a_guess_that_is_several_widths_off():
    guess = np.random.default_rng(1).normal(0.735, 0.004, (100, 5))
    assert_both_peaks(with_thin_peak([], 1, [guess]))


def test_a_run_that_covered_a_missed_peak_resumes_to_the_same_samples(tmp_path):
    first = with_thin_peak(FOOTHILLS, 1, folder=tmp_path)
    for file in sorted(tmp_path.iterdir())[::2]:
        file.unlink()
    pd.testing.assert_frame_equal(first.rows, with_thin_peak(FOOTHILLS, 1, folder=tmp_path).rows)


def test_it_warns_if_its_last_check_still_found_a_missed_peak(monkeypatch):
    monkeypatch.setattr(adaptive, "MOST_CHECKS", 1)
    with pytest.warns(InputWarning, match="may have missed a peak"):
        with_thin_peak(FOOTHILLS, 1)


def test_known_samples_give_the_evidence_in_fewer_calls_than_exploring():
    def sampled(start):
        with workers([PLAIN], 1, 1, None, "") as work:
            settings = Fast(particles=200, samples=500)
            return sample(partial(work, peaks), FIVE, settings, 1, work.bar, start=start)

    explored, followed = sampled(None), sampled(np.random.default_rng(1).normal(0.3, 0.06, (300, 5)))
    assert followed.samples.log_evidence == pytest.approx(np.log(0.3), abs=0.1)
    assert followed.samples.rows["e"].agg(["mean", "std"]).tolist() == pytest.approx([0.3, 0.06], abs=0.01)
    assert followed.evaluations < explored.evaluations


def test_a_related_likelihood_guides_the_run_and_leaves_no_trace_in_the_result():
    def sampled(gaussian, **more):
        with workers([gaussian], 1, 1, None, "") as work:
            return adaptive.sample(
                partial(work, peaks), FIVE, Fast(particles=200, samples=1500), 1, work.bar, **more
            )

    first, related = sampled(PLAIN)
    moved, _ = sampled((0.6, 0.34, 0.04), start=first.samples.rows[list("abcde")].to_numpy(), related=related)
    assert moved.samples.log_evidence == pytest.approx(np.log(0.6), abs=0.1)
    assert moved.samples.rows["e"].agg(["mean", "std"]).tolist() == pytest.approx([0.34, 0.04], abs=0.004)
    assert moved.evaluations < first.evaluations


def test_a_spike_that_a_climber_stepped_over_starts_another():
    points, rng = np.random.default_rng(1).random((100, 5)), np.random.default_rng(2)
    smooth, spiked = (Trail(points, np.where(np.arange(100) == 7, top, 0.0)) for top in (4, 20))
    assert around_spikes([smooth], 0.0, rng) == around_spikes([spiked], 15.0, rng) == []
    [group] = around_spikes([smooth, spiked], 0.0, rng)
    np.testing.assert_allclose(group - points[7], 0, atol=0.01)


def test_the_progress_bar_claims_a_share_only_of_a_known_total(tmp_path):
    rows = pd.DataFrame({"x": range(200)})
    with workers(1, 1, 1, tmp_path, "") as work:
        work(shared_number, rows[:50])
        assert (work.bar.n, work.bar.total) == (50, None)
    with workers(1, 1, 1, tmp_path, "", len(rows)) as work:
        work(shared_number, rows[:100])
        assert (work.bar.n, work.bar.total) == (50, 150)  # the first batch was saved


def shared_number(shared, rows, rng):
    return pd.DataFrame({"number": [shared] * len(rows)})


@pytest.mark.parametrize("cores", [1, 2])
def test_workers_take_a_new_shared_object(cores):
    with workers(1, 1, cores, None, "") as work:
        before = work(shared_number, rows := pd.DataFrame({"x": range(120)}))
        work.share(2)
        assert (work(shared_number, rows) - before)["number"].tolist() == [1] * 120
