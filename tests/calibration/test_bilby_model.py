import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.gw import likelihood as likelihoods
from bilby.gw import source
from hypothesis import given
from hypothesis import strategies as st

import phenomcal
from phenomcal import Calibration, ExtrapolationWarning, WaveformGenerator, aware_binary_black_hole
from phenomcal.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

FILE = Path(__file__).parents[1] / "stored" / "calibration_format_1.json"
CALIBRATION = Calibration.load(FILE)
TIME = 1126259642.413
SOURCE = {
    "mass_1": 14.0,
    "mass_2": 6.0,
    "chi_1": -0.6,
    "chi_2": 0.3,
    "luminosity_distance": 400.0,
    "theta_jn": 0.6,
    "phase": 1.1,
    "ra": 1.375,
    "dec": -1.2108,
    "psi": 2.659,
    "geocent_time": TIME,
}
ERRORS = {"phase_error_0": 1.0, "phase_error_1": -0.5, "phase_error_2": 2.0}
COMPONENTS = {"phase_component_0": 1.0, "phase_component_1": -2.0}


def arguments(model=source.lal_binary_black_hole, **waveform):
    defaults = {"waveform_approximant": "IMRPhenomD", "reference_frequency": 25.0}
    return {
        "duration": 16,
        "sampling_frequency": 1024,
        "frequency_domain_source_model": model,
        "waveform_arguments": defaults | waveform,
    }


def aware(*args, **kwargs):
    return WaveformGenerator(calibration=CALIBRATION, **arguments(*args, **kwargs))


def assert_same_strain(first, second):
    assert first["plus"].any()
    for name in ("plus", "cross"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-8)


spins = st.floats(-0.99, 0.99).map(lambda chi: round(chi, 6))
masses = st.floats(5, 40)


@given(st.fixed_dictionaries({"mass_1": masses, "mass_2": masses, "chi_1": spins, "chi_2": spins}))
def test_at_the_stock_coefficients_it_is_bilbys_imrphenomd_in_time_and_phase(binary):
    stock, p = replace(CALIBRATION, mean=CALIBRATION.basis.stock), SOURCE | binary
    theirs = bilby.gw.WaveformGenerator(**arguments())
    expected = theirs.frequency_domain_strain(p)
    assert_same_strain(
        WaveformGenerator(calibration=stock, **arguments()).frequency_domain_strain(p), expected
    )
    band = expected["plus"] != 0
    direct = stock.polarizations(theirs.frequency_array[band], p | {"reference_frequency": 25.0})
    assert_same_strain(direct, {name: strain[band] for name, strain in expected.items()})


@pytest.mark.parametrize("errors", [{}, ERRORS, COMPONENTS], ids=["mean", "normals", "components"])
def test_the_generator_gives_the_waveform_of_the_sampled_coefficients(errors):
    generator, p = aware(), SOURCE | errors
    strain = generator.frequency_domain_strain(p)
    band = strain["plus"] != 0
    expected = CALIBRATION.polarizations(
        generator.frequency_array[band], SOURCE | {"reference_frequency": 25.0}, CALIBRATION.coefficients(p)
    )
    assert_same_strain({name: one[band] for name, one in strain.items()}, expected)


def test_the_merger_does_not_move_between_draws():
    generator, stock = aware(), bilby.gw.WaveformGenerator(**arguments())

    def peak(generator, p):
        return abs(np.fft.ifft(generator.frequency_domain_strain(p)["plus"], 16 * 4096)).argmax() / 4096

    for errors in np.random.default_rng(1).standard_normal((5, 3)):
        p = SOURCE | dict(zip(ERRORS, errors, strict=True))
        assert peak(generator, p) == pytest.approx(peak(stock, SOURCE), abs=1e-3)


