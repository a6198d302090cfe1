"""Naming no calibration gives IMRPhenomD's, and what was stored when it gave the Gaussian keeps the Gaussian.

The releases in the files' names made `FOLDER`, with bilby's generator and with ours. Never regenerate it.
"""

import gzip
import pickle
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw.result import CBCResult

import phenomcal
from phenomcal import Calibration
from phenomcal.calibration.gaussian import Gaussian
from phenomcal.errors import InputError
from phenomcal.settings.events import Event
from phenomcal.settings.training import Recipe

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

FOLDER = Path(__file__).parents[1] / "stored" / "results_unnamed_calibration"
STORED = ["0.1_bilbys.hdf5", "0.1_ours.json", "format_3_bilbys.json", "format_3_ours.hdf5"]
SEGMENT = {"duration": 4, "sampling_frequency": 512, "start_time": 7}
ARGUMENTS = {"waveform_approximant": "IMRPhenomD", "reference_frequency": 20.0}
GENERATORS = [bilby.gw.WaveformGenerator, phenomcal.WaveformGenerator]


def read(file):
    return bilby.read_in_result(str(file), result_class=CBCResult)


def generator(kind, model=phenomcal.aware_binary_black_hole, arguments=ARGUMENTS, **more):
    return kind(**SEGMENT, frequency_domain_source_model=model, waveform_arguments=arguments, **more)


def rebuilt(result, **more):
    kind, model = result.waveform_generator_class, result.frequency_domain_source_model
    return generator(kind, model, result.waveform_arguments, **more)


@pytest.fixture(scope="module")
def stored():
    """The sample that every stored Result has, and its ln L."""
    row = read(FOLDER / STORED[0]).posterior.iloc[0].to_dict()
    return row, row.pop("log_likelihood")


@pytest.fixture(scope="module")
def likelihood(stored):
    network = bilby.gw.detector.InterferometerList(["H1"])
    network.set_strain_data_from_zero_noise(**SEGMENT)
    stock = generator(bilby.gw.WaveformGenerator, bilby.gw.source.lal_binary_black_hole)
    network.inject_signal(waveform_generator=stock, parameters=dict(stored[0]), raise_error=False)
    return lambda waveforms: bilby.gw.GravitationalWaveTransient(network, waveforms)


def test_the_default_is_the_shipped_imrphenomd_whatever_files_lie_here(tmp_path, monkeypatch):
    shipped = Calibration.load("IMRPhenomD").document()
    monkeypatch.chdir(tmp_path)
    Calibration.load("SEOBNRv4").save("IMRPhenomD")
    assert Calibration.load().document() == phenomcal.WaveformGenerator().calibration.document() == shipped


@pytest.mark.parametrize("name", ["SEOBNRv4", "seobnrv4", " SEOBNRV4"])
def test_the_gaussian_goes_by_its_name_in_any_letter_case(name):
    files = name, Event(calibration=name).calibration, Recipe(calibration_file=name).calibration_file
    for found in (*map(Calibration.load, files), phenomcal.WaveformGenerator(calibration=name).calibration):
        assert isinstance(found, Gaussian)
        assert found.provenance.reference == "SEOBNRv4"


@pytest.mark.parametrize("kind", GENERATORS)
def test_a_generator_that_names_none_follows_every_normal_of_the_default(kind, stored):
    calibration = Calibration.load("IMRPhenomD")
    point = stored[0] | dict(zip(calibration.normals, np.linspace(-2, 2, 8), strict=True))
    waveforms = generator(kind)
    strain = waveforms.frequency_domain_strain(point)["plus"]
    expected = calibration.polarizations(waveforms.frequency_array[strain != 0], point)["plus"]
    np.testing.assert_allclose(strain[strain != 0], expected, rtol=1e-8)
    assert "calibration" not in ARGUMENTS  # which may serve a stock generator too


@pytest.mark.parametrize("extension", ["json", "hdf5"])
@pytest.mark.parametrize("kind", GENERATORS)
def test_a_new_result_records_the_default(kind, extension, stored, likelihood, tmp_path):
    run, calibration = likelihood(generator(kind)), Calibration.load("IMRPhenomD")
    row, file = stored[0] | dict.fromkeys(calibration.normals, 0.7), tmp_path / f"result.{extension}"
    CBCResult(
        outdir=str(tmp_path),
        priors=bilby.core.prior.PriorDict(calibration.priors()),
        search_parameter_keys=list(calibration.normals),
        posterior=pd.DataFrame([row]),
        meta_data={"likelihood": run.meta_data},  # before any waveform, as when workers make them all
    ).save_to_file(str(file), extension=extension)
    assert read(file).waveform_arguments["calibration"]["name"] == repr(calibration)
    assert likelihood(rebuilt(read(file))).log_likelihood_ratio(row) == run.log_likelihood_ratio(row)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_that_named_none_rebuilds_its_own_waveform(name, likelihood):
    result = read(FOLDER / name)
    row = result.posterior.iloc[0].to_dict()
    with_ours = generator(
        phenomcal.WaveformGenerator, result.frequency_domain_source_model, result.waveform_arguments
    )
    described = result.meta_data["likelihood"].get("waveform_generator_meta_data", {})  # HDF5 drops {}
    for waveforms in (rebuilt(result), rebuilt(result, **described), with_ours):
        found = likelihood(waveforms).log_likelihood_ratio(row)
        assert found == pytest.approx(row["log_likelihood"], abs=1e-6)
        assert "33 coefficients" in waveforms.waveform_arguments["calibration"]["name"]


@pytest.mark.parametrize("release", ["0.1", "format_3"])
def test_a_pickled_generator_that_named_none_gives_its_own_waveform(release, stored, likelihood):
    pickled = pickle.loads(gzip.decompress((FOLDER / f"{release}_generators.pickle.gz").read_bytes()))
    for each in (pickled, pickle.loads(pickle.dumps(pickled))):
        found = [likelihood(each[name]).log_likelihood_ratio(stored[0]) for name in ("ours", "bilbys")]
        assert found == pytest.approx([stored[1]] * 2, abs=1e-6)


@pytest.mark.parametrize("kind", GENERATORS)
def test_the_gaussians_samples_are_refused_until_it_is_named(kind, stored, likelihood):
    row, value = stored
    with pytest.raises(InputError, match='calibration="SEOBNRv4"'):
        likelihood(generator(kind)).log_likelihood_ratio(row)
    named = generator(kind, arguments=ARGUMENTS | {"calibration": "SEOBNRv4"})
    assert likelihood(named).log_likelihood_ratio(row) == pytest.approx(value, abs=1e-6)
