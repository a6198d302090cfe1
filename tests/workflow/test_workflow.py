"""A small real run from start to finish, in a folder with spaces in its name."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from phenomcal import Calibration
from phenomcal.reference.lal_models import lal_mode
from phenomcal.waveform.binary import Binary

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"
FIGURES = (
    "training_trace",
    "coefficient_corner",
    "mismatch_map",
    "mismatch_distributions",
    "injection_corner",
)
SMALL = """
sigma_mm: 1e-4
waveforms: {total_mass: 20}
training_set: {grid: 3, rounds: 2, per_round: 3}
flowmc: {chains: 16, segments: 2, learning_loops: 2, production_loops: 5}
validation: {binaries: 12, draws: 100}
injections: {paper: {priors: {fixed: [ra, dec]}}}
inference: {fast: {particles: 400, samples: 1200}}
"""


def snakemake(folder, *arguments, succeeds=True):
    command = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--cores", "2", *arguments]
    done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert (done.returncode == 0) == succeeds, done.stdout[-5000:]
    return done.stdout


def planned(folder, *arguments):
    """The rules that a dry run lists, and all that it says."""
    output = snakemake(folder, *arguments, "--dry-run")
    return set(re.findall(r"^(?:local)?rule (\w+):", output, re.MULTILINE)), output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workflow") / "a small run"
    (folder / "config").mkdir(parents=True)
    (folder / "config" / "config.yaml").write_text(SMALL)
    snakemake(folder)
    return folder


@pytest.fixture
def copy(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "a copy")


def test_the_run_leaves_what_the_manual_says(folder):
    results = folder / "results" / "SEOBNRv4"
    main = results / "calibration" / "main"
    assert pd.read_csv(main / "training_set.csv")["round"].value_counts().to_dict() == {0: 27, 1: 3, 2: 3}
    assert np.load(main / "chains.npz")["coefficients"].shape == (16, 500, 33)
    assert Calibration.load(main / "calibration.json").provenance.reference == "SEOBNRv4"
    unseen = json.loads((results / "summary.json").read_text())["validation"]["held_out"]
    assert unseen["binaries"] == 12
    table = pd.read_csv(main / "validation.csv").query("set == 'validation'")
    assert table["trained"].median() < table["stock"].median() / 2
    assert all(
        (results / "figures" / f"{name}.{kind}").stat().st_size for name in FIGURES for kind in ("pdf", "png")
    )
    assert "stand-in" in (results / "report.html").read_text()


def test_a_second_run_has_nothing_to_do(folder):
    assert "Nothing to be done" in snakemake(folder)


def test_forcing_a_figure_redraws_it_alone(folder):
    assert planned(folder, "--force", "mismatch_map")[0] == {"mismatch_map"}


def test_editing_sigma_mm_reruns_training_and_what_follows_only(copy):
    (copy / "config" / "config.yaml").write_text(SMALL.replace("1e-4", "1e-3"))
    rules, output = planned(copy)
    assert {"train", "fit_gaussian", "validate", "recover", *FIGURES} <= rules
    assert not rules & {"waveforms", "training_set", "inject"}
    assert "model=aware" in output
    assert "model=original" not in output


def test_a_changed_setting_is_noticed_without_snakemakes_own_folder(copy):
    shutil.rmtree(copy / ".snakemake")
    assert "Nothing to be done" in snakemake(copy, "--dry-run")
    assert "train" in planned(copy, "--config", "sigma_mm=1e-3")[0]
    for records in (".snakemake", "results/records"):
        shutil.rmtree(copy / records)
    assert "other settings (sigma_mm)" in snakemake(copy, "--config", "sigma_mm=1e-3", succeeds=False)


def test_moving_the_checkout_rebuilds_nothing(copy):
    root = SNAKEFILE.parent
    shutil.copytree(root / "workflow", copy / "workflow")
    shutil.copytree(root / "src", copy / "src")
    command = [sys.executable, "-m", "snakemake", "--snakefile", shutil.copy2(SNAKEFILE, copy), "-n"]
    variables = os.environ | {"PYTHONPATH": str(copy / "src")}
    output = subprocess.check_output(command, cwd=copy, env=variables, text=True, stderr=subprocess.STDOUT)
    assert "Nothing to be done" in output


@pytest.mark.long
def test_results_follow_what_the_users_files_hold_and_not_their_dates_or_folders(tmp_path):
    def configure(folder):
        (tmp_path / "config/config.yaml").write_text(
            f"calibration_file: {folder}/mine.json\nvalidation: {{simulations: {folder}/runs.csv}}\n"
            f"noise_curves: {{H1: {{asd: {folder}/asd.txt}}}}"
        )

    data, mode = tmp_path / "old", lal_mode("SEOBNRv4", Binary(2, 0, 0), 0.005, 2.0)
    for made in (data / "a", data / "b", tmp_path / "config"):
        made.mkdir(parents=True)
    names = ["a/run{a}.npz", "b/run{a}.npz", "=1+1.npz"]
    for name in names:
        np.savez(data / name, t=2.0 * np.arange(len(mode)), h22=mode)
    (data / "runs.csv").write_text("q,chi1,chi2,file\n" + "".join(f"2,0,0,{name}\n" for name in names))
    (data / "asd.txt").write_text("1 4e-24\n999 4e-24\n")
    Calibration.load("SEOBNRv4").save(data / "mine.json")
    configure("old")
    targets = ["simulations", "results/SEOBNRv4/inference/paper/data.npz"]
    snakemake(tmp_path, *targets)
    table = pd.read_csv(tmp_path / "results/SEOBNRv4/calibration/main/simulations.csv")
    assert table["label"].tolist() == [*names[:2], "'=1+1"]

    data = data.rename(tmp_path / "new")
    configure("new")
    (data / "asd.txt").touch()
    assert "Nothing to be done" in planned(tmp_path, *targets)[1]

    np.savez(data / names[1], t=2.0 * np.arange(len(mode)), h22=1j * mode)
    (data / "asd.txt").write_text("1 5e-24\n999 4e-24\n")
    replace(Calibration.load("SEOBNRv4"), mean=Calibration.load("SEOBNRv4").basis.stock).save(
        data / "mine.json"
    )
    for file in data.rglob("*.*"):
        os.utime(file, (0, 0))
    assert {"waveforms", "inject", "fit_gaussian"} <= planned(tmp_path, *targets)[0]


def test_snakemakes_linter_asks_for_nothing_but_conda(tmp_path):
    """Jobs run in Snakemake's own environment, or in one that a rule builds."""
    shutil.copytree(SNAKEFILE.parent / "config", tmp_path / "config")
    titles = set(re.findall(r"(?m)^ +\* (.*):$", snakemake(tmp_path, "--lint", succeeds=False)))
    assert titles == {"Specify a conda environment or container for each rule."}


