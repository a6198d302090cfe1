"""The parameterised post-Einsteinian term, against its formula and against LAL's own test of GR."""

import copy
import pickle

import bilby
import lal
import lalsimulation
import numpy as np
import pandas as pd
import pytest
from bilby.gw import source
from bilby.gw.result import CBCResult
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

import phenomcal
from phenomcal import Calibration
from phenomcal.analysis.gr import REACH
from phenomcal.calibration import ppe
from phenomcal.errors import InputError
from phenomcal.settings.events import Event
from phenomcal.settings.injections import Injection
from phenomcal.settings.ppe import ORDERS
from phenomcal.waveform.binary import Binary

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

POINT = {"mass_1": 21.0, "mass_2": 9.0, "chi_1": 0.4, "chi_2": -0.2, "luminosity_distance": 200.0}
POINT |= {"theta_jn": 0.8, "phase": 0.3, "ra": 1.0, "dec": -1.0, "psi": 2.0, "geocent_time": 10.0}
SEGMENT = {"duration": 8, "sampling_frequency": 1024, "start_time": 4}
FREQUENCIES = np.arange(4097) / 8
END = 0.018 / (30 * lal.MTSUN_SI)
INSPIRAL = (FREQUENCIES >= 20) & (FREQUENCIES < END)
MODELS = [
    (Calibration.load("SEOBNRv4"), "IMRPhenomD"),
    ("IMRPhenomD", "IMRPhenomD"),
    ("IMRPhenomXAS", "IMRPhenomXAS"),
    ("IMRPhenomXAS", "IMRPhenomXP"),
    ("stock", "IMRPhenomD"),
    ("stock", "IMRPhenomXAS"),
]


def generator(calibration, approximant="IMRPhenomXAS", **arguments):
    arguments |= {"waveform_approximant": approximant}
    return phenomcal.WaveformGenerator(**SEGMENT, calibration=calibration, waveform_arguments=arguments)


def term(order, frequencies):
    return (np.pi * 189**0.6 / 30**0.2 * lal.MTSUN_SI * frequencies) ** ((2 * order - 5) / 3)


def bent(phase, band=INSPIRAL):
    """Less a time and a phase."""
    return phase - np.polyval(np.polyfit(FREQUENCIES[band], phase, 1), FREQUENCIES[band])


def lag(changed, plain, band=INSPIRAL):
    return -np.unwrap(np.angle(changed["plus"][band] / plain["plus"][band]))


def likelihood(waveforms, signal=POINT):
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    network.set_strain_data_from_zero_noise(**SEGMENT)
    network.inject_signal(waveform_generator=waveforms, parameters=dict(signal), raise_error=False)
    return bilby.gw.GravitationalWaveTransient(network, waveforms)


@pytest.mark.parametrize(("calibration", "approximant"), MODELS)
def test_the_term_is_its_formula_and_leaves_the_merger_alone(calibration, approximant):
    point = POINT | {"phase_error_1": 0.7}
    plain = generator(calibration, approximant).frequency_domain_strain(point)
    for order in ORDERS:
        beta, tested = 3 / term(order, 20), generator(calibration, approximant, ppe_order=order)
        changed = tested.frequency_domain_strain(point | {"ppe_beta": beta})
        expected = bent(beta * term(order, FREQUENCIES[INSPIRAL]))
        np.testing.assert_allclose(bent(lag(changed, plain)), expected, atol=1e-9)
        assert abs(lag(changed, plain)[-1] % (2 * np.pi) - np.pi) > np.pi - 1e-4
        for name, strain in plain.items():
            np.testing.assert_array_equal(changed[name][FREQUENCIES > END], strain[FREQUENCIES > END])
            np.testing.assert_allclose(abs(changed[name]), abs(strain), rtol=1e-12)
            np.testing.assert_array_equal(tested.frequency_domain_strain(point)[name], strain)


