"""A bilby Result rebuilds the very waveform that was sampled, whatever becomes of the calibration's file."""

import json
import pickle
import warnings
from dataclasses import replace

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.gw import source
from bilby.gw.result import CBCResult

import phenomcal
from phenomcal import Calibration
from phenomcal.calibration.provenance import Scales
from phenomcal.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

POINT = {"mass_1": 24.0, "mass_2": 9.0, "chi_1": -0.5, "chi_2": 0.2, "luminosity_distance": 150.0}
POINT |= {"theta_jn": 0.8, "phase": 0.3, "ra": 1.0, "dec": -1.0, "psi": 2.0, "geocent_time": 10.0}
SEGMENT = {"duration": 4, "sampling_frequency": 512, "start_time": 7}
SHIPPED = Calibration.load("SEOBNRv4")
GAUSSIAN = replace(SHIPPED, mean=SHIPPED.sample(1, seed=2)[0])
WHOLE = Calibration.load("IMRPhenomXAS").rescaled(Scales(halfway=1, local=2, shapes=2))


def stock(model=source.lal_binary_black_hole, **arguments):
    arguments = {"waveform_approximant": "IMRPhenomD"} | arguments
    return bilby.gw.WaveformGenerator(
        **SEGMENT, frequency_domain_source_model=model, waveform_arguments=arguments
    )


def ours(calibration, **arguments):
    return phenomcal.WaveformGenerator(**SEGMENT, calibration=calibration, waveform_arguments=arguments)


def likelihood(generator):
    network = bilby.gw.detector.InterferometerList(["H1"])
    network.set_strain_data_from_zero_noise(**SEGMENT)
    network.inject_signal(waveform_generator=stock(), parameters=dict(POINT), raise_error=False)
    return bilby.gw.GravitationalWaveTransient(network, generator)


def saved(generator, calibration, folder, extension):
    """As run_sampler does it: the meta data are taken before the first waveform. Also gives ln L."""
    run, row = likelihood(generator), POINT | dict.fromkeys(calibration.normals, 0.7)
    meta_data = {"likelihood": run.meta_data}
    value = run.log_likelihood_ratio(row)
    CBCResult(
        outdir=str(folder),
        priors=bilby.core.prior.PriorDict(calibration.priors()),
        search_parameter_keys=list(calibration.normals),
        posterior=pd.DataFrame([row | {"log_likelihood": value, "log_prior": 0.0}] * 4),
        meta_data=meta_data,
        log_evidence=0.0,
    ).save_to_file(extension=extension)
    return bilby.read_in_result(str(folder / f"no_label_result.{extension}"), result_class=CBCResult), value


def rebuilt(result, **more):
    return result.waveform_generator_class(
        **SEGMENT,
        frequency_domain_source_model=result.frequency_domain_source_model,
        waveform_arguments=result.waveform_arguments,
        **more,
    )


@pytest.mark.parametrize("extension", ["json", "hdf5"])
@pytest.mark.parametrize("given", ["gaussian", "whole", "object", "path", "text"])
def test_a_rebuilt_generator_gives_the_sampled_likelihood(given, extension, tmp_path):
    calibration, file = WHOLE if given == "whole" else GAUSSIAN, tmp_path / "mine.json"
    calibration.save(file)
    named = {"object": calibration, "path": file, "text": str(file)}.get(given)
    generator = stock(phenomcal.aware_binary_black_hole, calibration=named) if named else ours(file)
    result, value = saved(generator, calibration, tmp_path, extension)
    SHIPPED.save(file)
    row = result.posterior.iloc[0].to_dict()
    assert abs(likelihood(ours(SHIPPED)).log_likelihood_ratio(row) - value) > 1
    for more in ({}, result.waveform_generator_meta_data if not named else {}):
        assert likelihood(rebuilt(result, **more)).log_likelihood_ratio(row) == value


