"""A precessing signal through `phenomcal event`, and through the workflow as an injection."""

import subprocess
import sys
import time
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest

from phenomcal import Calibration
from phenomcal.errors import InputError
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.search.observation import observe
from phenomcal.settings.events import Event

ROOT, XPHM = Path(__file__).parents[2], Calibration.load("IMRPhenomXPHM")
TRUTH = {"chirp_mass": 45.0, "mass_ratio": 0.4, "a_1": 0.6, "tilt_1": 1.3, "a_2": 0.2, "tilt_2": 2.0}
TRUTH |= {"phi_12": 1.0, "phi_jl": 4.0, "theta_jn": 0.8, "luminosity_distance": 900.0}
TRUTH |= {"ra": 2.0, "dec": 0.6, "psi": 1.0, "phase": 2.0, "geocent_time": 1.2e9 + 0.03}


def test_an_aligned_model_refuses_the_settings_of_precession():
    with pytest.raises(
        InputError, match=r"precession would do nothing.* Set the calibration to IMRPhenomXPHM"
    ):
        observe([], 1.2e9, XPHM.base, Event(precession="spintaylor"))


@pytest.mark.long
def test_the_command_goes_on_after_a_kill_and_recovers_all_15_parameters(
    benchmark_module, open_data, tmp_path
):
    made = benchmark_module("event_pp")
    sites = made.network(("H1", "L1"))
    strains = made.in_noise(sites, made.signals(sites, TRUTH, XPHM), np.random.default_rng(1))
    files = [open_data(tmp_path / f"{s.detector}.hdf5", s.detector, s.start, s.values) for s in strains]
    command = [
        Path(sys.executable).with_name("phenomcal"),
        "event",
        *files,
        "--time",
        "1.2e9",
        "--cores",
        "2",
    ]
    command += ["--calibration", "IMRPhenomXPHM", "--chirp-mass", "20", "90", "--particles", "300"]
    command += ["--samples", "1000", "--out", tmp_path / "out", "--cache", tmp_path]
    with subprocess.Popen(command) as first:
        while len(list(tmp_path.glob(".out.checkpoint-*/*/[0-9a-f]*.npz"))) < 20:
            assert first.poll() is None
            time.sleep(0.2)
        first.kill()
    assert not (tmp_path / "out").exists()
    subprocess.run(command, check=True)
    assert not list(tmp_path.glob(".out*"))

    table = pd.read_csv(tmp_path / "out/shifts.csv").set_index("parameter")
    assert {"chi_p", "tilt_1"} < set(table.index)
    assert "not included</td>" not in (tmp_path / "out/report.html").read_text()
    for model in ("original", "aware"):
        result = bilby.read_in_result(tmp_path / f"out/{model}/result.hdf5")
        for name, value in TRUTH.items():
            assert 0.001 < (result.posterior[name] < value).mean() < 0.999, name
    assert 0.5 < result.posterior["phase_error_20"].std() < 1.3


@pytest.mark.long
def test_the_workflow_recovers_an_injection_with_tilted_spins(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(
        "inference: {fast: {particles: 200, samples: 500}}\n"
        "injections: {tilted: {source: IMRPhenomXPHM, total_mass: 100, chi_1: 0.1, chi_1_in_plane: 0.6, "
        "snr: 15, priors: {chirp_mass: [20, 80], luminosity_distance: [10, 15000]}}}"
    )
    target = "results/SEOBNRv4/inference/tilted/fast/aware/result.hdf5"
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "-c1", target]
    subprocess.run(command, cwd=tmp_path, check=True)
    recovery = Recovery.load(tmp_path / target, optional=("tilt_1", "theta_jn"))
    for name, values in recovery.posterior.items():
        assert 0.01 < (values < recovery.truth[name]).mean() < 0.99, name