@pytest.mark.parametrize(
    "build",
    [
        lambda: bilby.gw.WaveformGenerator(**arguments(aware_binary_black_hole, calibration=str(FILE))),
        lambda: WaveformGenerator(**arguments(calibration=str(FILE))),
        lambda: WaveformGenerator(calibration=FILE, **arguments(None)),
        lambda: WaveformGenerator(
            16,
            1024,
            0,
            source.lal_binary_black_hole,
            None,
            None,
            None,
            {"reference_frequency": 25.0},
            calibration=FILE,
        ),
        lambda: pickle.loads(pickle.dumps(aware())),
    ],
    ids=["source model", "waveform argument", "no model", "positional", "pickled"],
)
def test_every_way_of_building_the_model_gives_one_waveform(build):
    p = SOURCE | ERRORS
    assert_same_strain(build().frequency_domain_strain(p), aware().frequency_domain_strain(p))


def test_parameters_may_be_given_to_the_constructor():
    p = SOURCE | COMPONENTS
    generator = WaveformGenerator(calibration=FILE, **arguments())
    generator.parameters = p
    assert_same_strain(generator.frequency_domain_strain(), aware().frequency_domain_strain(p))
    generator = WaveformGenerator(calibration=FILE, parameters=p, **arguments())
    assert_same_strain(generator.frequency_domain_strain(), aware().frequency_domain_strain(p))


