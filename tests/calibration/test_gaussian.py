import ast
import json
import pickle
import re
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import lal
import lalsimulation
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from phenomcal import Calibration, ExtrapolationWarning
from phenomcal.errors import InputError
from phenomcal.waveform.binary import Binary

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

FORMAT_1 = Path(__file__).parents[1] / "stored" / "calibration_format_1.json"
"""Never regenerate this file: it stands for those that users already have."""

CALIBRATION = Calibration.load(FORMAT_1)
STOCK = CALIBRATION.basis.stock
NORMALS = list(CALIBRATION.priors())
STEP = 0.25
FREQUENCIES = np.arange(0, 2048, STEP)
SECONDS = 20 * lal.MTSUN_SI


def source(q=2.3, chi_1=-0.6, chi_2=0.3, total_mass=20, **others):
    masses = {"mass_1": total_mass * q / (1 + q), "mass_2": total_mass / (1 + q)}
    extrinsic = {"luminosity_distance": 100.0, "theta_jn": 0.6, "phase": 1.1}
    return masses | {"chi_1": chi_1, "chi_2": chi_2} | extrinsic | others


def sigmas(p, coefficients):
    """σ2, σ3 and σ4 from Eqs. 2.6 and 2.7, with the powers read from the coefficients' names."""
    total = p["mass_1"] + p["mass_2"]
    eta = p["mass_1"] * p["mass_2"] / total**2
    chi_eff = (p["mass_1"] * p["chi_1"] + p["mass_2"] * p["chi_2"]) / total
    chi = chi_eff - 38 * eta / 113 * (p["chi_1"] + p["chi_2"])
    terms = np.array([eta ** int(name[-2]) * (chi - 1) ** int(name[-1]) for name in CALIBRATION.names])
    return (coefficients * terms).reshape(*coefficients.shape[:-1], 3, 11).sum(axis=-1), eta


def from_lal(p, coefficients):
    changes = lal.CreateDict()
    for j, ratio in zip((2, 3, 4), sigmas(p, coefficients)[0] / sigmas(p, STOCK)[0], strict=True):
        getattr(lalsimulation, f"SimInspiralWaveformParamsInsertNonGRDSigma{j}")(changes, ratio - 1)
    bodies = (p["mass_1"] * lal.MSUN_SI, p["mass_2"] * lal.MSUN_SI, 0, 0, p["chi_1"], 0, 0, p["chi_2"])
    view = (p["luminosity_distance"] * 1e6 * lal.PC_SI, p["theta_jn"], p["phase"], 0, 0, 0)
    series = lalsimulation.SimInspiralChooseFDWaveform(
        *bodies, *view, STEP, 20, 2048, 20, changes, lalsimulation.IMRPhenomD
    )
    return {
        name: one.data.data[: len(FREQUENCIES)] for name, one in zip(("plus", "cross"), series, strict=True)
    }


def assert_is_lal_up_to_time_and_phase(p, coefficients):
    ours, theirs = CALIBRATION.polarizations(FREQUENCIES, p, coefficients), from_lal(p, coefficients)
    band = theirs["plus"] != 0
    assert FREQUENCIES[band][-1] * SECONDS > 0.19
    shift = np.unwrap(np.angle(ours["plus"][band] / theirs["plus"][band]))
    line = np.polynomial.Polynomial.fit(FREQUENCIES[band], shift, 1)(FREQUENCIES[band])
    for name in ours:
        np.testing.assert_allclose(ours[name][band], theirs[name][band] * np.exp(1j * line), rtol=1e-7)


CORNERS = [(q, chi_1, chi_2) for q in (1, 7.95) for chi_1 in (-0.79, 0.79) for chi_2 in (-0.79, 0.79)]
spins = st.floats(-0.79, 0.79)
sources = st.builds(source, st.floats(1 / 7.95, 7.95), spins, spins)
seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("binary", [*CORNERS, (1, 0, 0), (1 / 3, 0.7, -0.2)])
def test_a_draw_is_lals_imrphenomd_with_changed_sigmas_through_ringdown(binary):
    assert_is_lal_up_to_time_and_phase(source(*binary), CALIBRATION.sample(1, seed=1)[0])


