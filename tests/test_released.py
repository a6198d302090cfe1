"""What version 0.1 stored opens whole, and gives the numbers that it gave. Never regenerate these files."""

import json
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest

from phenomcal import Calibration
from phenomcal.paper.injections.checkpoints import checkpoint_folder
from phenomcal.paper.injections.data import InjectedData, inject
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.paper.training.validation import validate
from phenomcal.reference.generation import generate_spectra
from phenomcal.settings.events import Event, Reweighting
from phenomcal.settings.injections import Injection, NoiseCurve
from phenomcal.settings.references import Waveforms
from phenomcal.waveform.spectrum import load_spectra

FOLDER = Path(__file__).parent / "stored" / "results_0.1"
CALIBRATION = Calibration.load(FOLDER.parent / "calibration_format_1.json")


def test_a_stored_injection_is_the_one_that_its_settings_give():
    stored = InjectedData.load(FOLDER / "data.npz")
    again = inject(stored.settings, {}, 1, CALIBRATION)
    assert again.truth == pytest.approx(stored.truth, rel=1e-12)
    np.testing.assert_allclose(again.strain, stored.strain, rtol=1e-8)


def test_a_stored_posterior_has_the_likelihoods_and_coefficients_that_it_had():
    posterior = bilby.read_in_result(str(FOLDER / "result.hdf5")).posterior
    record = Recovery.load(FOLDER / "result.hdf5").record
    problem = injection_problem(InjectedData.load(FOLDER / "data.npz"), CALIBRATION)
    assert problem.resolution == record["nodes"]
    values, _ = problem.evaluate(posterior[list(problem.priors)])
    np.testing.assert_allclose(values, posterior["log_likelihood"], atol=1e-6)
    np.testing.assert_allclose(
        CALIBRATION.coefficients(posterior, 2), posterior[list(CALIBRATION.names)], rtol=1e-7
    )


def test_a_stored_checkpoint_is_looked_for_where_it_was_left(tmp_path):
    problem = injection_problem(InjectedData.load(FOLDER / "data.npz"), CALIBRATION)
    assert checkpoint_folder(problem, "one", tmp_path).name == "checkpoint-f64fda1fac45d87f"


@pytest.mark.parametrize("release", range(3))
def test_settings_are_written_as_each_release_wrote_them_so_that_finished_work_is_not_redone(release):
    """Paths, which differ between machines, are left out."""
    stored = json.loads((FOLDER.parent / "settings_of_each_release.jsonl").read_text().splitlines()[release])
    today = {
        "Injection": Injection(snr=50).model_dump_json(),
        "NoiseCurve": NoiseCurve(asd="AdV_asd.txt").model_dump_json(),
        "Event": Event(time=1126259462.4).model_dump_json(exclude={"calibration"}),
        "Reweighting": Reweighting(result=__file__).model_dump_json(exclude={"result"}),
    }
    for kind, dump in stored.items():
        assert today[kind] == json.dumps(dump, separators=(",", ":"))


def test_stored_waveforms_and_their_mismatches_are_todays():
    stored = load_spectra([FOLDER / "waveforms.npz"])
    conditioning = Waveforms(total_mass=40, minimum_frequency=25)
    for old, new in zip(
        stored, generate_spectra("SEOBNRv4", [s.binary for s in stored], conditioning), strict=True
    ):
        np.testing.assert_allclose(new.strain, old.strain, rtol=1e-6)
    table, expected = (
        validate(CALIBRATION, {"validation": stored}, 100, 1)[0],
        pd.read_csv(FOLDER / "validation.csv"),
    )
    assert list(table) == list(expected)
    numbers = list(expected.columns[2:])
    np.testing.assert_allclose(table[numbers], expected[numbers], rtol=1e-6)