def test_bilby_pipe_finds_the_model_and_its_conversion_by_name():
    """It imports the dotted name, and converts masses and spins only if that holds 'binary_black_hole'."""
    name = "phenomcal.aware_binary_black_hole"
    assert name in (Path(__file__).parents[2] / "docs" / "bilby.md").read_text()
    model = getattr(phenomcal, name.removeprefix("phenomcal."))
    its_arguments = {"catch_waveform_errors": True, "pn_spin_order": -1, "mode_array": None}
    generator = bilby.gw.WaveformGenerator(**arguments(model, **its_arguments))
    shipped = WaveformGenerator(**arguments())
    p = SOURCE | dict.fromkeys(shipped.calibration.normals, 0.5)
    assert_same_strain(generator.frequency_domain_strain(p), shipped.frequency_domain_strain(p))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: aware(source.lal_binary_neutron_star), "lal_binary_neutron_star. Allowed"),
        (lambda: WaveformGenerator(4, 1024, time_domain_source_model=np.sin), "sin. Allowed"),
        (lambda: WaveformGenerator(4, 1024, calibration="absent.json"), "absent.json.*does not exist"),
        (
            lambda: aware(waveform_approximant="IMRPhenomXPHM").frequency_domain_strain(SOURCE),
            "IMRPhenomXPHM",
        ),
        (lambda: aware().frequency_domain_strain(SOURCE | ERRORS | COMPONENTS), "not both"),
        (
            lambda: aware_binary_black_hole(np.arange(99.0), 9, 8, 1, 0.5, 1, *[0] * 9, calibration=FILE),
            "spins are tilted",
        ),
    ],
)
def test_a_wrong_use_is_named(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_generator_warns_once_and_not_within_the_training():
    inspiral = WaveformGenerator(calibration=Calibration.load(FILE), **arguments(maximum_frequency=180))
    with warnings.catch_warnings(record=True, action="always") as caught:
        inspiral.frequency_domain_strain(SOURCE)
        assert not caught
        for chi in (0.85, 0.9, -0.95):
            inspiral.frequency_domain_strain(SOURCE | {"chi_1": chi})
    assert [warning.category for warning in caught] == [ExtrapolationWarning]


@pytest.mark.parametrize("route", ["ours", "bilbys", "marginalized", "one generator"])
def test_each_likelihood_warns_once_of_its_own_excursion(route):
    sites, name = bilby.gw.detector.InterferometerList(["H1"]), "IMRPhenomXPHM"
    sites.set_strain_data_from_zero_noise(1024, 4, TIME - 2)
    normals = dict.fromkeys(Calibration.load(name).normals, 0.0)
    given = {"waveform_approximant": name, "calibration": name}
    shared = WaveformGenerator(waveform_arguments=given)
    build = {
        "ours": lambda: WaveformGenerator(waveform_arguments=given),
        "bilbys": lambda: bilby.gw.WaveformGenerator(**arguments(aware_binary_black_hole, **given)),
        "marginalized": lambda: bilby.gw.WaveformGenerator(**arguments(waveform_approximant=name)),
        "one generator": lambda: shared,
    }[route]
    for total_mass in (600, 690):
        likelihood = bilby.gw.GravitationalWaveTransient(sites, build())
        if route == "marginalized":
            likelihood = phenomcal.marginalize(likelihood, name)
        with warnings.catch_warnings(record=True, action="always") as caught:
            for mass in (total_mass, total_mass + 1):
                likelihood.log_likelihood_ratio(SOURCE | normals | {"mass_1": mass - 250, "mass_2": 250})
        [warning] = (each for each in caught if each.category is ExtrapolationWarning)
        assert f"total mass {total_mass}" in str(warning.message)


def test_the_model_does_not_import_jax():
    """JAX's threads can deadlock a forked pool."""
    script = f"""
import sys, phenomcal
phenomcal.WaveformGenerator(4, 1024, calibration="SEOBNRv4").frequency_domain_strain({SOURCE | COMPONENTS})
print("jax" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.fixture(scope="module")
def detectors():
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    network.set_strain_data_from_zero_noise(1024, 16, TIME - 14)
    for detector in network:
        detector.maximum_frequency = 500
    network.inject_signal(waveform_generator=aware(), parameters=SOURCE | ERRORS)
    return network


@pytest.mark.parametrize("kind", ["relative binning", "multibanding"])
def test_bilbys_fast_likelihoods_agree_with_its_standard_one(detectors, kind):
    if kind == "multibanding":
        generator = aware(source.binary_black_hole_frequency_sequence)
        fast = likelihoods.MBGravitationalWaveTransient(detectors, generator, reference_chirp_mass=7.5)
    else:
        generator = aware(source.lal_binary_black_hole_relative_binning)
        fast = likelihoods.RelativeBinningGravitationalWaveTransient(
            detectors, generator, SOURCE | ERRORS, epsilon=0.1
        )
    standard = bilby.gw.GravitationalWaveTransient(detectors, aware())
    points = [SOURCE | ERRORS, SOURCE | ERRORS | {"phase_error_0": 0.6}]
    expected = [standard.log_likelihood_ratio(p) for p in points]
    assert expected[0] - expected[1] > 1
    assert [fast.log_likelihood_ratio(p) for p in points] == pytest.approx(expected, abs=0.1)


POOL = """
import pickle, sys, bilby
if __name__ == "__main__":
    likelihood, priors = pickle.load(sys.stdin.buffer)
    bilby.core.utils.random.seed(1)
    bilby.run_sampler(
        likelihood, priors, sampler="dynesty", nlive=20, sample="unif", dlogz=1e9, npool=2, seed=1,
        outdir=".", label="pool", save="hdf5", check_point=False, check_point_plot=False,
    )
"""


def test_a_pool_computes_the_same_likelihoods_and_the_result_names_the_calibration(detectors, tmp_path):
    """In a process of its own, because this one may hold JAX's threads."""
    likelihood = bilby.gw.GravitationalWaveTransient(detectors, aware())
    priors = bilby.core.prior.PriorDict(SOURCE | CALIBRATION.priors())
    (tmp_path / "pool.py").write_text(POOL)
    subprocess.run(
        [sys.executable, "pool.py"], input=pickle.dumps((likelihood, priors)), cwd=tmp_path, check=True
    )

    result = bilby.read_in_result(str(tmp_path / "pool_result.hdf5"))
    samples = result.nested_samples
    expected = [
        likelihood.log_likelihood_ratio(SOURCE | row) for row in samples[list(ERRORS)].to_dict("records")
    ]
    assert len(set(expected)) >= 20
    np.testing.assert_allclose(samples.log_likelihood, expected, atol=1e-6)
    assert (
        "SEOBNRv4 (a stand-in" in result.meta_data["likelihood"]["waveform_generator_meta_data"]["trained_on"]
    )