def test_changing_a_sampler_regenerates_no_waveform(folder):
    assert not planned(folder, "--config", "flowmc={chains: 20}")[0] & {"waveforms", "training_set", "inject"}
    assert not planned(folder, "--config", "inference={fast: {samples: 900}}")[0] & {
        "train",
        "validate",
        "inject",
    }


def test_the_same_seed_gives_the_same_numbers(copy):
    summary = copy / "results" / "SEOBNRv4" / "summary.json"
    before = summary.read_text()
    snakemake(copy, "results/SEOBNRv4/summary.json", "--forcerun", "train")
    assert summary.read_text() == before


def test_a_table_of_binaries_replaces_the_grid_and_a_file_replaces_training(copy):
    main = copy / "results" / "SEOBNRv4" / "calibration" / "main"
    pd.read_csv(main / "training_set.csv").to_csv(copy / "my binaries.csv", sep=";", decimal=",", index=False)
    shutil.copy(main / "calibration.json", copy / "mine.json")
    (copy / "config" / "config.yaml").write_text(
        SMALL + "calibrations:\n"
        "  listed: {training_set: {file: my binaries.csv}, training: {method: gauss-newton}}\n"
        "  loaded: {calibration_file: mine.json}\n"
    )
    snakemake(copy, *(f"results/SEOBNRv4/calibration/{name}/validation.csv" for name in ("listed", "loaded")))
    sampled, listed, loaded = (
        Calibration.load(main.parent / n / "calibration.json") for n in ("main", "listed", "loaded")
    )
    assert np.linalg.norm(np.linalg.solve(listed.cholesky, sampled.mean - listed.mean)) < 0.5
    np.testing.assert_array_equal(loaded.cholesky, sampled.cholesky)


@pytest.mark.long
def test_files_of_modes_train_and_validate_a_calibration(tmp_path):
    """SEOBNRv4 modes stand in for the simulations."""
    spins = (-0.7, 0, 0.7)
    tables = {"train": product((1, 3, 6), spins, spins), "held out": product((4,), (-0.5, 0.5), (-0.3, 0.3))}
    for name, binaries in tables.items():
        table = pd.DataFrame(binaries, columns=["q", "chi1", "chi2"])
        table["file"] = [f"{name} {index}.npz" for index in table.index]
        for *binary, file in table.itertuples(index=False):
            mode = lal_mode("SEOBNRv4", Binary(*binary), 0.004, 2.0)
            np.savez(tmp_path / file, t=2.0 * np.arange(len(mode)), h22=mode)
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").write_text(
        "reference: NR\ntraining_set: {file: train.csv}\nvalidation: {simulations: held out.csv}\n"
        "training: {method: gauss-newton}\ninjections: {paper: {source: SEOBNRv4}}\n"
    )
    snakemake(tmp_path, "mismatch_map")
    main = tmp_path / "results" / "NR" / "calibration" / "main"
    unseen = pd.read_csv(main / "validation.csv").query("set == 'validation'")
    assert len(unseen) == 4
    assert unseen["trained"].mean() < unseen["stock"].mean() / 2
    assert Calibration.load(main / "calibration.json").provenance.band[0] > 0.004 / (10 * 4.93e-6)