@given(sources, seeds)
def test_any_draw_for_any_binary_is_lals_imrphenomd_with_changed_sigmas(p, seed):
    assert_is_lal_up_to_time_and_phase(p, CALIBRATION.sample(1, seed)[0])


@given(sources, seeds)
def test_a_draw_changes_the_inspiral_and_leaves_the_merger_as_stock(p, seed):
    ours = CALIBRATION.polarizations(FREQUENCIES, p, CALIBRATION.sample(1, seed)[0])
    for name, stock in from_lal(p, STOCK).items():
        merger, inspiral = (FREQUENCIES * SECONDS > 0.018) & (stock != 0), slice(80, 400)
        np.testing.assert_allclose(ours[name][merger], stock[merger], rtol=1e-8)
        assert abs(ours[name][inspiral] / stock[inspiral] - 1).max() > 1e-3


def test_strain_is_zero_at_zero_frequency_and_beyond_the_models_end():
    for strain in CALIBRATION.polarizations([0, 30, 0.21 / SECONDS], source()).values():
        assert (strain != 0).tolist() == [False, True, False]
        assert np.isfinite(strain).all()


def test_the_default_coefficients_are_the_mean():
    np.testing.assert_array_equal(
        CALIBRATION.polarizations(FREQUENCIES, source())["plus"],
        CALIBRATION.polarizations(FREQUENCIES, source(), CALIBRATION.mean)["plus"],
    )


def test_precision_is_double_and_jax_is_left_in_the_single_precision_that_the_caller_chose():
    script = f"""
import jax
jax.config.update("jax_enable_x64", False)
import phenomcal
strain = phenomcal.Calibration.load({str(FORMAT_1)!r}).polarizations([30.0], {source()})["plus"]
print(complex(strain[0]), jax.config.jax_enable_x64)
"""
    strain, switched = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    expected = CALIBRATION.polarizations([30.0], source())["plus"][0]
    assert complex(strain) == pytest.approx(expected, rel=1e-12, abs=0)
    assert switched == "False"


def test_stock_coefficients_are_ripples():
    from phenomcal.waveform.batched.phenomd_inspiral import PhenomD_coeff_table  # in double precision

    np.testing.assert_allclose(STOCK, np.asarray(PhenomD_coeff_table)[8:11].ravel(), rtol=1e-14)


def whitened(coefficients):
    return np.linalg.solve(CALIBRATION.cholesky, (coefficients - CALIBRATION.mean).T).T


def assert_unit_normal(draws):
    """Means and covariances within five standard errors."""
    count, size = draws.shape
    assert abs(draws.mean(axis=0)).max() < 5 / np.sqrt(count)
    assert abs(np.cov(draws.T) - np.eye(size)).max() < 5 * np.sqrt(2 / count)


def test_draws_follow_the_gaussian_and_repeat_with_their_seed():
    draws = CALIBRATION.sample(20_000, seed=1)
    assert_unit_normal(whitened(draws))
    np.testing.assert_array_equal(draws, CALIBRATION.sample(20_000, seed=1))


def binary_of(p):
    return Binary(p["mass_1"] / p["mass_2"], p["chi_1"], p["chi_2"])


@given(sources)
def test_three_unit_normals_give_the_sigmas_the_mean_and_covariance_of_the_full_gaussian(p):
    (offset, eta), (spread, _) = sigmas(p, CALIBRATION.mean - STOCK), sigmas(p, CALIBRATION.cholesky.T)
    centre, *moved = CALIBRATION.by_shape.amplitudes(
        CALIBRATION.basis.functions(binary_of(p)), np.eye(4, 3, -1)
    )
    factor = moved - centre
    np.testing.assert_allclose(centre, offset / eta, rtol=1e-8)
    # Whitened, because the sigmas are so correlated that the covariance's entries hide its narrow directions.
    unit = spread / eta @ np.linalg.inv(factor)
    np.testing.assert_allclose(unit.T @ unit, np.eye(3), atol=1e-6)


