"""People's runs are matched; a near likelihood is judged by its posterior; a wrong one is refused."""

import gzip
import shlex
import sys
import types
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PowerLaw, PriorDict, Uniform
from bilby.gw import likelihood as likelihoods
from gwpy.timeseries import TimeSeries

import phenomcal
from phenomcal import cli
from phenomcal.analysis.finished.folder import original_of, study_run
from phenomcal.errors import InputError
from phenomcal.inputs.finished import curves, values
from phenomcal.inputs.finished.reading import read_run
from phenomcal.inputs.strain import Strain
from phenomcal.likelihood.over_distance import SummedLikelihood
from phenomcal.settings.events import Reweighting


def original(given, **more):
    settings = Reweighting(**given | more)
    return original_of(read_run(Path(settings.result)), settings)


def is_matched(found):
    return found.rebuild.startswith("ln L is within")


def of_older_bilby(sites):
    for site in sites:
        del site.reference_time
    return types.SimpleNamespace(interferometers=sites)


@pytest.mark.parametrize("wrap", [of_older_bilby, lambda sites: {"ifo_list": sites, "model": is_matched}])
def test_the_dumps_of_older_bilby_and_of_parallel_bilby_are_read(small_run, tmp_path, monkeypatch, wrap):
    monkeypatch.setitem(sys.modules, "users_module", types.SimpleNamespace(is_matched=is_matched))
    monkeypatch.setattr(is_matched, "__module__", "users_module")
    given = small_run().with_dump(tmp_path, wrap=wrap)
    monkeypatch.delitem(sys.modules, "users_module")
    assert is_matched(original(given))


@pytest.mark.parametrize(
    ("changes", "repeats", "words"),
    [
        ({}, 1, "from 20 Hz, no window,"),
        ({"start": 0.0}, 3, "no window,"),
        ({"lowest": (20, 30)}, 3, "from 20 and 30 Hz"),
        ({"lowest": (20, 37)}, 3, "from 20 and 37 Hz"),
    ],
)
def test_an_injection_is_matched_from_its_strain_as_text(small_run, tmp_path, changes, repeats, words):
    found = original(small_run(**changes).with_text(tmp_path, repeats))
    assert is_matched(found)
    assert words in found.rebuild
    assert not found.notes


def test_a_result_that_has_lost_its_detectors_names_takes_those_of_the_strain(small_run, tmp_path):
    run = small_run()
    run.result.meta_data["likelihood"]["interferometers"] = {}
    assert is_matched(original(run.with_dump(tmp_path, "run.hdf5")))


def test_a_band_that_no_search_would_find_can_be_given_for_each_detector(small_run, tmp_path):
    given = small_run(lowest=(20, 61.5)).with_text(tmp_path)
    assert is_matched(original(given, minimum_frequency={"L1": 61.5}))
    with pytest.raises(InputError, match="minimum frequency is given for V1, but the run used H1, L1"):
        original(given, minimum_frequency={"V1": 30})


def test_an_injection_without_its_noise_curves_is_matched_with_bilbys_own(small_run, tmp_path):
    found = original(small_run().with_text(tmp_path, 1), noise_curves={})
    assert is_matched(found)
    assert found.notes == ["The result holds no noise curve of H1, L1, so bilby's default is used."]


@pytest.mark.parametrize("overlap", [0, 0.5])
def test_a_noise_curve_is_estimated_as_gwpy_does_it_for_bilby_pipe(overlap):
    strain = Strain("", "H1", 100.0, 64, np.random.default_rng(0).standard_normal(200 * 64))
    ours = curves.estimated(strain, 250.0, 4, 0.4, curves.StandIn("median", overlap))
    theirs = TimeSeries(strain.values, t0=100, sample_rate=64).crop(122, 250)
    theirs = theirs.psd(4, 4 * overlap, window=("tukey", 0.2), method="median")
    np.testing.assert_allclose(ours[:, 1:], [theirs.frequencies.value[1:], theirs.value[1:]], rtol=1e-9)


def test_a_smooth_estimate_from_a_short_file_scatters_little_and_keeps_its_lines():
    noise = np.random.default_rng(0).standard_normal(32 * 512)
    strain = Strain("", "H1", 100.0, 512, noise + np.sin(2 * np.pi * 60 * np.arange(len(noise)) / 512))
    (frequencies, smooth), (_, rough) = (
        curves.estimated(strain, 114, 4, 0.4, curves.StandIn(x)) for x in ("smooth", "mean")
    )
    away = frequencies > 80
    assert np.median(smooth[away]) == pytest.approx(2 / 512, rel=0.06)
    assert smooth[away].std() < rough[away].std() / 2
    assert smooth[frequencies == 60] == rough[frequencies == 60]


