"""`phenomcal reweight` on a run that the tests make, through each kind of file."""

import json
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import bilby
import h5py
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Normal, PowerLaw, PriorDict, Uniform
from bilby.gw.conversion import generate_all_bbh_parameters
from bilby.gw.detector import InterferometerList, PowerSpectralDensity
from bilby.gw.detector.calibration import CubicSpline
from gwpy.timeseries import TimeSeries

import phenomcal
from phenomcal.analysis.finished.folder import _calibration, _own_parameters, original_of, study_run
from phenomcal.analysis.finished.proof import Proof, flagged
from phenomcal.analysis.finished.rebuild import rebuilt
from phenomcal.errors import InputError
from phenomcal.inputs.finished.detectors import Detectors
from phenomcal.inputs.finished.reading import read_run
from phenomcal.settings.events import Reweighting

ROOT, TIME = Path(__file__).parents[2], 1200000016.0
TRUTH = {
    "chirp_mass": 28.0,
    "mass_ratio": 0.5,
    "a_1": 0.4,
    "a_2": 0.2,
    "tilt_1": 1.0,
    "tilt_2": 2.0,
    "phi_12": 0.5,
}
TRUTH |= {"phi_jl": 2.0, "theta_jn": 0.6, "phase": 1.0, "psi": 0.3, "luminosity_distance": 1500.0}
TRUTH |= {"zenith": 1.0, "azimuth": 2.0, "H1_time": TIME}
STEPS = pd.Series({"chirp_mass": 1e-3, "luminosity_distance": 0.1, "phase": 1e-4, "H1_time": 2.0**-17})
ARGUMENTS = {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 20.0, "minimum_frequency": 20.0}
ARGUMENTS["PhenomXPrecVersion"] = 102
OPTIONS = {
    "trigger-time": TIME,
    "duration": 2,
    "post-trigger-duration": 1,
    "sampling-frequency": 512,
    "detectors": "['H1', 'L1']",
}
OPTIONS |= {
    "tukey-roll-off": 0.4,
    "minimum-frequency": "{H1:20, L1:25, waveform:20}",
    "reference-frequency": 20,
}
OPTIONS |= {"waveform-approximant": "IMRPhenomXPHM", "waveform-arguments-dict": "{'PhenomXPrecVersion': 102}"}
OPTIONS |= {
    "reference-frame": "H1L1",
    "time-reference": "H1",
    "distance-marginalization": False,
    "mode-array": None,
}
"""bilby_pipe's."""


def likelihood_of(sites, **changes):
    model = bilby.gw.source.lal_binary_black_hole
    generator = bilby.gw.WaveformGenerator(2, 512, TIME - 1, model, waveform_arguments=ARGUMENTS | changes)
    return bilby.gw.GravitationalWaveTransient(sites, generator, reference_frame="H1L1", time_reference="H1")