def prior_samples(count, names):
    rng = np.random.default_rng(1)
    columns = source(rng.uniform(0.2, 7.95, count), *rng.uniform(-0.79, 0.79, (2, count)))
    return pd.DataFrame(columns | {name: rng.standard_normal(count) for name in names})


def test_coefficients_completed_from_prior_samples_follow_the_full_gaussian():
    assert_unit_normal(whitened(CALIBRATION.coefficients(prior_samples(20_000, NORMALS), seed=2)))


@pytest.mark.parametrize("components", [None, 0, 4, 33])
def test_each_samples_coefficients_give_the_waveform_that_was_sampled(components):
    samples = prior_samples(4, CALIBRATION.priors(components))
    rows = zip(samples.to_dict("records"), CALIBRATION.coefficients(samples, seed=2), strict=True)
    for p, coefficients in rows:
        np.testing.assert_allclose(
            CALIBRATION.polarizations(FREQUENCIES, p, coefficients)["plus"],
            CALIBRATION.polarizations(FREQUENCIES, p)["plus"],
            rtol=1e-7,
        )


@pytest.mark.parametrize(("components", "count"), [(None, 3), (0, 0), (5, 5), (np.int64(33), 33)])
def test_priors_are_unit_normals(components, count):
    priors = CALIBRATION.priors(components)
    quantiles = [prior.rescale(0.9) for prior in priors.values()]
    assert quantiles == pytest.approx([stats.norm.ppf(0.9)] * count)


def test_all_the_components_together_are_the_full_gaussian():
    rotation = np.linalg.solve(CALIBRATION.cholesky, CALIBRATION.components.directions)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(33), atol=1e-6)
    assert (np.diff(CALIBRATION.components.mismatches) <= 0).all()


def direct_mismatch(frequencies, first, second):
    product = first * second.conj() / np.linalg.norm(first) / np.linalg.norm(second)
    delay = np.polyfit(frequencies, np.unwrap(np.angle(product)), 1)[0]
    return optimize.minimize_scalar(
        lambda time: 1 - abs((product * np.exp(-1j * time * frequencies)).sum()), (delay - 1e-5, delay + 1e-5)
    ).fun


@pytest.mark.parametrize("index", [0, 5, 32])
def test_a_components_mismatch_is_the_direct_one_averaged_over_the_box(index):
    frequencies = np.linspace(*CALIBRATION.provenance.band, 300)
    points = stats.qmc.scale(stats.qmc.Sobol(3, seed=1).random(512), [1, -0.79, -0.79], [7.95, 0.79, 0.79])
    mismatches = []
    for point in points:
        p = source(*point, total_mass=10)
        pair = [CALIBRATION.polarizations(frequencies, p | {f"phase_component_{index}": c}) for c in (0, 1)]
        mismatches.append(direct_mismatch(frequencies, *(one["plus"] for one in pair)))
    assert np.mean(mismatches) == pytest.approx(CALIBRATION.components.mismatches[index], rel=0.15)


INSPIRAL = np.arange(20.0, 180)


@pytest.mark.parametrize(
    ("frequencies", "p", "words"),
    [
        (INSPIRAL, source(q=9), "mass ratio 9"),
        (INSPIRAL, source(q=1 / 9), "mass ratio 9"),
        (INSPIRAL, source(chi_2=-0.9), "spins"),
        (INSPIRAL - 10, source(), "band"),
        (INSPIRAL + 10, source(), "band"),
    ],
)
def test_leaving_the_training_warns_once(frequencies, p, words):
    calibration = Calibration.load(FORMAT_1)
    with pytest.warns(ExtrapolationWarning, match=words) as caught:
        calibration.polarizations(frequencies, p)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        calibration.polarizations(frequencies, p | {"mass_1": p["mass_1"] * 1.01})