def test_the_stock_model_is_bilbys_and_polarizations_follow_the_term():
    own = bilby.gw.WaveformGenerator(
        **SEGMENT,
        frequency_domain_source_model=source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomXPHM"},
    )
    ours = generator("stock", "IMRPhenomXPHM").frequency_domain_strain(POINT)["plus"]
    np.testing.assert_allclose(ours, own.frequency_domain_strain(POINT)["plus"], atol=1e-10 * abs(ours).max())

    calibration, point = Calibration.load("IMRPhenomXAS"), POINT | {"ppe_beta": 0.1}
    expected = generator(calibration, ppe_order=1, reference_frequency=20).frequency_domain_strain(point)
    found = calibration.polarizations(FREQUENCIES, point | {"ppe_order": 1})
    np.testing.assert_allclose(found["plus"][INSPIRAL], expected["plus"][INSPIRAL], rtol=1e-8)


def test_a_higher_mode_gets_its_share_of_the_orbital_phase():
    plain, changed = (
        generator("stock", "IMRPhenomXHM", ppe_order=1, mode_array=[[3, 3], [3, -3]]).frequency_domain_strain(
            POINT | {"ppe_beta": beta}
        )
        for beta in (0, 0.01)
    )
    band = (FREQUENCIES >= 20) & (FREQUENCIES < 1.5 * END)
    expected = 1.5 * 0.01 * term(1, FREQUENCIES[band] / 1.5)
    np.testing.assert_allclose(bent(lag(changed, plain, band), band), bent(expected, band), atol=1e-9)


@pytest.mark.parametrize("order", ORDERS[1:])
def test_the_fractional_change_is_lals(order):
    """LAL has no term at −1.5 PN."""
    k, options = round(2 * order), lal.CreateDict()
    getattr(lalsimulation, f"SimInspiralWaveformParamsInsertNonGRDChi{k}".replace("-", "Minus"))(
        options, 0.01
    )
    lalsimulation.SimInspiralWaveformParamsInsertNonGRParameterization(options, 0)
    plain, theirs = (
        generator("stock", **more).frequency_domain_strain(POINT)
        for more in ({}, {"lal_waveform_dictionary": options})
    )
    beta = 0.01 / phenomcal.ppe_delta_phi({"ppe_beta": 1, "mass_ratio": 9 / 21}, order)
    if order == 3:  # IMRPhenomXAS writes ln v as ln Mf, which moves a ln π into φ₆, −971.9 at this η
        beta *= 1 + 6848 / 63 * np.log(np.pi) / 971.9
    ours = generator("stock", ppe_order=order).frequency_domain_strain(POINT | {"ppe_beta": float(beta)})
    band = INSPIRAL & (FREQUENCIES < 0.8 * END)
    expected = bent(lag(theirs, plain, band), band)
    assert abs(expected).max() > 1e-4
    np.testing.assert_allclose(bent(lag(ours, plain, band), band), expected, atol=1e-4 * abs(expected).max())


@given(st.sampled_from(ORDERS), st.floats(1, 50), st.floats(0.0005, 0.3))
def test_the_term_is_the_same_for_exchanged_bodies_and_has_no_kink(order, q, mf):
    mf = np.array([mf, 0.018 * (1 - 1e-3), 0.018 * (1 - 2e-3)])
    phase = ppe.phase(order, Binary(q, 0.1, 0.2), mf)
    np.testing.assert_allclose(phase, ppe.phase(order, Binary(1 / q, 0.2, 0.1), mf), rtol=1e-9)
    assert phase[2] == pytest.approx(4 * phase[1], rel=0.01)


@pytest.mark.parametrize("order", [2.5, 4, "one", True, float("nan"), [1], 10**400])
def test_an_unknown_order_is_refused_with_those_allowed(order):
    allowed = r"not a ppe_order\. Allowed, in PN: -1\.5, -1, -0\.5, 0, 0\.5, 1, 1\.5, 2, 3, 3\.5"
    with pytest.raises(InputError, match=allowed):
        generator("IMRPhenomXAS", ppe_order=order)
    for settings in (Injection, Event):
        with pytest.raises(ValidationError, match=allowed):
            settings(ppe_order=order)