@pytest.fixture(scope="module")
def made(tmp_path_factory, open_data):
    """Strain files at 2048 Hz, noise curves, and a run of four parameters and L1's splines at 512 Hz."""
    folder, rng, sites = (
        tmp_path_factory.mktemp("my run"),
        np.random.default_rng(1),
        InterferometerList(["H1", "L1"]),
    )
    sites.set_strain_data_from_zero_noise(2048, 16, TIME - 8)
    model = bilby.gw.source.lal_binary_black_hole
    strain = bilby.gw.WaveformGenerator(
        16, 2048, TIME - 8, model, waveform_arguments=dict(ARGUMENTS)
    ).frequency_domain_strain(TRUTH)
    seen, run = TRUTH | likelihood_of(sites).get_sky_frame_parameters(TRUTH), InterferometerList(["H1", "L1"])
    for site, own, lowest in zip(sites, run, (20, 25), strict=True):
        noise = (
            [1, 1j]
            @ rng.standard_normal((2, len(site.frequency_array)))
            * 2
            * site.amplitude_spectral_density_array
        )
        values = (
            np.fft.irfft(site.get_detector_response(strain, seen) + np.where(site.frequency_mask, noise, 0))
            * 2048
        )
        open_data(folder / f"{site.name}.hdf5", site.name, TIME - 8, values, 2048)
        curve = site.power_spectral_density
        np.savetxt(folder / f"{site.name}.txt", np.column_stack([curve.frequency_array, curve.psd_array]))
        own.strain_data.set_from_gwpy_timeseries(
            TimeSeries(values[7 * 2048 : 9 * 2048], t0=TIME - 1, sample_rate=2048).resample(512)
        )
        own.strain_data.roll_off, own.minimum_frequency = 0.4, lowest
    run[1].calibration_model = CubicSpline("recalib_L1_", 25, 256, 4)
    splines = {
        f"recalib_L1_{part}_{n}": Normal(0, 0.003) for part in ("amplitude", "phase") for n in range(4)
    }
    likelihood = likelihood_of(run)
    priors = PriorDict(
        TRUTH | splines | {"chirp_mass": Uniform(20, 40), "luminosity_distance": PowerLaw(2, 100, 5000)}
    )
    priors |= {
        "phase": Uniform(0, 2 * np.pi, boundary="periodic"),
        "H1_time": Uniform(TIME - 0.1, TIME + 0.1),
    }
    rows = pd.DataFrame([TRUTH] * 160).assign(**{name: rng.normal(0, 0.003, 160) for name in splines})
    rows[STEPS.index] += rng.standard_normal((160, 4)) * [0.02, 60, 0.02, 1e-4]
    rows["log_likelihood"] = [likelihood.log_likelihood_ratio(row) for row in rows.to_dict("records")]
    result = bilby.gw.result.CBCResult(
        label="run",
        priors=priors,
        search_parameter_keys=priors.non_fixed_keys,
        posterior=generate_all_bbh_parameters(rows, likelihood),
        use_ratio=True,
        log_bayes_factor=1.0,
        log_evidence=2.0,
        meta_data={"likelihood": likelihood.meta_data, "command_line_args": OPTIONS},
    )
    for extension in ("json", "hdf5"):
        result.save_to_file(str(folder / f"result.{extension}"), extension=extension)
    (folder / "dump.pickle").write_bytes(pickle.dumps(SimpleNamespace(interferometers=run)))
    write_release(folder / "release.h5", result, run)
    return SimpleNamespace(folder=folder, result=result, likelihood=likelihood)


def write_release(path, result, sites):
    """In PESummary's layout, with bilby_pipe's options and no record of the likelihood."""
    with h5py.File(path, "w") as file:
        for label in ("C01:IMRPhenomXPHM", "C01:SEOBNRv4PHM", "C01:Mixed"):
            group = file.create_group(label)
            group["posterior_samples"] = (
                result.posterior.select_dtypes("number").apply(np.real).to_records(index=False)
            )
            for key, value in (OPTIONS | {"waveform-approximant": label[4:]}).items():
                group[f"config_file/config/{key}"] = [str(value).encode()]
            for key, prior in result.priors.items():
                group[f"priors/analytic/{key}"] = [repr(prior).encode()]
            for site in sites:
                curve = site.power_spectral_density
                group[f"psds/{site.name}"] = np.column_stack([curve.frequency_array, curve.psd_array])
        file["version/pesummary"] = [b"1.0"]


def settings_of(made, result="result.json", files=("H1.hdf5", "L1.hdf5"), curves=("H1", "L1"), **more):
    curves = {name: {"psd": str(made.folder / f"{name}.txt")} for name in curves}
    given = {"result": str(made.folder / result), "files": [str(made.folder / file) for file in files]}
    return Reweighting(**given, **{"noise_curves": curves} | more)


def proved(settings):
    run = read_run(Path(settings.result), settings.label)
    _calibration(run, settings.calibration)
    found = rebuilt(Detectors.of(run, settings), Proof.of(_own_parameters(run), flagged(run.recorded)))
    return found.likelihood, found.convention, found.agreement


def edited(made, tmp_path, change):
    stored = json.loads((made.folder / "result.json").read_text())
    change(stored)
    (tmp_path / "edited.json").write_text(json.dumps(stored))
    return tmp_path / "edited.json"


