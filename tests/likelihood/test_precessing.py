"""`marginalize` and `reweight` with the calibration of all modes, whose errors can be large."""

from dataclasses import replace

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PowerLaw, PriorDict, Uniform
from scipy.special import logsumexp

import phenomcal
from phenomcal.waveform.models import SPIN_TAYLOR

XPHM = phenomcal.Calibration.load("IMRPhenomXPHM")


@pytest.fixture
def precessing(benchmark_module):
    return benchmark_module("precessing")


def any_distance(match, norm):
    """ln L under a prior that is even in volume, by a sum over the amplitude."""
    amplitudes = np.maximum(match / norm + np.linspace(-6, 6, 41)[:, None] / np.sqrt(norm), 0.01)
    logs = amplitudes * match - amplitudes**2 * norm / 2 - 4 * np.log(amplitudes)
    return logsumexp(logs, axis=0) - np.log(norm) / 2


@pytest.mark.parametrize(
    ("binary", "snr", "flags", "draws"), [("mild", 100, SPIN_TAYLOR, 20), ("extreme", 20, {}, 1000)]
)
def test_the_integral_is_that_of_importance_sampling_through_bilby(precessing, binary, snr, flags, draws):
    error, noise = precessing.integral_error(*precessing.observed(binary, snr, flags), draws)
    assert abs(error) < 0.1
    assert noise < 0.05


@pytest.mark.parametrize("free", [False, True])
def test_with_strong_precession_laplaces_method_needs_the_sum_over_the_amplitude(precessing, free):
    stock, _, truth = precessing.observed("extreme", 20, {})
    ours = phenomcal.marginalize(stock, XPHM.error_bar)  # whose larger error makes the deeper funnel
    fit = replace(ours.fit(truth), statistic=any_distance) if free else ours.fit(truth)
    expansion, peak = fit.peak(ours.curves(fit)[1:], lambda z: ours.exponent(fit, z), XPHM.correction.linear)
    offsets = 1.05 * np.random.default_rng(1).standard_normal((12_000, len(XPHM.normals)))
    logs = (
        expansion.log_posterior(peak.position + offsets @ peak.root.T)
        + ((offsets / 1.05) ** 2).sum(axis=1) / 2
    )
    expected = logsumexp(logs) - np.log(len(logs)) + np.linalg.slogdet(1.05 * peak.root)[1]
    assert expected - peak.log_integral > 0.1
    assert peak.log_integral + expansion.funnel(peak.position, free) == pytest.approx(expected, abs=0.07)


def test_with_distance_marginalised_it_is_the_sum_over_distances_at_snr_100(precessing):
    stock, _, truth = precessing.observed("strong", 100, {})
    fixed, free, prior = *(phenomcal.marginalize(stock, XPHM) for _ in range(2)), PowerLaw(2, 20, 5000)
    free.distance_marginalization, free.priors = True, PriorDict({"luminosity_distance": prior})
    grid = truth["luminosity_distance"] * np.linspace(0.5, 1.8, 40)
    logs = [fixed.log_likelihood_ratio(truth | {"luminosity_distance": d}) for d in grid]
    expected = logsumexp(logs, b=prior.prob(grid) * np.diff(grid)[0])
    assert free.log_likelihood_ratio(truth) == pytest.approx(expected, abs=0.1)


def test_far_from_the_signal_it_is_finite_and_has_no_false_peak(precessing):
    stock, _, truth = precessing.observed("strong", 50, {})
    ours, rng = phenomcal.marginalize(stock, XPHM), np.random.default_rng(1)
    changes = [
        {"mass_1": rng.uniform(17, 150), "a_1": 0.99 * rng.random(), "phase": rng.uniform(0, 6)}
        for _ in range(30)
    ]
    values = [ours.log_likelihood_ratio(truth | change) for change in changes]
    assert np.isfinite(values).all()
    assert max(values) < ours.log_likelihood_ratio(truth) - 20


def test_reweighting_gives_the_marginalised_likelihoods_evidence_and_distance(precessing):
    """With the distance alone free, both posteriors follow from a grid."""
    stock, sampling, truth = precessing.observed("unequal", 30, {})
    grid = truth["luminosity_distance"] * np.linspace(0.6, 1.5, 46)
    narrow, wide = (
        np.array([each.log_likelihood_ratio(truth | {"luminosity_distance": d}) for d in grid])
        for each in (stock, phenomcal.marginalize(stock, XPHM))
    )
    mean, deviation = moments(grid, narrow)
    samples = pd.DataFrame([truth] * 400).assign(log_likelihood=0.0)
    samples["luminosity_distance"] = np.random.default_rng(1).normal(mean, deviation, len(samples))
    priors = PriorDict(truth | {"luminosity_distance": Uniform(*grid[[0, -1]])})
    result = bilby.result.Result(
        priors=priors, search_parameter_keys=["luminosity_distance"], posterior=samples, use_ratio=True
    )
    aware = phenomcal.reweight(result, stock, XPHM, seed=1)
    assert aware.meta_data["phenomcal"]["log_bayes_factor"] == pytest.approx(
        logsumexp(wide) - logsumexp(narrow), abs=0.1
    )
    found, (mean, deviation) = aware.posterior["luminosity_distance"], moments(grid, wide)
    assert (found.mean(), found.std()) == pytest.approx((mean, deviation), abs=0.2 * deviation)
    rows = aware.posterior[:3].to_dict("records")
    assert [*map(sampling.log_likelihood_ratio, rows)] == pytest.approx(
        [row["log_likelihood"] for row in rows], abs=0.05
    )


def moments(grid, logs):
    weights = np.exp(logs - logsumexp(logs))
    return weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)
