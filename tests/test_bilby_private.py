"""What we rely on in bilby that it does not promise to keep."""

import ast
import inspect
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.core.utils import random

import phenomcal
from phenomcal.bilby_private import OpenGenerator, copy_as, declare_marginalized, seeded


def model(frequency_array, height, **arguments):
    model.calls.append(arguments | {"height": height})
    return {"plus": height * frequency_array}


@pytest.fixture
def generator():
    model.calls = []
    return OpenGenerator(1, 16, frequency_domain_source_model=model, waveform_arguments={"flag": 3})


def test_the_source_model_is_called_with_the_source_arguments(generator, monkeypatch):
    assert generator.source_arguments({"height": 2.0, "ra": 1.0}) == {"height": 2.0, "flag": 3}
    monkeypatch.setattr(generator, "source_arguments", lambda _: {"height": 5.0})
    generator.frequency_domain_strain({"height": 2.0})
    assert model.calls == [{"height": 5.0}]


def test_a_generator_knows_when_a_likelihood_takes_it(generator):
    sites = bilby.gw.detector.InterferometerList(["H1"])
    sites.set_strain_data_from_zero_noise(16, 1)
    assert not generator.in_likelihood
    bilby.gw.GravitationalWaveTransient(sites, generator)
    assert generator.in_likelihood


def test_a_forgotten_waveform_is_made_again(generator):
    for _ in range(2):
        generator.frequency_domain_strain({"height": 2.0})
    assert len(model.calls) == 1
    generator.forget_last_waveform()
    generator.frequency_domain_strain({"height": 2.0})
    assert len(model.calls) == 2


def test_only_a_generator_of_our_source_model_has_its_calibration_pinned(generator):
    ours = bilby.gw.WaveformGenerator(4, 256, frequency_domain_source_model=phenomcal.aware_binary_black_hole)
    point = {"mass_1": 9, "mass_2": 8, "luminosity_distance": 99, "theta_jn": 0, "phase": 0, "height": 1.0}
    point |= {"chi_1": 0, "chi_2": 0, "phase_error_0": 0, "phase_error_1": 0, "phase_error_2": 0}
    assert "json" in ours.waveform_arguments["calibration"]
    assert "calibration" not in generator.waveform_arguments
    assert "waveform_arguments" in bilby.core.utils.infer_args_from_method(
        bilby.gw.WaveformGenerator.__init__
    )
    ours.waveform_arguments["calibration"] = generator.waveform_arguments["calibration"] = (
        phenomcal.Calibration.load("SEOBNRv4")
    )
    generator.frequency_domain_strain(point)
    ours.frequency_domain_strain(point)
    assert "json" in ours.waveform_arguments["calibration"]
    assert isinstance(generator.waveform_arguments["calibration"], phenomcal.Calibration)


def test_a_copy_of_a_likelihood_works_and_has_its_own_marginalised_parameters():
    sites = bilby.gw.detector.InterferometerList(["H1"])
    sites.set_strain_data_from_zero_noise(64, 1)
    waveforms = bilby.gw.WaveformGenerator(1, 64, frequency_domain_source_model=bilby.gw.source.sinegaussian)
    likelihood = bilby.gw.GravitationalWaveTransient(sites, waveforms)
    copy = copy_as(type("Other", (type(likelihood),), {}), likelihood)
    declare_marginalized(copy, ["z"])
    assert (copy.marginalized_parameters, likelihood.marginalized_parameters) == (["z"], [])
    point = {"hrss": 1e-21, "Q": 3, "frequency": 25, "ra": 1, "dec": 1, "psi": 1, "geocent_time": 0.5}
    assert copy.log_likelihood_ratio(point) == likelihood.log_likelihood_ratio(point) < 0


def test_a_seeded_block_repeats_itself_and_leaves_the_users_stream_alone():
    prior, drawn = bilby.core.prior.Uniform(0, 1), []
    random.seed(7)
    for _ in range(2):
        with seeded(1):
            drawn.append(prior.sample())
    assert drawn[0] == drawn[1]
    assert prior.sample() == np.random.default_rng(7).uniform()


def test_no_other_file_touches_a_private_member_of_bilbys_classes():
    classes = (bilby.gw.WaveformGenerator, bilby.gw.GravitationalWaveTransient, bilby.Likelihood)

    def private(source):
        nodes = list(ast.walk(ast.parse(source)))
        names = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        names |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        return {name for name in names if name.startswith("_") and not name.endswith("__")}

    theirs = set().union(*(private(inspect.getsource(kind)) for kind in classes))
    files = Path(phenomcal.__file__).parent.rglob("*.py")
    assert {file.name for file in files if private(file.read_text()) & theirs} == {"bilby_private.py"}