def with_arguments(**changes):
    return lambda stored: stored["meta_data"]["likelihood"]["waveform_arguments"].update(changes)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"result": "result.hdf5"},
        {"files": ["dump.pickle"], "curves": ()},
        {"result": "release.h5", "curves": ()},
    ],
)
def test_each_kind_of_file_gives_the_runs_own_likelihood(made, given):
    likelihood, convention, agreement = proved(settings_of(made, **given))
    assert agreement.largest < 1e-3
    assert [site.minimum_frequency for site in likelihood.interferometers] == [20, 25]
    assert ("gwpy's resampling, a window that rolls off in 0.4 s" in str(convention)) == (
        "files" not in given
    )


def test_flags_and_modes_that_were_stored_as_floats_are_whole_numbers(made, tmp_path):
    modes = [[2.0, 2.0], [2.0, 1.0], [3.0, 3.0], [3.0, 2.0], [4.0, 4.0]]
    change = with_arguments(PhenomXPrecVersion=102.0, mode_array=modes + [[ell, -m] for ell, m in modes])
    assert proved(settings_of(made, edited(made, tmp_path, change)))[2].largest < 1e-3


def test_pesummarys_own_record_of_the_likelihood_lacks_the_model_and_garbles_its_functions(made, tmp_path):
    write_release(path := tmp_path / "release.h5", made.result, made.likelihood.interferometers)
    with h5py.File(path, "a") as file:
        group = file["C01:IMRPhenomXPHM"]
        del (
            group["config_file/config/waveform-approximant"],
            group["config_file/config/waveform-arguments-dict"],
        )
        group["meta_data/meta_data/approximant"] = [b"IMRPhenomXPHM"]
        record = group.create_group("meta_data/other/likelihood")
        record["frequency_domain_source_model"] = [b"bilby.gw.sourcelal_binary_black_hole"]
        for key, value in {
            "PhenomXPrecVersion": 102,
            "reference_frequency": 20.0,
            "mode_array": b"None",
        }.items():
            record[f"waveform_arguments/{key}"] = [value]
    assert proved(settings_of(made, path, curves=()))[2].largest < 1e-3


def test_a_plain_result_of_older_bilby_has_its_band_window_and_factor_found(made, tmp_path, monkeypatch):
    sites = pickle.loads(pickle.dumps(made.likelihood.interferometers))
    for site in sites:
        site.minimum_frequency = 25
    with monkeypatch.context() as older:
        older.setenv("BILBY_INCORRECT_PSD_NORMALIZATION", "TRUE")
        likelihood = likelihood_of(sites)
        logs = [
            likelihood.log_likelihood(row)
            for row in made.result.posterior[list(made.result.priors)].to_dict("records")
        ]

    def change(stored):
        del stored["meta_data"]["command_line_args"]
        stored["posterior"]["content"]["log_likelihood"] = logs

    _, convention, agreement = proved(settings_of(made, edited(made, tmp_path, change)))
    assert (convention.lowest, convention.window) == ((25, 25), (0.4, True))
    assert agreement.largest < 1e-3
    assert not agreement.is_ratio


