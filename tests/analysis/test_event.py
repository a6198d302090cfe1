"""A simulated event through the workflow, and a real one through the example."""

import re
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PriorDict, Uniform
from scipy.special import logsumexp

from phenomcal import Calibration
from phenomcal.analysis.edges import edges_reached
from phenomcal.analysis.event.folder import study_event
from phenomcal.analysis.event.problem import event_problem
from phenomcal.analysis.finished.folder import study_run
from phenomcal.analysis.shifts import shift_table
from phenomcal.inference.aligned import WHILE_SAMPLING
from phenomcal.inference.directions import sample_directions
from phenomcal.inputs.priors import angle_priors
from phenomcal.likelihood.coherent import CoherentLikelihood
from phenomcal.search.consistency import Failure
from phenomcal.search.observation import observe
from phenomcal.settings.events import Event, Reweighting

ROOT, XAS = Path(__file__).parents[2], Calibration.load("IMRPhenomXAS")
TRUTH = {"chirp_mass": 24.0, "mass_ratio": 0.6, "chi_1": 0.3, "chi_2": -0.1, "luminosity_distance": 500.0}
TRUTH |= {"ra": 2.0, "dec": 0.6, "theta_jn": 0.7, "psi": 1.0, "phase": 2.0, "geocent_time": 1.2e9 + 0.03}
ALIGNED = ["--calibration", "IMRPhenomXAS"]
SMALL = {"time": 1.2e9, "calibration": "IMRPhenomXAS", "fast": {"particles": 500, "samples": 1000}}


@pytest.fixture
def strains(benchmark_module):
    made = benchmark_module("event_pp")
    sites = made.network(("H1", "L1"))
    signals = made.signals(sites, TRUTH, None)
    assert 12 < made.optimal_snr(sites, signals) < 30
    return made.in_noise(sites, signals, np.random.default_rng(1))


@pytest.mark.long
def test_the_workflow_finds_a_signal_and_writes_both_posteriors_a_page_and_a_table(
    strains, open_data, tmp_path
):
    for strain in strains:
        open_data(tmp_path / f"<{strain.detector}>.hdf5", strain.detector, strain.start, strain.values)
    (tmp_path / "config").mkdir()
    (tmp_path / "config/config.yaml").write_text(
        "events: {mine: {time: 1.2e9, files: [<H1>.hdf5, <L1>.hdf5], chirp_mass: [10, 80], "
        "calibration: IMRPhenomXAS, fast: {particles: 1000, samples: 2000}}}"
    )
    command = [sys.executable, "-m", "snakemake", "--snakefile", ROOT / "Snakefile", "-c1", "events"]
    subprocess.run(command, cwd=tmp_path, check=True)
    folder = tmp_path / "results/events"
    assert "&lt;H1&gt;.hdf5" in (page := (folder / "mine/report.html").read_text())
    assert "no higher modes and no precession" in page
    table = pd.read_csv(folder / "shifts.csv").set_index("parameter")
    assert set(table["event"]) == {"mine"}
    assert table["shift"].abs().max() < 0.5
    assert (table["noise"] < np.sqrt(np.pi / table["original_effective"])).all()  # as between two runs

    data = observe(strains, 1.2e9, XAS.base, Event(chirp_mass=(10, 80)))
    for model in ("original", "aware"):
        result = bilby.gw.result.CBCResult.from_hdf5(str(folder / f"mine/{model}/result.hdf5"))
        for name in ("chirp_mass", "mass_ratio", "chi_1", "luminosity_distance", "geocent_time"):
            assert 0.002 < (result.posterior[name] < TRUTH[name]).mean() < 0.998
        plain = event_problem(data, XAS if model == "aware" else None).plain_likelihood()
        for row in result.posterior.tail(20).to_dict("records"):
            assert row["log_likelihood"] == pytest.approx(plain.log_likelihood_ratio(row), abs=0.1)
    result.outdir = str(tmp_path)
    result.plot_waveform_posterior(n_samples=3)
    assert (tmp_path / "aware_L1_waveform.png").exists()

    strains[0].values[0] = 0
    open_data(tmp_path / "<H1>.hdf5", "H1", strains[0].start, strains[0].values)
    assert "rule event:" in subprocess.check_output(
        [*command, "-n"], cwd=tmp_path, text=True, stderr=subprocess.STDOUT
    )