def test_beta_without_an_order_is_refused_everywhere():
    point, words = POINT | {"ppe_beta": 0.0}, "without a ppe_order. Allowed"
    stock = likelihood(generator("stock"))
    for attempt in (
        lambda: generator("IMRPhenomXAS").frequency_domain_strain(point),
        lambda: Calibration.load("SEOBNRv4").polarizations(FREQUENCIES, point),
        lambda: phenomcal.marginalize(stock, "IMRPhenomXAS").log_likelihood_ratio(point),
        lambda: Injection(ppe_beta=1),
        lambda: Injection(priors={"ppe_beta": (-1, 1)}),
        lambda: Event(largest_beta=1),
    ):
        with pytest.raises(ValueError, match=words):
            attempt()


def test_a_beta_that_would_be_ignored_is_noticed():
    bilbys = bilby.gw.WaveformGenerator(
        **SEGMENT,
        frequency_domain_source_model=phenomcal.aware_binary_black_hole,
        waveform_arguments={"ppe_order": 0},
    )
    point = POINT | dict.fromkeys(Calibration.load().normals, 0.1)
    with pytest.raises(InputError, match="lack ppe_beta"):
        bilbys.frequency_domain_strain(point)
    ours = phenomcal.WaveformGenerator(**SEGMENT, waveform_arguments={"ppe_order": 0})
    np.testing.assert_array_equal(
        *(each.frequency_domain_strain(point | {"ppe_beta": 0.1})["plus"] for each in (bilbys, ours))
    )
    with pytest.raises(InputError, match="ppe_order belongs among the waveform_arguments"):
        phenomcal.WaveformGenerator(**SEGMENT, ppe_order=1)
    run = likelihood(generator("stock", ppe_order="0"))
    for chi in (0.0, 0.1):
        run.log_likelihood_ratio(POINT | {"chi_1": chi})
    with pytest.warns(UserWarning, match="ppe_beta is missing"):
        run.log_likelihood_ratio(POINT | {"chi_1": 0.2})
    with pytest.raises(InputError, match="ppe_beta is nan"):
        generator("stock", ppe_order=0).frequency_domain_strain(POINT | {"ppe_beta": np.nan})


def test_marginalize_keeps_beta_and_integrates_the_normals_alone():
    calibration, signal = Calibration.load("IMRPhenomXAS"), POINT | {"ppe_beta": 0.05}
    sampled = likelihood(generator(calibration, ppe_order=1), signal)
    stock = bilby.gw.GravitationalWaveTransient(sampled.interferometers, generator("stock", ppe_order=1))
    marginal = pickle.loads(pickle.dumps(phenomcal.marginalize(stock, calibration)))
    draws = pd.DataFrame(np.random.default_rng(1).standard_normal((200, 8)), columns=calibration.normals)
    values = []
    for point in (signal, signal | {"ppe_beta": 0.0498}):
        each = [sampled.log_likelihood_ratio(point | row) for row in draws.to_dict("records")]
        values.append(np.logaddexp.reduce(each) - np.log(len(each)))
        assert marginal.log_likelihood_ratio(point) == pytest.approx(values[-1], abs=0.1)
    assert marginal.log_likelihood_ratio(POINT | {"ppe_beta": 0.0}) < values[0] - 50
    with pytest.raises(InputError, match="no calibration is named"):
        phenomcal.marginalize(stock, "stock")