def test_a_fast_likelihoods_run_gets_the_plain_one_and_a_warning_of_its_error(made, tmp_path):
    def change(stored):
        with_arguments(fiducial=0, frequency_bin_edges=[20.0, 200.0])(stored)
        stored["meta_data"]["likelihood"]["frequency_domain_source_model"] = (
            "lal_binary_black_hole_relative_binning"
        )
        stored["posterior"]["content"]["log_likelihood"] = list(
            made.result.posterior["log_likelihood"] + 0.05 * np.cos(np.arange(160))
        )

    with pytest.warns(UserWarning, match=r"differs from the stored values by [+-]0.0\d ± 0.0[34]"):
        proved(settings_of(made, edited(made, tmp_path, change)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (with_arguments(reference_frequency=100.0), "would match with a reference frequency of 20 Hz"),
        (with_arguments(waveform_approximant="IMRPhenomXP"), "would match with the model IMRPhenomXPHM"),
        (
            with_arguments(waveform_approximant="TaylorF2"),
            "model is TaylorF2. Give a run or label of .*NRSur7dq4",
        ),
        (with_arguments(calibration="IMRPhenomXAS"), "has a calibration"),
        (
            lambda stored: stored["meta_data"]["command_line_args"].update(
                {"minimum-frequency": "{H1: 35, L1: 25}"}
            ),
            "would match with a band from 20 Hz in H1",
        ),
        (lambda stored: stored["posterior"]["content"].pop("log_likelihood"), "no rebuild can be checked"),
        (with_arguments(waveform_approximant="IMRPhenomXHM"), "LAL refuses the run's samples"),
        (lambda stored: stored["meta_data"]["likelihood"].update(reference_frame="sky"), "needs 'ra'"),
        (lambda stored: stored.pop("meta_data"), "does not record its likelihood's"),
        (lambda stored: stored.pop("posterior"), "neither a bilby Result"),
    ],
)
def test_a_result_with_a_wrong_or_missing_record_is_refused_for_its_real_cause(made, tmp_path, change, words):
    with pytest.raises(InputError, match=words):
        proved(settings_of(made, edited(made, tmp_path, change)))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            {"noise_curves": {"H1": {"psd": "aLIGO_early_psd.txt"}}, "files": ["dump.pickle"]},
            "cause is H1's noise curve",
        ),
        ({"files": ["other H1.hdf5", "L1.hdf5"]}, "cause is H1's strain"),
        ({"files": ["later H1.hdf5"]}, "strain of another event"),
        ({"files": ["H1.hdf5"]}, "Give the strain of L1 too"),
        ({"band": [30, 200]}, "the run's own is recorded"),
        ({"files": []}, "holds no strain"),
        ({"calibration": "IMRPhenomD"}, "applies to IMRPhenomD alone"),
        ({"result": "dump.pickle"}, "it is a pickle"),
        ({"result": "H1.txt"}, "not readable as a bilby Result"),
        ({"label": "C01"}, "has no labels"),
        ({"result": "release.h5", "label": "C01:Mixed"}, "pools several models.*C01:IMRPhenomXPHM"),
        ({"result": "release.h5", "label": "C01:SEOBNRv4PHM"}, "LAL refuses the run.s samples"),
        ({"result": "release.h5", "label": "IMRPhenomXPHM"}, "Did you mean 'C01:IMRPhenomXPHM'"),
    ],
)
def test_wrong_or_missing_files_are_refused_for_their_real_cause_and_nothing_is_written(
    made, open_data, tmp_path, given, words
):
    with h5py.File(made.folder / "H1.hdf5") as file:
        values = file["strain/Strain"][()]
    open_data(made.folder / "other H1.hdf5", "H1", TIME - 8, np.roll(values, 8192), 2048)
    open_data(made.folder / "later H1.hdf5", "H1", TIME + 1000, values, 2048)
    with pytest.raises(InputError, match=words):
        study_run("", settings_of(made, **given), tmp_path / "out", 1)
    assert not list(tmp_path.iterdir())


def test_python_makes_the_same_check(made):
    sites = pickle.loads(pickle.dumps(made.likelihood.interferometers))
    sites[0].power_spectral_density = PowerSpectralDensity.from_aligo()
    for likelihood, words in (
        (likelihood_of(sites), "H1's noise curve"),
        (
            likelihood_of(made.likelihood.interferometers, reference_frequency=50.0),
            "reference frequency of 20 Hz",
        ),
    ):
        with pytest.raises(InputError, match=rf"differs from the stored values by .*{words}"):
            phenomcal.reweight(made.result, likelihood, "IMRPhenomXPHM")