def test_a_large_posterior_is_thinned(small_run, tmp_path):
    found = original(small_run().with_dump(tmp_path), samples=120)
    assert len(found.result.posterior) == 120
    assert "120 of the run's 200 samples are used" in found.notes[0]


def test_an_offset_and_a_scatter_in_ln_l_are_absorbed_and_the_page_says_so(small_run, tmp_path):
    run = small_run()
    true = run.result.posterior["log_likelihood"].copy()
    run.result.posterior["log_likelihood"] += 6.3 + 0.3 * np.random.default_rng(0).standard_normal(200)
    study_run("", Reweighting(**run.with_dump(tmp_path)), tmp_path / "out", 1)
    assert "could not be matched exactly: ln L differs from the stored values by -6.3" in (
        (tmp_path / "out/report.html").read_text()
    )
    carried = bilby.read_in_result(str(tmp_path / "out/original/result.hdf5"))
    assert np.isin(carried.posterior["log_likelihood"].round(6), true.round(6)).all()
    assert carried.log_bayes_factor == pytest.approx(10 - 6.3, abs=0.1)


def test_an_offset_is_harmless_in_a_run_with_the_fewest_samples_too(small_run, tmp_path):
    run = small_run(count=100)
    run.result.posterior["log_likelihood"] += 3 + 0.05 * np.cos(np.arange(100))
    assert len(original(run.with_dump(tmp_path)).result.posterior) == 100


@pytest.mark.parametrize(
    ("power", "size", "words"),
    [(1, 0.6, r"medians move by up to 0\.[4-9]"), (2, 0.5, "widths by up to [23]")],
)
def test_a_likelihood_that_moves_or_narrows_the_posterior_is_refused(small_run, tmp_path, power, size, words):
    run = small_run()
    masses = run.result.posterior["chirp_mass"]
    run.result.posterior["log_likelihood"] += size * ((masses - masses.mean()) / masses.std()) ** power
    with pytest.raises(InputError, match=words):
        original(run.with_dump(tmp_path))


@pytest.fixture
def marginalised(small_run):
    """A run whose stored ln L is summed over distance, and is 5 too high."""
    run = small_run({"chirp_mass": Uniform(29.7, 30.3), "luminosity_distance": PowerLaw(2, 1200, 3000)})
    rows, priors = run.result.posterior, PriorDict({"luminosity_distance": PowerLaw(2, 1200, 3000)})
    summed = SummedLikelihood.like(run.likelihood, priors, jitter_time=False)
    rows["log_likelihood"] = [5 + summed.log_likelihood_ratio(row) for row in rows.to_dict("records")]
    run.result.meta_data["likelihood"]["distance_marginalization"] = True
    return run


def test_a_marginalised_distance_is_drawn_again_and_has_to_stay_where_it_was(marginalised, tmp_path):
    before = marginalised.result.posterior["luminosity_distance"].copy()
    after = original(marginalised.with_dump(tmp_path)).result.posterior["luminosity_distance"]
    assert not set(after) & set(before)
    assert after.mean() == pytest.approx(before.mean(), abs=0.25 * before.std())
    marginalised.result.posterior["luminosity_distance"] -= before.std() / 2
    with pytest.raises(InputError, match=r"0\.[4-7]\d standard deviations, for the distance"):
        original(marginalised.with_dump(tmp_path, "other.json"))


@pytest.mark.parametrize(("scales", "words"), [((1.5, 1.5), "H1's .*; and L1's"), ((1, 1.5), "L1's")])
def test_a_noise_curve_that_is_half_too_large_is_refused_for_that(small_run, tmp_path, scales, words):
    with pytest.raises(
        InputError, match=rf"cause is {words} noise curve, which has 1\.[4-7] times the power"
    ):
        original(small_run().with_text(tmp_path, scales=scales))


def test_another_events_strain_is_refused_with_a_command_that_would_analyse_it(
    small_run, tmp_path, monkeypatch
):
    (folder := tmp_path / "my files").mkdir()
    other = small_run(chirp_mass=12.0, count=1, free={"psi": Uniform(0, 1)})
    other.result = small_run().result
    given = other.with_text(folder)
    with pytest.raises(InputError, match=r"cause is [HL]1's strain, .* it is another event's") as refusal:
        study_run("", Reweighting(**given), tmp_path / "out", 1)
    seen = []
    monkeypatch.setattr("phenomcal.cli.event.prepare_process", lambda _: None)
    monkeypatch.setattr("phenomcal.analysis.event.folder.study_event", lambda _, each, *__: seen.append(each))
    cli.main(shlex.split(str(refusal.value).splitlines()[-1])[1:])
    assert (seen[0].time, list(seen[0].files), seen[0].detectors) == (1.2e9 + 2, given["files"], ("H1", "L1"))


