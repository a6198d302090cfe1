"""What the release of calibration format 2 stored gives the ln L that it gave. Never regenerate it."""

import gzip
import json
import pickle
import shutil
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.gw.result import CBCResult

from phenomcal import Calibration
from phenomcal.analysis.gr import beta_prior
from phenomcal.analysis.reweighting import _prove
from phenomcal.errors import InputError
from phenomcal.inputs.finished.parameters import RunParameters
from phenomcal.paper.injections.checkpoints import StoredLikelihood, WorkerLikelihood, checkpoint_folder
from phenomcal.paper.injections.data import InjectedData
from phenomcal.paper.injections.engines import with_dynesty
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.settings.engines import Inference

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

FOLDER = Path(__file__).parent / "stored" / "results_format_2"
[CHECKPOINT] = FOLDER.glob("checkpoint-*")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
ROW = EXPECTED["row"]


@pytest.fixture(scope="module")
def problem():
    data, calibration = (
        InjectedData.load(CHECKPOINT / "data.npz"),
        Calibration.load(CHECKPOINT / "calibration.json"),
    )
    return injection_problem(data, calibration)


@pytest.mark.parametrize("extension", ["hdf5", "json"])
def test_a_result_has_the_likelihoods_that_it_had_and_rebuilds_its_generator(problem, extension):
    result = bilby.read_in_result(FOLDER / f"result.{extension}", result_class=CBCResult)
    np.testing.assert_allclose(
        problem.evaluate(result.posterior)[0], result.posterior["log_likelihood"], atol=1e-6
    )
    assert problem.priors["ppe_beta"].maximum == pytest.approx(result.priors["ppe_beta"].maximum, rel=1e-6)
    generator = result.waveform_generator_class(
        result.duration, result.sampling_frequency, waveform_arguments=result.waveform_arguments
    )
    likelihood = bilby.gw.GravitationalWaveTransient(problem.data.interferometers(), generator)
    assert likelihood.log_likelihood_ratio(ROW) == pytest.approx(EXPECTED["sampled"], abs=1e-6)


def test_our_own_recoveries_pass_the_proof_that_reweight_makes(problem):
    result = bilby.read_in_result(FOLDER / "result.hdf5")
    _prove(result, RunParameters.of(result, result.posterior, {}), problem.plain_likelihood(), ())
    shifted = result.posterior.assign(log_likelihood=result.posterior["log_likelihood"] + 3)
    with pytest.raises(InputError, match=r"stored values by -3\.0"):
        _prove(result, RunParameters.of(result, shifted, {}), problem.plain_likelihood(), ())


def test_pickled_likelihoods_give_what_they_gave(monkeypatch):
    monkeypatch.chdir(FOLDER)
    stored = pickle.loads(gzip.decompress((FOLDER / "likelihoods.pickle.gz").read_bytes()))
    stock = {name: value for name, value in ROW.items() if not name.startswith(("ppe", "phase_error"))}
    for each in (stored, pickle.loads(pickle.dumps(stored))):
        found = {name: each[name].log_likelihood_ratio(stock) for name in ("gaussian", "whole")}
        found |= {
            "sampled": each["sampled"].log_likelihood_ratio(ROW),
            "stored": each["stored"].log_likelihood(ROW),
        }
        assert found == pytest.approx({name: EXPECTED[name] for name in found}, abs=1e-6)
        assert isinstance(each["worker"], WorkerLikelihood)


def test_an_interrupted_dynesty_run_goes_on_from_where_it_stopped(problem, tmp_path, monkeypatch):
    _, asked = shutil.copytree(CHECKPOINT, tmp_path / CHECKPOINT.name), []

    def interrupted(self, parameters=None):
        asked.append(parameters["chirp_mass"])
        if len(asked) == 3000:
            raise InterruptedError
        return evaluate(self, parameters)

    evaluate = StoredLikelihood.log_likelihood
    monkeypatch.setattr(StoredLikelihood, "log_likelihood", interrupted)
    settings = Inference(dynesty={"nlive": 40, "naccept": 2, "maxmcmc": 100, "checkpoint_seconds": 0.01})
    with pytest.raises(InterruptedError):
        with_dynesty(problem, settings, 1, tmp_path)
    [before], [after] = (folder.glob("*/run_resume.pickle") for folder in (FOLDER, tmp_path))
    calls = [pickle.loads(file.read_bytes())[0].ncall for file in (before, after)]
    assert calls[1] > max(calls[0], len(asked))


@pytest.mark.parametrize("earlier_release", [False, True])
def test_a_checkpoint_is_found_when_our_range_of_beta_differs_in_its_last_digits(
    problem, tmp_path, earlier_release
):
    def scaled(factor):
        priors, reach = bilby.core.prior.PriorDict(dict(problem.priors)), problem.priors["ppe_beta"].maximum
        priors["ppe_beta"] = beta_prior(-factor * reach, factor * reach)
        return replace(problem, priors_of=lambda _: priors)

    first = checkpoint_folder(scaled(1 + 1e-7), "one", tmp_path)
    scaled(1 + 1e-7).priors.to_file(str(first), "sampled")
    if earlier_release:
        (first / "beta_range.json").unlink()
    for other in (
        checkpoint_folder(problem, "another", tmp_path),
        checkpoint_folder(scaled(2), "one", tmp_path),
    ):
        assert not (other / "sampled.prior").exists()
    assert (checkpoint_folder(problem, "one", tmp_path) / "sampled.prior").exists()


def test_the_likelihoods_in_checkpoints_of_format_3_open_too(monkeypatch):
    monkeypatch.chdir(FOLDER)
    stored, worker = pickle.loads((FOLDER.parent / "checkpoint_likelihoods_format_3.pickle").read_bytes())
    assert stored.log_likelihood(ROW) == pytest.approx(EXPECTED["stored"], abs=1e-6)
    assert isinstance(worker, WorkerLikelihood)


@pytest.mark.parametrize(
    "path", ["waveform.binary.Binary", "waveform.spectrum.load_spectra", "calibration.gaussian.Gaussian"]
)
def test_what_the_manual_imports_is_still_there(path):
    module, name = path.rsplit(".", 1)
    assert getattr(import_module(f"phenomcal.{module}"), name).__name__ == name