@pytest.mark.parametrize(
    "keys", [["geocent_time"], ["luminosity_distance", "phase"], ["luminosity_distance"]]
)
def test_a_marginalised_ln_l_is_the_sum_over_bilbys_plain_one(made, keys):
    likelihood = bilby.gw.GravitationalWaveTransient(
        made.likelihood.interferometers,
        likelihood_of(made.likelihood.interferometers, waveform_approximant="IMRPhenomXP").waveform_generator,
    )
    priors = PriorDict({"geocent_time": Uniform(TIME - 0.1, TIME + 0.1), "phase": Uniform(0, 2 * np.pi)})
    priors["luminosity_distance"] = PowerLaw(2, 1400, 5000)
    row = made.result.posterior.iloc[0].to_dict() | {"time_jitter": 0.0}
    if keys == ["geocent_time"]:
        summed = bilby.gw.GravitationalWaveTransient(
            likelihood.interferometers,
            likelihood.waveform_generator,
            time_marginalization=True,
            priors=priors.copy(),
        )
        expected = summed.log_likelihood_ratio(row | {"geocent_time": TIME - 1})
    else:
        row["phase"] = 0.0 if "phase" in keys else row["phase"]
        strain = likelihood.waveform_generator.frequency_domain_strain(row)
        each = [
            likelihood.calculate_snrs(strain, site, parameters=row) for site in likelihood.interferometers
        ]
        match, norm = sum(x.d_inner_h for x in each), sum(x.optimal_snr_squared for x in each)
        distances, turns = (
            np.linspace(1400, 5000, 20_001),
            np.exp(2j * np.pi * np.arange(400) / 400)[: 400 if "phase" in keys else 1],
        )
        gains = row["luminosity_distance"] / distances
        values = np.exp(np.outer((match * turns).real, gains) - gains**2 * norm / 2).mean(axis=0)
        expected = np.log(np.trapezoid(values * priors["luminosity_distance"].prob(distances), distances))
    stored = pd.DataFrame([{"log_likelihood": expected, "time_jitter": 0.0}])
    assert Proof([row], stored, priors, keys).agreement(likelihood).largest < 0.003


def command(*arguments):
    return [Path(sys.executable).with_name("phenomcal"), "reweight", *map(str, arguments)]


@pytest.mark.long
def test_the_command_goes_on_after_a_kill_and_the_workflow_gives_its_posterior_from_a_release_file(
    made, tmp_path
):
    arguments = command("--out", tmp_path / "out", made.folder / "result.hdf5", made.folder / "dump.pickle")
    with subprocess.Popen([*arguments, "--cores", "1"]) as first:
        while not (done := list(tmp_path.glob(".out.checkpoint-*/[0-9a-f]*.npz"))):
            assert first.poll() is None
            time.sleep(0.02)
        os.kill(first.pid, signal.SIGKILL)
    assert not (tmp_path / "out").exists()
    printed = subprocess.run(arguments, check=True, capture_output=True, text=True)
    assert "ln L is within" in printed.stdout
    assert not done[0].parent.exists()
    aware = bilby.read_in_result(str(tmp_path / "out/aware/result.hdf5"))
    assert aware.meta_data["phenomcal"]["evaluations"] < 160
    assert {"phase_error_36", "chi_p", "mass_1_source", "ra"} <= set(aware.posterior)
    page = (tmp_path / "out/report.html").read_text()
    assert "error of the (2,2) mode, the higher modes and precession" in page
    assert "χ<sub>eff</sub>" not in page  # it is fixed

    (tmp_path / "config").mkdir()
    entry = {
        "result": str(made.folder / "release.h5"),
        "files": [str(made.folder / f"{d}1.hdf5") for d in "HL"],
    }
    events = {"narrow": entry | {"calibration": "IMRPhenomXAS"}, "full": entry}
    (tmp_path / "config/config.yaml").write_text(json.dumps({"events": events}))
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "-c2", "events"]
    subprocess.run(snakemake, cwd=tmp_path, check=True)
    table, alone = (pd.read_csv(tmp_path / path) for path in ("results/events/shifts.csv", "out/shifts.csv"))
    assert table["event"].unique().tolist() == ["full", "narrow"]
    assert table["matters"].iloc[-1] == "unknown"
    np.testing.assert_allclose(table[table["event"] == "full"]["shift"], alone["shift"], atol=0.1)
    assert 'href="full/report.html"' in (tmp_path / "results/events/report.html").read_text()


@pytest.mark.long
def test_a_real_result_without_its_noise_curves_gets_an_estimate_but_not_a_wrong_curve(outside_data):
    given = {"result": str(outside_data / "runs/GW150914_result.json")}
    given["files"] = list(map(str, (outside_data / "strain").glob("*1126259446*")))
    carried, estimated = original_of(read_run(Path(given["result"])), Reweighting(**given)).notes
    assert "carried to ours by weights" in carried
    assert "no noise curve of H1, L1, so an estimate from the strain is used" in estimated
    guessed = {name: {"psd": "aLIGO_early_psd.txt"} for name in ("H1", "L1")}
    with pytest.raises(InputError, match="cause is H1's noise curve"):
        original_of(read_run(Path(given["result"])), Reweighting(**given, noise_curves=guessed))