@pytest.mark.parametrize("extension", ["json", "hdf5"])
@pytest.mark.parametrize("calibration", ["stock", "IMRPhenomXAS"])
def test_a_result_rebuilds_the_tested_waveform(calibration, extension, tmp_path):
    point = POINT | {"ppe_beta": 1e-3}
    run = likelihood(generator(calibration, ppe_order=0), point)
    priors = bilby.core.prior.PriorDict({"ppe_beta": phenomcal.ppe_prior(run, POINT)})
    CBCResult(
        outdir=str(tmp_path),
        priors=priors,
        search_parameter_keys=["ppe_beta"],
        posterior=pd.DataFrame([point] * 2),
        meta_data={"likelihood": run.meta_data},
    ).save_to_file(extension=extension)
    result = bilby.read_in_result(next(tmp_path.glob(f"*.{extension}")), result_class=CBCResult)
    rebuilt = result.waveform_generator_class(**SEGMENT, waveform_arguments=result.waveform_arguments)
    expected = run.waveform_generator.frequency_domain_strain(point)["plus"]
    np.testing.assert_array_equal(rebuilt.frequency_domain_strain(point)["plus"], expected)


def test_the_automatic_prior_follows_the_fisher_matrix_of_bilbys_own_waveforms():
    """So loud that the other parameters' priors play no part."""
    point = POINT | {"luminosity_distance": 1e-4, "ppe_beta": 0.0}
    run = likelihood(generator("stock", "IMRPhenomD", ppe_order=-1), point)

    def whitened(name, step):
        there = point | {name: point[name] + step}
        strain = run.waveform_generator.frequency_domain_strain(there)
        seen = [
            s.get_detector_response(strain, there) / s.amplitude_spectral_density_array
            for s in run.interferometers
        ]
        return np.concatenate(seen).view(float) * np.sqrt(4 / 8)

    steps = dict.fromkeys(("mass_1", "mass_2", "chi_1", "chi_2", "phase", "geocent_time"), 1e-6)
    steps |= {"luminosity_distance": 1e-9, "ppe_beta": 1e-12}
    slopes = np.array([(whitened(name, h) - whitened(name, -h)) / (2 * h) for name, h in steps.items()])
    width = 1 / abs(np.linalg.qr(slopes.T, "r")[-1, -1])
    assert phenomcal.ppe_prior(run, point).maximum == pytest.approx(REACH * width, rel=0.03)
    turned = copy.copy(run)
    turned.reference_frame, turned.time_reference = ["H1", "L1"], "H1"
    turned.reference_ifo = bilby.gw.detector.get_empty_interferometer("H1")
    local = {key: value for key, value in point.items() if key not in ("ra", "dec", "geocent_time")}
    sky = turned.get_sky_frame_parameters(local := local | {"zenith": 1.0, "azimuth": 2.0, "H1_time": 10.0})
    assert phenomcal.ppe_prior(turned, local) == phenomcal.ppe_prior(run, local | sky)
    with pytest.raises(InputError, match=r"tests the inspiral.*Start the band lower"):
        phenomcal.ppe_prior(run, POINT | {"mass_1": 200.0})
    run.waveform_generator = bilby.gw.WaveformGenerator(
        **SEGMENT,
        frequency_domain_source_model=source.lal_binary_black_hole,
        waveform_arguments={"waveform_approximant": "IMRPhenomD", "ppe_order": -1},
    )
    with pytest.raises(InputError, match="bilby's own generator ignores ppe_beta"):
        phenomcal.ppe_prior(run, point)


@pytest.mark.parametrize(
    "masses",
    [
        {"mass_1": 21, "mass_2": 9},
        {"mass_1_source": 14, "mass_2_source": 6},
        {"total_mass": 30, "chirp_mass": 30 * 0.21**0.6},
        {"symmetric_mass_ratio": 0.21},
    ],
)
def test_the_fractional_deviation_takes_any_masses(masses):
    expected = phenomcal.ppe_delta_phi({"ppe_beta": 1, "mass_ratio": 9 / 21}, 1)
    assert phenomcal.ppe_delta_phi({"ppe_beta": 1, **masses}, 1) == pytest.approx(expected)