@pytest.mark.long
def test_reweighting_an_events_own_result_gives_the_same_answer(strains, open_data, tmp_path, capsys):
    files = [str(open_data(tmp_path / f"{s.detector}.hdf5", s.detector, s.start, s.values)) for s in strains]
    given = {"gates": [["L1", 1.2e9 + 0.6, 1.2e9 + 0.7]], "minimum_frequency": {"H1": 27}}
    study_event("mine", Event(files=files, **SMALL, **given), tmp_path / "first")
    study_run(
        "mine",
        Reweighting(result=str(tmp_path / "first/original/result.hdf5"), files=files),
        tmp_path / "again",
        1,
    )
    assert re.search(r"ln L is within 0\.0[01]\d* of the stored values", capsys.readouterr().out)
    study_run("mine", Reweighting(result=str(tmp_path / "first/original/result.hdf5")), tmp_path / "alone", 1)
    assert re.search(r"ln L is within 0\.0[01]\d* of the stored values", capsys.readouterr().out)
    first, *others = (pd.read_csv(tmp_path / name / "shifts.csv") for name in ("first", "again", "alone"))
    for again in others:
        assert again["answer"].equals(first["answer"])
        np.testing.assert_allclose(again["shift"], first["shift"], atol=0.1)


@pytest.mark.long
def test_the_command_bounds_a_violation_at_0_pn_where_the_chirp_mass_follows_it(strains, open_data, tmp_path):
    files = [open_data(tmp_path / f"{s.detector}.hdf5", s.detector, s.start, s.values) for s in strains]
    options = ["--time", "1.2e9", "--chirp-mass", "10", "80", "--ppe-order", "0", "--samples", "1000"]
    command = [Path(sys.executable).with_name("phenomcal"), "event", *files, *options, *ALIGNED]
    subprocess.run([*command, "--out", tmp_path / "out", "--cache", tmp_path], check=True)
    assert "Test of general relativity at 0 PN" in (tmp_path / "out/report.html").read_text()
    assert "ppe_delta_phi" in pd.read_csv(tmp_path / "out/shifts.csv")["parameter"].tolist()
    for model in ("original", "aware"):
        posterior = bilby.read_in_result(tmp_path / f"out/{model}/result.hdf5").posterior
        assert 0.002 < (posterior["ppe_beta"] < 0).mean() < 0.998
        assert posterior["ppe_beta"].corr(posterior["chirp_mass"]) > 0.3


@pytest.mark.long
def test_the_integral_over_directions_is_the_plain_mean_over_the_prior(strains):
    data = observe(strains, 1.2e9, Calibration.load("IMRPhenomXAS").base, Event(chirp_mass=(10, 80)))
    plain, rng = event_problem(data, None), np.random.default_rng(1)
    directions = sample_directions(plain)
    coherent = CoherentLikelihood.of(plain.fast_likelihood, directions, WHILE_SAMPLING)
    angles = pd.DataFrame(
        {name: prior.rescale(rng.random(100_000)) for name, prior in angle_priors().items()}
    )
    for change in ({}, {"chirp_mass": 24.6, "chi_1": 0.35}):
        point = {name: (TRUTH | change)[name] for name in ("chirp_mass", "mass_ratio", "chi_1", "chi_2")}
        rows = angles.assign(**point)
        values = plain.evaluate(rows)[0]
        first = plain.space.points(rows[:1])
        found = coherent.restored(first, directions, rng.random((2, 1)), rng)["log_marginal"]
        assert found[0] == pytest.approx(logsumexp(values) - np.log(len(values)), abs=0.25)


def test_a_posterior_against_an_edge_is_reported_and_equal_masses_are_no_edge():
    rng = np.random.default_rng(1)
    limits = {
        "chirp_mass": (5, 30),
        "mass_ratio": (0.1, 1),
        "chi_1": (-1, 1),
        "chi_2": (-1, 1),
        "luminosity_distance": (1, 900),
    }
    centres = {"chirp_mass": 20, "mass_ratio": 1, "chi_1": 1, "chi_2": 0, "luminosity_distance": 400}
    posterior = pd.DataFrame({name: x - 0.1 * abs(rng.standard_normal(4000)) for name, x in centres.items()})
    priors = PriorDict({name: Uniform(*each) for name, each in limits.items()})
    [note] = edges_reached(
        bilby.result.Result("aware", search_parameter_keys=list(limits), priors=priors, posterior=posterior)
    )
    assert "chi_1 piles against its prior's edge, 1" in note