@pytest.mark.parametrize("corner", CORNERS)
def test_the_edges_of_the_training_do_not_warn(corner):
    calibration = Calibration.load(FORMAT_1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        calibration.polarizations([0, *calibration.provenance.band], source(*corner, total_mass=10))
    assert not caught


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c: c.polarizations([30, 20], source()), "increases"),
        (lambda c: c.polarizations([30], {"mass_1": 10}), "lack mass_2, chi_1"),
        (lambda c: c.polarizations([30], source(chi_1=1.2)), "chi_1 is 1.2"),
        (lambda c: c.polarizations([30], source(luminosity_distance=0)), "luminosity_distance is 0"),
        (lambda c: c.polarizations([30], source(phase=np.nan)), "phase is nan"),
        (lambda c: c.polarizations([30], source(np.array([1, 2]))), "one finite number"),
        (lambda c: c.polarizations([30], source(), c.sample(2)), r"shape \(2, 33\)"),
        (lambda c: c.polarizations([30], source(phase_component_33=1)), "to phase_component_32"),
        (lambda c: c.polarizations([30], source(phase_component_0=1, phase_error_0=1)), "not both"),
        (lambda c: c.coefficients(dict.fromkeys(NORMALS, 0.0)), "lack mass_1"),
        (lambda c: c.priors(34), "0 to 33"),
        (lambda c: c.priors(2.5), "whole number"),
        (lambda c: replace(c, cholesky=c.cholesky.T), "lower triangular"),
        (lambda c: replace(c, mean=c.mean[1:]), "33 rows"),
    ],
)
def test_a_wrong_argument_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call(CALIBRATION)


def assert_same(first, second):
    np.testing.assert_array_equal(first.mean, second.mean)
    np.testing.assert_array_equal(first.cholesky, second.cholesky)
    assert (first.names, first.provenance) == (second.names, second.provenance)


def test_a_format_1_file_opens_with_its_values():
    document = json.loads(FORMAT_1.read_text())
    assert document["format_version"] == 1
    assert CALIBRATION.mean.tolist() == document["mean"]
    assert CALIBRATION.cholesky.tolist() == document["cholesky"]
    assert list(CALIBRATION.names) == document["names"]
    assert CALIBRATION.provenance.box.q == (1, 7.95)


def test_the_shipped_calibration_is_labelled_as_trained_on_a_stand_in():
    assert "SEOBNRv4 (a stand-in" in repr(Calibration.load("SEOBNRv4"))


def test_saving_and_pickling_change_nothing(tmp_path):
    CALIBRATION.save(tmp_path / "a folder" / "copy.json")
    assert_same(Calibration.load(tmp_path / "a folder" / "copy.json"), CALIBRATION)
    assert_same(pickle.loads(pickle.dumps(CALIBRATION)), CALIBRATION)


RESAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
}


@pytest.mark.parametrize(
    "resave",
    [
        *RESAVED.values(),
        lambda text: json.dumps(json.loads(text), sort_keys=True).encode(),
        lambda text: text.replace(".0,", ",").encode(),
        lambda text: text.replace(": 1,", ": 1.0,").encode(),
    ],
    ids=[*RESAVED, "sorted keys", "no decimal points", "decimal points"],
)
def test_a_resaved_file_is_the_same_calibration(tmp_path, resave):
    (tmp_path / "copy.json").write_bytes(resave(FORMAT_1.read_text()))
    assert_same(Calibration.load(tmp_path / "copy.json"), CALIBRATION)


def edited(**changes):
    return json.dumps(json.loads(FORMAT_1.read_text()) | changes).encode()