@pytest.mark.long
def test_a_small_whole_signal_run_gives_calibrations_that_injections_can_use(tmp_path, small_whole_signal):
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").touch()
    small = ["--config", small_whole_signal(tmp_path, recoveries=0)]
    snakemake(tmp_path, "whole_signal", *small)
    results = tmp_path / "results" / "SEOBNRv4" / "whole_signal"
    origin = Calibration.load(results / "IMRPhenomD.json").provenance
    assert (origin.reference, origin.simulations) == ("SEOBNRv4", ("run 0", "run 1", "run 2"))
    assert json.loads((results / "summary.json").read_text())["IMRPhenomXAS"]["binaries"] == 3
    fit = pd.read_csv(results / "teacher_fit.csv")
    assert fit["fit"].median() < fit["stock"].median() / 5
    assert (results / "whole_signal.pdf").stat().st_size

    np.savez(tmp_path / "run 1.npz", **dict(np.load(tmp_path / "run 1.npz")), note="edited")
    os.utime(tmp_path / "run 1.npz", (0, 0))
    assert re.findall(r"set=(\w+)-", planned(tmp_path, "whole_signal", *small)[1]) == ["simulations"]

    (tmp_path / "config" / "config.yaml").write_text(
        "calibrations: {mine: {calibration_file: results/SEOBNRv4/whole_signal/IMRPhenomXAS.json}}\n"
        "injections: {paper: {}, whole: {base: IMRPhenomXAS, calibration: mine, source: calibration}}"
    )
    snakemake(tmp_path, "results/SEOBNRv4/inference/whole/data.npz")
    with np.load(results.parent / "inference/whole/data.npz") as data:
        assert "phase_error_7" in json.loads(str(data["header"]))["truth"]


@pytest.mark.long
def test_a_small_run_calibrates_all_modes_and_goes_on_after_a_kill(tmp_path, small_all_modes):
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").touch()
    small, results = (
        ["all_modes", "--config", small_all_modes(tmp_path)],
        tmp_path / "results/SEOBNRv4/whole_signal",
    )
    command = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--cores", "1", *small]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as first:
        while len(list(results.glob("logs/views/*/*.log"))) < 2:
            assert first.poll() is None
            time.sleep(0.2)
        done = {path: path.stat().st_mtime_ns for path in results.glob("modes/views/*/*.npz")}
        os.killpg(first.pid, signal.SIGKILL)
    snakemake(tmp_path, "--unlock")
    snakemake(tmp_path, "--rerun-incomplete", *small)
    assert any(path.stat().st_mtime_ns == written for path, written in done.items())
    origin = Calibration.load(results / "IMRPhenomXPHM.json").provenance
    assert (origin.reference, origin.waveforms, len(origin.simulations)) == ("IMRPhenomTPHM", (20, 20), 3)
    simulated = pd.read_csv(results / "modes/summary.csv").iloc[0]
    assert 0.1 < simulated["error_ratio"] < 10 < simulated["dominant_ratio"]
    limits = pd.read_csv(results / "modes/thresholds.csv").set_index(["q", "in_plane_spin"])["snr"]
    assert limits[3, 0] > 2 * limits[3, 0.6]
    assert (results / "modes/threshold_map.pdf").stat().st_size


@pytest.mark.long
def test_a_small_run_learns_a_mean_from_two_teachers_and_its_fit_goes_on_after_a_kill(
    tmp_path, small_all_modes, precessing_surrogate
):
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").write_text(
        f"surrogate: {{cache: {Path(precessing_surrogate).parent}}}"
    )
    mean = (
        "mean: {binaries: 300, surrogate_binaries: 300, epochs: 60, held_out: 30, error_bar: IMRPhenomXPHM}"
    )
    small = ["mean", "--config", f"{small_all_modes(tmp_path)[:-1]}, {mean}}}"]
    results = tmp_path / "results/SEOBNRv4/whole_signal/mean"
    command = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--cores", "1", *small]
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as first:
        while not (results / "first.checkpoint.npz").exists():
            assert first.poll() is None
            time.sleep(0.05)
        os.killpg(first.pid, signal.SIGKILL)
    snakemake(tmp_path, "--unlock")
    snakemake(tmp_path, "--rerun-incomplete", *small)
    assert "Resuming from" in (results / "logs/fit_first.log").read_text()
    origin = Calibration.load(results / "IMRPhenomXPHM.json").provenance
    assert (origin.reference, len(origin.simulations)) == ("IMRPhenomTPHM and NRSur7dq2", 3)
    unseen = pd.read_csv(results / "summary.csv").set_index("signals").loc["NRSur7dq2"]
    assert unseen["corrected"] < unseen["stock"] / 2
    assert unseen["corrected_spin_taylor"] < unseen["stock_spin_taylor"] / 2
    assert (results / "mismatches.pdf").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--config", "sigma_MM=1e-3"], "unknown key 'sigma_MM'. Did you mean 'sigma_mm'?"),
        (["results/SEOBNRv4/calibration/extnded/calibration.json"], "Did you mean 'extended'?"),
    ],
)
def test_a_mistake_stops_the_run_before_any_job_without_a_traceback(folder, arguments, message):
    output = snakemake(folder, *arguments, succeeds=False)
    assert message in output.strip().splitlines()[-1]
    assert len(output.splitlines()) < 8
    assert "Traceback" not in output
    assert "Job stats" not in output