def test_a_shift_is_in_the_originals_deviations():
    original = pd.DataFrame({"x": np.random.default_rng(1).normal(5, 2, 50_000)})
    table = shift_table(original, 1.5 * (original - 5) + 6)
    assert table.loc["x"].tolist() == pytest.approx([0.5, 1.5], abs=0.02)


@pytest.mark.long
def test_a_glitch_tops_the_page_and_the_table_and_its_gate_removes_it(strains, open_data, tmp_path, capsys):
    seconds = strains[1].start - 1.2e9 - 0.5 + np.arange(len(strains[1].values)) / 4096
    strains[1].values[:] += 1e-21 * np.exp(-((seconds / 0.006) ** 2)) * np.sin(2 * np.pi * 150 * seconds)
    files = [str(open_data(tmp_path / f"{s.detector}.hdf5", s.detector, s.start, s.values)) for s in strains]
    settings = {"files": files, **SMALL}
    study_event("mine", Event(**settings), tmp_path / "first")
    row = pd.read_csv(tmp_path / "first/shifts.csv").iloc[0]
    assert (row["matters"], row["answer"][:21]) == ("unknown", "The data fail a check")
    assert row["notes"].startswith("The fit leaves a burst in L1 at GPS 1200000000.50")
    assert "burst in L1" in (tmp_path / "first/report.html").read_text().partition("<h2>")[0]
    gate = re.search(r"--gate (\S+) (\S+) ([\d.]+)", row["notes"]).groups()
    study_event("mine", Event(**settings, gates=[gate]), tmp_path / "second")
    assert "fail a check" not in (tmp_path / "second/report.html").read_text()


@pytest.mark.long
def test_a_misfit_of_the_trigger_alone_is_a_doubt_and_no_failure(strains, open_data, tmp_path, monkeypatch):
    def misfitted(*arguments):
        return replace(observe(*arguments), failures=(Failure("L1", "frequency", "Poor.", on_signal=True),))

    monkeypatch.setattr("phenomcal.analysis.event.folder.observe", misfitted)
    files = [str(open_data(tmp_path / f"{s.detector}.hdf5", s.detector, s.start, s.values)) for s in strains]
    settings = Event(files=files, **SMALL)
    study_event("mine", settings, tmp_path / "out")
    row = pd.read_csv(tmp_path / "out/shifts.csv").iloc[0]
    assert "does not, but the fit may have absorbed a glitch" in row["answer"]
    assert "fails a check in L1, which the best fit passes" in row["notes"]


@pytest.mark.long
def test_the_example_recovers_a_simulated_gw151226(benchmark_module, open_data, tmp_path, monkeypatch):
    made, time = benchmark_module("event_pp"), 1135136350.65
    sites, truth = made.network(("H1", "L1")), TRUTH | {"chirp_mass": 9.7, "luminosity_distance": 250.0}
    strains = made.in_noise(sites, made.signals(sites, truth, None), np.random.default_rng(1))
    start = time - (truth["geocent_time"] - strains[0].start)
    files = [str(open_data(tmp_path / f"{s.detector}.hdf5", s.detector, start, s.values)) for s in strains]
    monkeypatch.setattr(sys, "argv", ["", *files, "--outdir", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/gw151226.py"), run_name="__main__")
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=["model", "quantity"]).loc["original"]
    for name, value in {"chirp_mass": 9.7, "chi_eff": 0.15}.items():
        low, median, high = summary.loc[name, ["5%", "median", "95%"]]
        assert abs(median - value) < high - low < 0.3


@pytest.mark.long
def test_the_example_gives_the_published_gw151226(outside_data, tmp_path, monkeypatch):
    files = map(str, (outside_data / "strain").glob("*-1135136334-32.hdf5"))
    monkeypatch.setattr(sys, "argv", ["", *files, "--outdir", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/gw151226.py"), run_name="__main__")
    summary = pd.read_csv(tmp_path / "summary.csv", index_col=["model", "quantity"]).loc["original"]
    for name, (low, high) in {
        "chirp_mass": (9.66, 9.78),
        "mass_ratio": (0.24, 0.93),
        "chi_eff": (0.13, 0.39),
    }.items():
        assert low < summary.loc[name, "median"] < high
        assert 1 / 1.5 < (summary.loc[name, "95%"] - summary.loc[name, "5%"]) / (high - low) < 1.5
