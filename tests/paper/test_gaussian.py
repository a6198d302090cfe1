from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from phenomcal import Calibration
from phenomcal.errors import InputError
from phenomcal.paper.training.best_fit import best_fit
from phenomcal.paper.training.compressed_likelihood import CompressedLikelihood
from phenomcal.paper.training.data import TrainingData
from phenomcal.paper.training.diagnostics import width_ratios
from phenomcal.paper.training.direct_likelihood import direct_log_likelihood
from phenomcal.paper.training.fit import fit_calibration
from phenomcal.paper.training.refinement import refine
from phenomcal.paper.training.validation import example_distributions, nearby_mismatches, validate
from phenomcal.reference.catalogue import read_catalogue
from phenomcal.reference.generation import generate_entries
from phenomcal.settings.references import Waveforms
from phenomcal.settings.training import Training, TrainingSet, training_snr
from phenomcal.waveform.basis import anchored_shapes, shapes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS
from phenomcal.waveform.models import PHENOMD
from phenomcal.waveform.precision import jax


def data_of(spectra, sigma_mm=1e-4, **training):
    return TrainingData.of(spectra, sigma_mm, Training(**training), 30)


def test_the_paper_s_sigma_mm_gives_the_paper_s_snr(small_grid):
    assert training_snr(1e-4, 33) == pytest.approx(475.7, abs=0.05)
    assert data_of(small_grid).snrs == pytest.approx(np.full(27, 475.7 / np.sqrt(27)), rel=1e-3)


def test_a_waveform_s_own_sigma_mm_sets_its_weight(small_grid):
    own = [replace(small_grid[0], sigma_mm=4e-4), replace(small_grid[1], sigma_mm=1e-9), *small_grid[2:]]
    snrs = data_of(own).snrs
    assert snrs[:2] / snrs[2] == pytest.approx([0.5, np.sqrt(10)])  # the second is held at 1e-5


def test_training_at_twice_the_mass_uses_the_band_from_twice_the_mf(small_grid):
    light, heavy = data_of(small_grid[:1], total_masses=(20, 40)).overlaps
    assert heavy.mf[0] / light.mf[0] == pytest.approx(2, rel=0.01)
    assert heavy.mf[-1] == light.mf[-1]


def test_the_best_fit_finds_coefficients_that_made_the_waveforms(small_grid):
    data = data_of(small_grid)
    fit = best_fit(data)
    truth = fit.mean + 3 * fit.cholesky @ np.random.default_rng(0).standard_normal(33)

    def made(spectrum):
        f, binary = spectrum.frequencies, spectrum.binary
        v = np.cbrt(f * 20 * SOLAR_MASS_SECONDS)
        change = np.exp(-1j * anchored_shapes(v) @ data.basis.amplitudes(binary, truth))
        return replace(spectrum, strain=PHENOMD.face_on_strain(f, binary, 20, 100) * change)

    found = best_fit(data_of([made(spectrum) for spectrum in small_grid])).mean
    assert np.linalg.norm(np.linalg.solve(fit.cholesky, found - truth)) < 0.01


def test_too_few_waveforms_are_refused(small_grid):
    with pytest.raises(InputError, match="do not fix all 33"):
        best_fit(data_of(small_grid[:18]))  # two mass ratios cannot fix a quadratic in η


@pytest.mark.parametrize(
    ("sigma_mm", "time"),
    [
        (1e-5, "marginalized"),
        (1e-4, "marginalized"),
        (1e-3, "marginalized"),
        (1e-2, "marginalized"),
        (1e-4, "fixed"),
    ],
)
def test_the_compressed_likelihood_is_the_direct_one(small_grid, sigma_mm, time):
    data = data_of(small_grid, sigma_mm, time=time)
    data = replace(data, snrs=data.snrs * np.sqrt(27 / 94))  # each waveform as loud as one of the paper's 94
    fit = best_fit(data)
    likelihood = CompressedLikelihood.of(data, fit)
    draws = fit.mean + np.random.default_rng(1).standard_normal((3, 33)) @ fit.cholesky.T
    for coefficients in (*draws, data.basis.stock):
        assert likelihood(coefficients) == pytest.approx(direct_log_likelihood(data, coefficients), abs=0.003)