REFUSED = {
    "empty": (b"", "truncated"),
    "mean": (edited(mean=(CALIBRATION.mean * (1 + 1e-12)).tolist()), "edited"),
    "reference": (FORMAT_1.read_bytes().replace(b"SEOBNRv4", b"NRHybSur3dq8"), "edited"),
    "no checksum": (edited(checksum=None), "edited"),
    "newer": (edited(format_version=5), "newer.*Upgrade"),
    "other json": (b"[1, 2]", "not a calibration"),
    "pickle": (pickle.dumps(CALIBRATION), "pickle is never opened"),
    "text pickle": (pickle.dumps({"format_version": 1}, protocol=0), "not a calibration"),
}


@pytest.mark.parametrize(("content", "words"), REFUSED.values(), ids=REFUSED)
def test_a_bad_file_is_refused_by_name(tmp_path, content, words):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.json: .*{words}"):
        Calibration.load(tmp_path / "bad.json")


@given(st.integers(0, len(FORMAT_1.read_bytes().rstrip()) - 1))
def test_a_file_cut_anywhere_is_refused_as_truncated(tmp_path_factory, length):
    path = tmp_path_factory.mktemp("cut") / "cut.json"
    path.write_bytes(FORMAT_1.read_bytes()[:length])
    with pytest.raises(InputError, match=r"cut\.json: it is truncated"):
        Calibration.load(path)


MEAN = np.arange(33.0)
COVARIANCE = np.diag(MEAN + 1) + 0.5


def prior_text(order=slice(None), mus=None, covariance=COVARIANCE):
    names = [f"lambda_sigma_{index}" for index in range(33)][order]
    return (
        "chi_1 = Uniform(minimum=-1, maximum=1)\n"
        "# mvg = bilby.core.prior.MultivariateGaussianDist(names=['old'])\n"
        f"mvg = bilby.core.prior.MultivariateGaussianDist(names={names}, "
        f"mus={mus or [MEAN[order].tolist()]}, covs={[covariance[order, order].tolist()]})\n"
    )


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["in order", "reversed"])
@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_a_bilby_prior_file_gives_its_gaussian(tmp_path, resave, order):
    (tmp_path / "my.prior").write_bytes(resave(prior_text(order)))
    calibration = Calibration.load(tmp_path / "my.prior")
    np.testing.assert_array_equal(calibration.mean, MEAN)
    np.testing.assert_allclose(calibration.cholesky @ calibration.cholesky.T, COVARIANCE)
    assert "assumed" in repr(calibration)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (prior_text()[:-200], "truncated"),
        (prior_text(slice(32)), "lambda_sigma_32"),
        (prior_text(mus="list(range(33))"), "plain lists"),
        (prior_text() * 2, "not 2"),
        (prior_text(covariance=-COVARIANCE), "positive definite"),
        (prior_text(covariance=np.tril(COVARIANCE)), "symmetric"),
    ],
    ids=["truncated", "too few", "code", "two", "negative", "asymmetric"],
)
def test_a_bad_prior_file_is_refused_by_name_and_its_code_is_not_run(tmp_path, text, words):
    (tmp_path / "bad.prior").write_text(text)
    with pytest.raises(InputError, match=f"bad.prior: .*{words}"):
        Calibration.load(tmp_path / "bad.prior")


def test_the_authors_file_gives_their_mean_and_covariance(outside_data):
    path = outside_data / "published" / "gaussian.prior"
    mean, covariance = (
        np.squeeze(ast.literal_eval(re.search(rf"{key}\s*=\s*(\[[^a-df-z]*\])", path.read_text())[1]))
        for key in ("mus", "covs")
    )
    calibration = Calibration.load(path)
    np.testing.assert_array_equal(calibration.mean, mean)
    np.testing.assert_allclose(calibration.cholesky @ calibration.cholesky.T, covariance, rtol=1e-10)
    # Only in the right order are their coefficients a small correction to the inspiral.
    pair = [calibration.polarizations(INSPIRAL, source(), one)["plus"] for one in (mean, STOCK)]
    assert direct_mismatch(INSPIRAL, *pair) < 1e-2
