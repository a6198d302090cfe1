"""The workflow on a real Slurm. run.sh starts the cluster and builds parallel-bilby's environment first."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import bilby
import pandas as pd
import psutil
import pytest

PROJECT = Path(os.environ["SLURM_TEST_FOLDER"]) / "my project"
RESULTS = Path("results/SEOBNRv4")
SNAKEMAKE = ["snakemake", "--snakefile", str(Path(__file__).parents[2] / "Snakefile")]
SETTINGS = ["--configfile", "config/paper.yaml", "small.yaml"]
ON_SLURM = [
    *("--profile", "slurm", "--retries", "1", "--latency-wait", "5"),
    *("--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "2"),
    *("--seconds-between-status-checks", "2"),
]


def recovery(model):
    return RESULTS / f"inference/paper/parallel-bilby/{model}/result.hdf5"


def log(job):
    return (PROJECT / RESULTS / f"logs/{job}.log").read_text()


def start(options, *targets):
    """Under the profile, with a cache folder that cannot be written."""
    variables = os.environ | ({"XDG_CACHE_HOME": "/dev/null/cache"} if "--profile" in options else {})
    command = [*SNAKEMAKE, *SETTINGS, *options, "--", *map(str, targets)]
    return subprocess.Popen(command, cwd=PROJECT, env=variables)


def kill_a_worker(snakemake, model):
    """Once there is a checkpoint to resume from. Gives the number of ranks that were running."""
    folder, deadline = PROJECT / recovery(model).parent, time.monotonic() + 900
    while not any(folder.glob("checkpoint-*/out/run_checkpoint_resume.pickle")):
        assert snakemake.poll() is None, "the run ended before its first checkpoint"
        assert time.monotonic() < deadline, "the run hangs before its first checkpoint"
        time.sleep(0.1)
    ranks = {
        int(process.info["environ"]["PMI_RANK"]): process
        for process in psutil.process_iter(["cwd", "environ"])
        if "PMI_RANK" in (process.info["environ"] or {}) and folder in Path(process.info["cwd"]).parents
    }
    ranks[max(ranks)].kill()
    return len(ranks)


def submitted(rule):
    """What Slurm recorded of each attempt."""
    lines = subprocess.check_output(["scontrol", "--oneliner", "show", "jobs"], text=True).splitlines()
    jobs = [dict(re.findall(r"(\S+?)=(\S*)", line)) for line in lines]
    return [job for job in jobs if re.match(f"rule_{rule}(_wildcards|$)", job.get("Comment", ""))]


@pytest.fixture(scope="module")
def ranks():
    """One run, in which training finds no GPU and an MPI worker is killed."""
    # The default environment stands in for CUDA's gigabytes, since there is no GPU for either to find.
    (PROJECT / ".venv-gpu").mkdir()
    for name in ("bin", "lib", "pyvenv.cfg"):
        (PROJECT / ".venv-gpu" / name).symlink_to(Path(sys.prefix) / name)
    (PROJECT / ".venv-gpu/installed").touch()

    snakemake = start(ON_SLURM, recovery("aware"), RESULTS / "calibration/on_gpu/chains.npz")
    count = kill_a_worker(snakemake, "aware")
    snakemake.wait(timeout=1200)
    return count


def test_slurm_is_asked_for_one_gpu_for_training_alone(ranks):
    assert re.fullmatch("gres.gpu[:=]1", submitted("train")[0]["TresPerJob"])
    assert "TresPerJob" not in submitted("training_set")[0]


def test_training_stops_when_it_sees_no_gpu(ranks):
    assert submitted("train")[-1]["JobState"] == "FAILED"
    assert "flowmc.device is 'gpu', but JAX sees none" in log("train/on_gpu")


def test_a_failed_job_is_resubmitted_with_twice_the_time_and_memory(ranks):
    first, second = submitted("train")
    assert (first["TimeLimit"], second["TimeLimit"]) == ("01:00:00", "02:00:00")
    assert int(second["MinMemoryNode"].removesuffix("M")) == 2 * int(first["MinMemoryNode"].removesuffix("M"))


def test_parallel_bilby_runs_as_many_ranks_as_slurm_grants(ranks):
    assert ranks == int(submitted("recover_parallel_bilby")[0]["NumTasks"]) == 3
    assert "pool size=2" in log("recover/paper/parallel-bilby/aware")


def test_a_killed_worker_fails_the_job_and_the_retry_resumes(ranks):
    assert [job["JobState"] for job in submitted("recover_parallel_bilby")] == ["FAILED", "COMPLETED"]
    assert "Read in resume file" in log("recover/paper/parallel-bilby/aware")
    assert not any((PROJECT / recovery("aware").parent).glob("checkpoint-*"))


def test_parallel_bilby_finds_the_injected_signal(ranks):
    result = bilby.read_in_result(PROJECT / recovery("aware"))
    truth = result.injection_parameters
    assert result.posterior["chirp_mass"].median() == pytest.approx(truth["chirp_mass"], abs=0.02)
    assert result.posterior["network_matched_filter_snr"].median() == pytest.approx(212, abs=0.5)


def test_a_killed_worker_fails_the_rule_under_mpiexec_too(ranks):
    locally = ["--cores", "2", "--config", "inference={parallel_bilby: {launcher: mpiexec, ranks: 2}}"]
    snakemake = start(locally, recovery("original"))
    assert kill_a_worker(snakemake, "original") == 2
    assert snakemake.wait(timeout=300) != 0
    assert "and no result" in log("recover/paper/parallel-bilby/original")
    assert not (PROJECT / recovery("original")).exists()


def test_each_recovery_is_a_job_whose_failure_loses_only_itself_and_gres_can_be_asked_for(ranks):
    """A calibration of another base fails its recovery."""
    good, bad = (
        RESULTS / f"inference/paper/fast/{model}/result.hdf5" for model in ("original", "IMRPhenomXAS")
    )
    options = [
        *ON_SLURM,
        "--retries",
        "0",
        "--set-resources",
        "train_on_gpu:gres=gpu:1",
        "train_on_gpu:gpu=0",
    ]
    options += ["--config", "inference={fast: {particles: 300, samples: 600}}"]
    assert start(options, good, bad, RESULTS / "calibration/on_gpu/chains.npz").wait(timeout=600) != 0
    assert sorted(job["JobState"] for job in submitted("recover")) == ["COMPLETED", "FAILED"]
    assert ((PROJECT / good).exists(), (PROJECT / bad).exists()) == (True, False)
    [training] = submitted("train_on_gpu")
    assert re.fullmatch("gres.gpu[:=]1", training["TresPerNode"])
    assert "TresPerJob" not in training


def test_the_whole_signal_calibration_is_built_by_slurm_jobs(small_whole_signal):
    small = [small_whole_signal(PROJECT, recoveries=1), "studies={fast: {particles: 300, samples: 600}}"]
    assert start([*ON_SLURM, "--config", *small], "whole_signal").wait(timeout=1200) == 0
    for rule, count in (("whole_waveforms", 3), ("fit_whole_signal", 1), ("recover_simulation", 4)):
        assert [job["JobState"] for job in submitted(rule)] == ["COMPLETED"] * count
    assert len(pd.read_csv(PROJECT / RESULTS / "whole_signal/recoveries.csv")) == 4 * 3


def test_the_calibration_of_all_modes_is_built_by_slurm_jobs(small_all_modes):
    assert start([*ON_SLURM, "--config", small_all_modes(PROJECT)], "all_modes").wait(timeout=1200) == 0
    for rule, count in (("views", 9), ("fit_modes", 1), ("validate_modes", 1), ("mode_thresholds", 1)):
        assert [job["JobState"] for job in submitted(rule)] == ["COMPLETED"] * count
    assert (PROJECT / RESULTS / "whole_signal/modes/real_and_claimed.pdf").stat().st_size


def test_the_test_of_gr_is_built_by_slurm_jobs(small_whole_signal):
    small_whole_signal(PROJECT, recoveries=0)
    (PROJECT / "one run.csv").write_text("q,chi1,chi2,file\n1.6,0.3,0,run 0.npz\n")
    small = (
        "gr_test={orders: [2], total_masses: [60], snr: [100, 330], calibration: IMRPhenomD, "
        "simulations: one run.csv, simulation_snr: [50, 100], fast: {particles: 400, samples: 800}}"
    )
    assert start([*ON_SLURM, "--config", small], "gr_test").wait(timeout=1200) == 0
    for rule in ("gr_recover", "gr_recover_violations", "gr_recover_simulation"):
        assert [job["JobState"] for job in submitted(rule)] == ["COMPLETED"] * 2
    rows = pd.read_csv(PROJECT / RESULTS / "studies/gr_test.csv")
    assert len(rows) == 8
    assert rows.query("true_beta != 0")["beta_median"].gt(0).tolist() == [False, True] * 2
    assert (
        pd.read_csv(PROJECT / RESULTS / "studies/gr_test_simulations.csv")["label"].tolist() == ["run 0"] * 4
    )
