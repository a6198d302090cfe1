"""The nested engines, as far as the default environment goes. tests/slurm runs parallel-bilby itself."""

import pickle
from dataclasses import replace
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from phenomcal import Calibration
from phenomcal.errors import PhenomcalError
from phenomcal.inference.samplers.dynesty import nested_run
from phenomcal.paper.injections import parallel_bilby
from phenomcal.paper.injections.checkpoints import StoredLikelihood, checkpoint_folder
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.engines import with_dynesty, with_parallel_bilby
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.settings.engines import Inference, ParallelBilby
from phenomcal.settings.injections import Injection

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

QUICK = Inference(dynesty={"nlive": 60, "naccept": 8, "maxmcmc": 100, "checkpoint_seconds": 0.01})


@pytest.fixture(scope="module")
def problem():
    """Quiet, and with narrow priors, so that nested sampling has little to do."""
    priors = {"chirp_mass": (7.8, 7.95), "chi": (-0.8, -0.4), "fixed": ("ra", "dec", "theta_jn", "psi")}
    return injection_problem(inject(Injection(source="IMRPhenomD", snr=15, priors=priors), {}, 1), None)


def test_both_likelihoods_survive_pickling_and_agree_at_the_signal(problem, tmp_path):
    aware = injection_problem(problem.data, Calibration.load("SEOBNRv4"))
    folder = checkpoint_folder(aware, "", tmp_path)
    point = {name: aware.data.truth.get(name, 0.5) for name in aware.priors}
    pickles = [
        pickle.dumps(StoredLikelihood(folder, kind, aware.resolution)) for kind in ("fast", "standard")
    ]
    fast, standard = (pickle.loads(stored).log_likelihood(point) for stored in pickles)
    assert standard == aware.standard_likelihood.log_likelihood_ratio(point)
    assert fast == pytest.approx(standard, abs=0.1)
    assert max(map(len, pickles)) < 1000


def test_a_checkpoint_belongs_to_its_settings_data_priors_and_model(problem, tmp_path):
    data, shipped = problem.data, Calibration.load("SEOBNRv4")
    wider = data.settings.model_copy(update={"priors": Injection().priors})
    problems = [
        problem,
        replace(problem, resolution=problem.resolution + 1),
        replace(problem, data=replace(data, strain=data.strain * 1.001)),
        replace(problem, data=replace(data, psd=data.psd * 1.001)),
        replace(problem, data=replace(data, settings=wider)),
        injection_problem(problem.data, shipped),
        injection_problem(problem.data, replace(shipped, cholesky=2 * shipped.cholesky)),
    ]
    folders = [checkpoint_folder(each, "one", tmp_path) for each in problems]
    assert len({*folders, checkpoint_folder(problem, "another", tmp_path)}) == len(problems) + 1
    assert checkpoint_folder(replace(problem), "one", tmp_path) == folders[0]


def test_nested_samples_are_drawn_in_proportion_to_their_weights(problem):
    values = np.linspace(0, 1, 2000)
    nested = pd.DataFrame(dict.fromkeys([*problem.priors.non_fixed_keys, "weights"], values))
    run = nested_run(problem.priors, nested, 0, 0, seed=1)
    assert run.samples.rows["chi_1"].mean() == pytest.approx(2 / 3, abs=2e-3)
    assert run.samples.fewest_effective == pytest.approx(3 / 4 * 2000, rel=1e-3)
    assert set(run.samples.rows["ra"]) == {problem.data.truth["ra"]}


@pytest.mark.long
def test_an_interrupted_dynesty_run_resumes_and_finds_the_evidence(problem, tmp_path, monkeypatch):
    folder, calls, limit = tmp_path / "a folder", [], 6000
    evaluate = StoredLikelihood.log_likelihood

    def interruptible(self, parameters=None):
        calls.append(parameters)
        if len(calls) == limit:
            raise InterruptedError
        return evaluate(self, parameters)

    monkeypatch.setattr(StoredLikelihood, "log_likelihood", interruptible)
    with pytest.raises(InterruptedError):
        with_dynesty(problem, QUICK, 1, folder)
    run = with_dynesty(problem, QUICK, 1, folder)
    assert len(calls) - limit < run.evaluations - limit / 2  # the rest were made before the interruption

    bilby.core.utils.random.seed(1)
    log_likelihood = problem.evaluate(pd.DataFrame(problem.priors.sample(200_000)))[0]
    by_brute_force = np.logaddexp.reduce(log_likelihood) - np.log(len(log_likelihood))
    assert run.samples.log_evidence == pytest.approx(by_brute_force, abs=0.9)  # 3 σ, for 5 nats and 60 points
    assert run.samples.rows["chirp_mass"].median() == pytest.approx(
        problem.data.truth["chirp_mass"], abs=0.03
    )


def test_parallel_bilby_says_how_to_build_its_environment(problem, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(PhenomcalError, match=r"snakemake \.venv-parallel-bilby/installed"):
        with_parallel_bilby(problem, QUICK, 1, tmp_path)


@pytest.mark.parametrize("analysis", ["true", "mkdir out; echo '{\"label' > out/run_result.json"])
def test_mpi_ending_well_without_a_whole_result_is_a_failure(problem, tmp_path, analysis):
    environment = tmp_path / "an environment"
    (environment / "bin").mkdir(parents=True)
    (environment / "installed").touch()
    for name, body in {"parallel_bilby_generation": "true", "mpiexec": analysis}.items():
        (environment / "bin" / name).write_text(f"#!/bin/sh\n{body}\n")
        (environment / "bin" / name).chmod(0o755)
    with pytest.raises(PhenomcalError, match="status 0 and no result"):
        with_parallel_bilby(problem, QUICK, 1, tmp_path, environment)


def test_several_nodes_need_srun_and_get_their_ranks_each():
    with pytest.raises(ValidationError, match="Set launcher to srun"):
        ParallelBilby(nodes=3)
    command = parallel_bilby.launcher(ParallelBilby(nodes=3, ranks=16, launcher="srun"), Path())
    assert {"srun", "--nodes=3", "--ntasks=48", "--ntasks-per-node=16"} <= set(command)