def test_bilbys_plot_merging_and_conversion_work_on_a_saved_result(tmp_path):
    result, _ = saved(ours(GAUSSIAN), GAUSSIAN, tmp_path, "hdf5")
    result.plot_waveform_posterior(["H1"], n_samples=2)
    assert (tmp_path / "no_label_H1_waveform.png").stat().st_size
    merged = bilby.core.result.ResultList([result, result]).combine()
    assert rebuilt(merged).calibration.mean.tolist() == GAUSSIAN.mean.tolist()
    converted = bilby.gw.conversion.generate_all_bbh_parameters(result.posterior, likelihood(rebuilt(result)))
    assert converted["H1_optimal_snr"].min() > 10


def test_a_damaged_record_fails_by_name(tmp_path):
    result, _ = saved(ours(GAUSSIAN), GAUSSIAN, tmp_path, "json")
    result.waveform_arguments["calibration"]["json"] = "{}"
    with pytest.raises(InputError, match="saved calibration <Calibration: 33 coefficients"):
        rebuilt(result)


def test_a_result_of_the_first_release_finds_its_calibration_or_names_it():
    described = ours(SHIPPED).meta_data
    assert phenomcal.WaveformGenerator(**SEGMENT, **described).calibration.provenance == SHIPPED.provenance
    described["provenance"] = json.dumps(json.loads(described["provenance"]) | {"reference": "TEOBResumS"})
    with pytest.raises(InputError, match=r"made with another calibration.*TEOBResumS"):
        phenomcal.WaveformGenerator(**SEGMENT, **described)


def test_a_likelihood_without_the_normals_warns_once_and_an_injection_never():
    generator = ours(GAUSSIAN)
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", phenomcal.ExtrapolationWarning)
        run = likelihood(generator)
        run.interferometers.inject_signal(dict(POINT), waveform_generator=generator, raise_error=False)
        run.log_likelihood_ratio(POINT | dict.fromkeys(GAUSSIAN.normals, 0.0))
        run.log_likelihood_ratio(POINT | {"phase_component_0": 1.0})
        run.compute_per_detector_log_likelihood(dict(POINT))  # as bilby does for the injection
        assert not [each for each in caught if "normals" in str(each.message)]
        for chi in (0.1, 0.2):
            run.log_likelihood_ratio(POINT | {"chi_1": chi})
    assert len([each for each in caught if "normals phase_error_0" in str(each.message)]) == 1


@pytest.mark.parametrize("approximant", ["IMRPhenomXAS", "IMRPhenomXPHM"])
def test_single_precision_parameters_give_the_waveform(approximant):
    single = POINT | {"chi_1": np.float32(-0.5), "mass_1": np.float32(24)}
    first, second = (
        ours(WHOLE, waveform_approximant=approximant).frequency_domain_strain(p) for p in (single, POINT)
    )
    np.testing.assert_allclose(first["plus"], second["plus"], rtol=1e-10)


@pytest.mark.parametrize(
    "left",
    [{"fiducial": 0, "frequency_bin_edges": np.arange(20.0, 99)}, {"frequencies": np.arange(20.0, 99)}],
)
def test_what_another_likelihood_left_in_the_arguments_changes_nothing(left):
    given = {"frequency_domain_source_model": source.lal_binary_black_hole, "waveform_arguments": left}
    used = phenomcal.WaveformGenerator(**SEGMENT, **given).frequency_domain_strain(POINT)
    fresh = ours("IMRPhenomD").frequency_domain_strain(POINT)
    np.testing.assert_array_equal(used["plus"], fresh["plus"])


def test_the_calibration_can_be_replaced_and_survives_new_arguments_and_old_pickles():
    generator = ours(SHIPPED)
    generator.calibration = GAUSSIAN
    generator.waveform_arguments = {}
    old = object.__new__(phenomcal.WaveformGenerator)
    old.__setstate__(
        {key: value for key, value in vars(generator).items() if key != "_record"} | {"calibration": GAUSSIAN}
    )
    for each in (pickle.loads(pickle.dumps(generator)), old):
        assert each.calibration.mean.tolist() == GAUSSIAN.mean.tolist()


@pytest.mark.parametrize("name", ["a" * 300, "~nobody_here/x.json", "a\0b", 3])
def test_an_impossible_name_is_refused(name):
    with pytest.raises(InputError):
        stock(phenomcal.aware_binary_black_hole, calibration=name).frequency_domain_strain(
            POINT | {f"phase_error_{i}": 0 for i in range(3)}
        )