@pytest.mark.parametrize(
    ("model", "words"),
    [("IMRPhenomD", "would match with the model IMRPhenomD"), ("SEOBNRv4_opt", "another model")],
)
def test_another_models_samples_are_refused_for_that(small_run, tmp_path, model, words):
    run = small_run(model=model, count=100) if model == "IMRPhenomD" else small_run()
    if model != "IMRPhenomD":  # its own phase and time are enough to set it apart
        run.result.posterior["phase"] += 1.0
        run.result.priors["phase"].peak += 1.0
    run.result.meta_data["likelihood"]["waveform_arguments"]["waveform_approximant"] = "IMRPhenomXAS"
    with pytest.raises(InputError, match=words):
        original(run.with_dump(tmp_path))


def test_a_run_without_a_stored_likelihood_is_refused(small_run, tmp_path):
    run = small_run()
    run.result.posterior["log_likelihood"] = None
    with pytest.raises(InputError, match="log_likelihood is missing"):
        original(run.with_dump(tmp_path))


def test_a_result_beyond_the_limit_is_refused_before_it_is_parsed(small_run, tmp_path, monkeypatch):
    (tmp_path / "big.json.gz").write_bytes(gzip.compress(b"not even JSON" * 200_000))
    monkeypatch.setattr(values, "MAX_JSON", 2_000_000)
    monkeypatch.setattr(values, "MAX_ARRAY", 1000)
    for path in (tmp_path / "big.json.gz", small_run().with_dump(tmp_path, "run.hdf5")["result"]):
        with pytest.raises(InputError, match=r"beyond the limit of (2|0\.001) MB"):
            read_run(Path(path))


def test_bilbys_derived_columns_do_no_harm_with_a_spin_fixed_at_zero(small_run, tmp_path):
    run = small_run({"chirp_mass": Uniform(29.7, 30.3), "chi_1": Uniform(0, 0.2)}, chi_2=0.0)
    run.result.posterior = bilby.gw.conversion.generate_all_bbh_parameters(
        run.result.posterior, run.likelihood
    )
    assert run.result.posterior["H1_matched_filter_snr"].dtype == complex
    study_run("", Reweighting(**run.with_dump(tmp_path, "run.hdf5")), tmp_path / "out", 1)
    assert pd.read_csv(tmp_path / "out/shifts.csv", index_col=0).loc["chi_1", "widening"] == pytest.approx(
        1, abs=0.2
    )


@pytest.mark.parametrize("is_ratio", [True, False])
def test_ln_l_keeps_the_runs_convention_where_the_result_does_not_say_which(small_run, is_ratio):
    run = small_run()
    run.result.use_ratio = None
    run.result.posterior["log_likelihood"] += 0 if is_ratio else run.likelihood.noise_log_likelihood()
    aware = phenomcal.reweight(run.result, run.likelihood, "IMRPhenomXAS", seed=1).posterior
    assert aware["log_likelihood"].mean() == pytest.approx(
        run.result.posterior["log_likelihood"].mean(), abs=0.5
    )


@pytest.mark.parametrize("kind", ["multiband", "relative binning"])
def test_python_takes_a_fast_likelihood_and_gives_the_plain_ones_answer(small_run, kind):
    run, source = small_run(), bilby.gw.source
    plain = phenomcal.reweight(run.result, run.likelihood, "IMRPhenomXAS", seed=1).meta_data["phenomcal"]
    sites, rows = run.likelihood.interferometers, run.result.posterior.to_dict("records")
    arguments = {"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20.0}
    model = source.binary_black_hole_frequency_sequence
    model = model if kind == "multiband" else source.lal_binary_black_hole_relative_binning
    generator = bilby.gw.WaveformGenerator(4, 512, 1.2e9, model, waveform_arguments=arguments)
    if kind == "multiband":
        fast = likelihoods.MBGravitationalWaveTransient(sites, generator, reference_chirp_mass=28.0)
    else:
        fast = likelihoods.RelativeBinningGravitationalWaveTransient(sites, generator, dict(rows[0]))
    run.result.posterior["log_likelihood"] = [fast.log_likelihood_ratio(row) for row in rows]
    found = phenomcal.reweight(run.result, fast, "IMRPhenomXAS", seed=1).meta_data["phenomcal"]
    assert found["log_bayes_factor"] == pytest.approx(plain["log_bayes_factor"], abs=1e-6)
