"""Injections and likelihoods on either base, through ringdown."""

import pickle
import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest

from phenomcal import Calibration
from phenomcal.analysis.results import save_result
from phenomcal.errors import InputError
from phenomcal.paper.injections import data as injection
from phenomcal.paper.injections.checkpoints import StoredLikelihood, checkpoint_folder
from phenomcal.paper.injections.data import InjectedData, inject
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.paper.injections.recovery import recover
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.paper.studies import confirmation
from phenomcal.reference.catalogue import Entry
from phenomcal.reference.lal_models import lal_mode
from phenomcal.reference.simulations import simulation_spectrum
from phenomcal.settings.engines import Fast, Inference
from phenomcal.settings.injections import Injection
from phenomcal.settings.references import WholeWaveforms
from phenomcal.settings.training import Box
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.spectrum import Spectrum

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

BINARY = Binary(3.0, 0.4, -0.1)


@cache
def drawn(base):
    settings = Injection(source="calibration", base=base, total_mass=60, noise="gaussian", snr=100)
    return inject(settings, {}, 1, Calibration.load(base))


@pytest.fixture(scope="module")
def simulation(tmp_path_factory):
    """A TEOBResumS mode stands in for one."""
    file, mode = tmp_path_factory.mktemp("nr") / "run.npz", lal_mode("TEOBResumS", BINARY, 0.004, 1.0)
    np.savez(file, t=np.arange(len(mode)), h22=mode)
    return file, simulation_spectrum(Entry(BINARY, file=file), WholeWaveforms(minimum_frequency=90), 1.0)


@pytest.mark.parametrize("base", ["IMRPhenomXAS", "IMRPhenomD"])
def test_a_whole_injection_is_the_aware_waveform_through_ringdown(base, tmp_path):
    drawn(base).save(tmp_path / "data.npz")
    data = InjectedData.load(tmp_path / "data.npz")
    assert data.frequencies[-1] == pytest.approx(541.4, abs=0.3)
    face_on = data.truth | {"theta_jn": 0, "phase": 0}
    np.testing.assert_allclose(
        Calibration.load(base).polarizations(data.frequencies, face_on)["plus"], data.face_on
    )
    assert injection_problem(data, None).model.base.name == base


def test_the_nested_engines_two_likelihoods_agree_over_the_whole_band_of_imrphenomd(tmp_path):
    problem = injection_problem(drawn("IMRPhenomD"), Calibration.load("IMRPhenomD"))
    folder, truth = checkpoint_folder(problem, "", tmp_path), problem.data.truth
    fast, standard = (
        pickle.loads(pickle.dumps(StoredLikelihood(folder, kind, problem.resolution)))
        for kind in ("fast", "standard")
    )
    changes = [
        {},
        {"chi_1": -0.57},
        {"chirp_mass": 23.7, "mass_ratio": 0.45},
        {"phase_error_7": 9.0, "phase_error_1": -9.0},
    ]
    points = [{name: truth[name] for name in problem.priors} | change for change in changes]
    expected = [standard.log_likelihood(point) for point in points]
    assert np.ptp(expected) > 3
    assert [fast.log_likelihood(point) for point in points] == pytest.approx(expected, abs=0.1)


@pytest.mark.long
def test_a_full_recovery_agrees_with_the_linear_one(simulation, tmp_path):
    """The signal is a draw of four times the claimed width. TEOBResumS's error is too large to be linear."""
    calibration, settings = (
        Calibration.load("IMRPhenomXAS"),
        confirmation.injection(simulation[1], str(simulation[0]), "IMRPhenomXAS", 300),
    )
    wider = calibration.rescaled(
        calibration.provenance.scales.model_copy(update={"local": 1.1, "shapes": 1.7})
    )
    drawn = settings.model_copy(update={"source": "calibration", "simulation": None})
    data = inject(drawn, confirmation.NOISE_CURVES, 0, wider)
    spectrum = Spectrum(BINARY, settings.total_mass, data.frequencies, data.face_on)
    result = recover(data, calibration, Inference(fast=Fast(particles=500, samples=2000)), 1, tmp_path)
    assert result.meta_data["phenomcal"]["nodes"] == 80
    save_result(result, tmp_path / "result.hdf5")
    table = confirmation.compared(
        spectrum, calibration, Recovery.load(tmp_path / "result.hdf5", confirmation.SAMPLED)
    )
    assert table["bias"].abs().max() > 0.6
    np.testing.assert_allclose(table["sigma"], table["linear_sigma"], rtol=0.35)
    np.testing.assert_allclose(table["bias"], table["linear_bias"], atol=0.6)

    problem = injection_problem(data, calibration)
    rng = np.random.default_rng(1)
    anywhere = pd.DataFrame(
        {name: prior.rescale(rng.random(20_000)) for name, prior in problem.priors.items()}
    )
    values, _ = problem.evaluate(anywhere)
    assert np.isfinite(values).all()
    assert values.max() < result.posterior["log_likelihood"].max()


def test_a_band_that_a_simulation_does_not_cover_is_refused(simulation):
    settings = Injection(simulation=str(simulation[0]), q=3, chi_1=0.4, chi_2=-0.1, base="IMRPhenomXAS")
    with pytest.raises(
        InputError, match=r"run\.npz covers 4\d.* Hz at this total mass, but the band is 20 to"
    ):
        inject(settings, {}, 0)


def test_a_calibration_of_another_base_is_refused():
    with pytest.raises(InputError, match="base is IMRPhenomXAS, but the calibration is of IMRPhenomD"):
        injection_problem(drawn("IMRPhenomXAS"), Calibration.load("SEOBNRv4"))


def test_more_recoveries_than_there_are_unequal_binaries_are_refused(simulation):
    assert confirmation.chosen([simulation[1]] * 2, 0) == 0
    with pytest.raises(InputError, match=r"Set whole_signal\.recoveries to 1 or fewer"):
        confirmation.chosen([simulation[1]] * 2, 1)


def test_every_detector_name_reaches_bilbys_likelihood():
    names = ("a1", "CE", "ET1", "ET2", "et3", "GEO600", "h1", "K1", "L1", "NEMO", "V1")
    data = inject(Injection(source="IMRPhenomD", detectors=names, snr=1000, minimum_frequency=40), {}, 1)
    assert injection_problem(data, None).plain_likelihood().log_likelihood_ratio(data.truth) == pytest.approx(
        1000**2 / 2
    )


def test_random_injections_and_their_priors_stay_within_the_references_range():
    settings = Injection(source="NRHybSur3dq8", random=True, maximum_frequency=50)
    for seed in range(12):
        drawn = injection._drawn_from_priors(settings, np.random.default_rng(seed))
        assert Box(q=(1, 8), chi=(-0.8, 0.8)).holds(drawn.binary)
    assert (drawn.priors.mass_ratio, drawn.priors.chi) == ((0.125, 1), (-0.8, 0.8))


def test_an_injection_opens_after_its_simulation_has_moved(simulation, tmp_path):
    file = shutil.copy(simulation[0], tmp_path)
    data = inject(
        confirmation.injection(simulation[1], file, "IMRPhenomXAS", 300), confirmation.NOISE_CURVES, 0
    )
    data.save(tmp_path / "data.npz")
    (tmp_path / "run.npz").unlink()
    assert InjectedData.load(tmp_path / "data.npz").settings == data.settings