def test_gauss_newton_gives_the_likelihood_s_peak_and_curvature(small_grid):
    data = data_of(small_grid)
    fit = best_fit(data)
    likelihood = CompressedLikelihood.of(data, fit)

    def cost(x):
        return -likelihood(fit.mean + fit.cholesky @ x)

    peak = minimize(jax.jit(jax.value_and_grad(cost)), np.ones(33), jac=True).x
    assert np.linalg.norm(peak) < 0.05
    assert np.linalg.eigvalsh(jax.jit(jax.hessian(cost))(peak)) == pytest.approx(np.ones(33), abs=0.02)


def test_with_time_fixed_the_covariance_is_the_published_one(outside_data):
    published = Calibration.load(outside_data / "published" / "gaussian.prior")
    entries = read_catalogue(outside_data / "published" / "training_set.csv")
    spectra = generate_entries("SEOBNRv4", entries, Waveforms())
    fixed = width_ratios(best_fit(data_of(spectra, time="fixed")).cholesky, published.cholesky)
    assert fixed == pytest.approx(np.ones(33), abs=0.05)
    marginalised = width_ratios(best_fit(data_of(spectra)).cholesky, published.cholesky)
    assert marginalised[11:] == pytest.approx(np.ones(22), abs=0.05)
    assert marginalised[:11].min() > 100


def test_each_round_adds_the_worst_fitted_candidates(small_grid):
    held_back = [4, 13, 16, 22]
    initial = [spectrum for index, spectrum in enumerate(small_grid) if index not in held_back]
    candidates = [small_grid[index] for index in held_back]
    data, mean = data_of(candidates), best_fit(data_of(initial)).mean
    before = [
        overlap.changed(data.basis.amplitudes(overlap.binary, mean)).mismatch for overlap in data.overlaps
    ]

    result = refine(initial, candidates, TrainingSet(rounds=3, per_round=1), Training(), 30)
    assert list(result.binaries["round"]) == [0] * 23 + [1, 2, 3]
    assert result.spectra[23] is candidates[np.argmax(before)]
    assert list(result.history["waveforms"]) == [23, 24, 25, 26]

    saturated = refine(
        initial, candidates, TrainingSet(rounds=3, per_round=1, tolerance=0.99), Training(), 30
    )
    assert list(saturated.history["round"]) == [0, 1]


@pytest.mark.parametrize("sigma_mm", [1e-5, 1e-2])
def test_mismatches_on_nodes_are_the_full_ones(small_grid, sigma_mm):
    data = data_of(small_grid, sigma_mm)
    fit = best_fit(data)
    for overlap in fit.overlaps[::9]:
        changes = (
            np.random.default_rng(2).standard_normal((4, 33))
            @ (data.basis.design(overlap.binary) @ fit.cholesky).T
        )
        full = [overlap.changed(change).mismatch for change in changes]
        nearby = nearby_mismatches(overlap.aligned(), lambda mf: -1j * shapes(mf).T, changes)
        assert nearby == pytest.approx(full, rel=0.01)


def test_draws_add_the_mismatch_that_the_snr_implies(small_grid):
    settings = {"reference": "SEOBNRv4", "sigma_mm": 1e-4, "minimum_frequency": 30, "seed": 1}
    calibration, _ = fit_calibration(small_grid, None, training=Training(method="gauss-newton"), **settings)
    table, draws = validate(calibration, {"training": small_grid, "validation": small_grid[:2]}, 2000, seed=1)
    assert list(table["set"]) == ["training"] * 27
    assert table["trained"].mean() < table["stock"].mean() / 2
    assert draws.mean() - table["trained"].mean() == pytest.approx(33 / (2 * 475.7**2), rel=0.05)
    assert example_distributions(table, draws).groupby("panel").size().tolist() == [2000] * 4
