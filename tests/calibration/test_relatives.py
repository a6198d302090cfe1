"""The IMRPhenomXAS calibration on the whole IMRPhenomX family, in bilby."""

import pickle

import bilby
import lal
import lalsimulation
import numpy as np
import pytest
from bilby.gw import likelihood as likelihoods
from bilby.gw import source

from phenomcal import Calibration, WaveformGenerator, aware_binary_black_hole
from phenomcal.calibration.provenance import Scales
from phenomcal.errors import InputError
from phenomcal.waveform.binary import Binary

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

XAS = Calibration.load("IMRPhenomXAS")
NOTHING = XAS.rescaled(Scales(halfway=0, local=0, shapes=0))
FAMILY = ["IMRPhenomXAS", "IMRPhenomXHM", "IMRPhenomXP", "IMRPhenomXPHM"]
TIME = 1126259642.413
ALIGNED = {"mass_1": 36.0, "mass_2": 9.0, "luminosity_distance": 60.0, "theta_jn": 1.0, "phase": 0.7}
ALIGNED |= {"a_1": 0.6, "a_2": 0.4, "tilt_1": 0.0, "tilt_2": np.pi, "phi_12": 0.3, "phi_jl": 0.5}
ALIGNED |= {"ra": 1.375, "dec": -1.2108, "psi": 2.659, "geocent_time": TIME}
NORMALS = dict(zip(XAS.normals, np.random.default_rng(1).standard_normal(8).tolist(), strict=True))
EDGES = np.geomspace(20, 500, 80)
MODELS = {
    "standard": (source.lal_binary_black_hole, {}),
    "binned": (source.lal_binary_black_hole_relative_binning, {"frequency_bin_edges": EDGES}),
    "multiband": (source.binary_black_hole_frequency_sequence, {"frequencies": EDGES}),
}


def binary_for(approximant):
    return ALIGNED | ({"tilt_1": 1.0, "tilt_2": 2.0} if "XP" in approximant else {})


def arguments(approximant, model=source.lal_binary_black_hole, **waveform):
    waveform |= {"waveform_approximant": approximant, "reference_frequency": 20.0}
    return {
        "duration": 8,
        "sampling_frequency": 1024,
        "frequency_domain_source_model": model,
        "waveform_arguments": waveform,
    }


def assert_same(ours, theirs):
    for name in ("plus", "cross"):
        assert theirs[name].any()
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=1e-10 * abs(theirs[name]).max())


@pytest.mark.parametrize("modes", [None, [[2, 2], [2, -2], ["3", "3"], [4, -4]]])
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("approximant", FAMILY)
def test_with_no_correction_it_is_bilbys_waveform(approximant, kind, modes):
    given = arguments(approximant, MODELS[kind][0], **MODELS[kind][1], mode_array=modes)
    p = binary_for(approximant)
    ours = WaveformGenerator(calibration=NOTHING, **given).frequency_domain_strain(p | NORMALS)
    assert_same(ours, bilby.gw.WaveformGenerator(**given).frequency_domain_strain(p))


@pytest.mark.parametrize(
    ("approximant", "ell", "m"),
    [
        *((name, 2, 2) for name in FAMILY),
        *((name, *mode) for name in FAMILY[1::2] for mode in ((2, 1), (3, 2), (3, 3), (4, 4))),
    ],
)
def test_an_error_in_the_orbital_phase_reaches_each_mode_in_proportion_to_m(approximant, ell, m):
    given, p = arguments(approximant, mode_array=[[ell, m], [ell, -m]]), binary_for(approximant)
    generator = bilby.gw.WaveformGenerator(**given)
    binary = Binary(4, 0.6 * np.cos(p["tilt_1"]), 0.4 * np.cos(p["tilt_2"]))
    change = [1, *NORMALS.values()] @ XAS.curves(
        binary, 2 / m * generator.frequency_array * 45 * lal.MTSUN_SI
    )
    factor = np.exp(change.real * (m == 2) + 1j * m / 2 * change.imag)
    assert abs(factor[160:] - 1).max() > 0.02
    expected = {name: strain * factor for name, strain in generator.frequency_domain_strain(p).items()}
    assert_same(WaveformGenerator(calibration=XAS, **given).frequency_domain_strain(p | NORMALS), expected)


def test_the_whole_waveform_is_the_sum_of_its_corrected_modes():
    p = binary_for("IMRPhenomXPHM") | NORMALS
    whole, *parts = (
        WaveformGenerator(
            calibration="IMRPhenomXAS", **arguments("IMRPhenomXPHM", mode_array=modes)
        ).frequency_domain_strain(p)
        for modes in (None, [[2, 2], [3, 2]], [[2, 1]], [[3, 3]], [[4, 4]])
    )
    assert_same(whole, {name: sum(part[name] for part in parts) for name in whole})


def test_the_source_model_takes_every_normal_and_a_shipped_name_as_bilby_pipe_passes_them():
    named = arguments("IMRPhenomXPHM", aware_binary_black_hole, calibration="IMRPhenomXAS", mode_array=None)
    p = binary_for("IMRPhenomXPHM") | NORMALS
    expected = WaveformGenerator(calibration=XAS, **arguments("IMRPhenomXPHM")).frequency_domain_strain(p)
    generator = pickle.loads(pickle.dumps(WaveformGenerator(**named)))
    assert_same(generator.frequency_domain_strain(p), expected)
    intrinsic = {key: value for key, value in p.items() if key not in ("ra", "dec", "psi", "geocent_time")}
    assert_same(
        aware_binary_black_hole(generator.frequency_array, **intrinsic, **named["waveform_arguments"]),
        expected,
    )
    bilbys = bilby.gw.WaveformGenerator(**named)
    assert_same(bilbys.frequency_domain_strain(p), expected)
    with pytest.raises(InputError, match=r"lack phase_error_5\. Give each a prior"):
        bilbys.frequency_domain_strain({key: value for key, value in p.items() if key != "phase_error_5"})


def test_the_users_lal_dictionary_is_honoured_and_left_as_it_was():
    options, p = lal.CreateDict(), binary_for("IMRPhenomXPHM")
    lalsimulation.SimInspiralWaveformParamsInsertPhenomXPrecVersion(options, 102)
    generator = WaveformGenerator(
        calibration=NOTHING, **arguments("IMRPhenomXPHM", lal_waveform_dictionary=options)
    )
    generator.frequency_domain_strain(p | {"phase": 0})
    stock = bilby.gw.WaveformGenerator(**arguments("IMRPhenomXPHM", PhenomXPrecVersion=102))
    assert_same(generator.frequency_domain_strain(p), stock.frequency_domain_strain(p))


@pytest.mark.parametrize(
    ("calibration", "given", "words"),
    [
        (XAS, arguments("IMRPhenomD"), r'IMRPhenomXPHM alone\. Use Calibration.load\("IMRPhenomD"\)'),
        (XAS, arguments("IMRPhenomPv2"), "'IMRPhenomPv2', but this calibration applies to IMRPhenomXAS"),
        ("IMRPhenomD", arguments("IMRPhenomXAS"), r'Use Calibration.load\("IMRPhenomXAS"\)'),
        ("IMRPhenomD", arguments("IMRPhenomXP"), r'Use Calibration.load\("IMRPhenomXPHM"\)'),
        (XAS, arguments("IMRPhenomXHM"), "tilted, but IMRPhenomXHM's are aligned"),
        (XAS, arguments("IMRPhenomXPHM", mode_array=[[2, 0]]), r"mode_array holds \(2, 0\)"),
        (
            XAS,
            arguments("IMRPhenomXPHM", ModeArray=lalsimulation.SimInspiralCreateModeArray()),
            "as mode_array",
        ),
    ],
)
def test_another_family_or_an_unknown_mode_is_refused(calibration, given, words):
    with pytest.raises(InputError, match=words):
        WaveformGenerator(calibration=calibration, **given).frequency_domain_strain(binary_for("XP"))


@pytest.mark.parametrize("approximant", FAMILY)
def test_bilbys_three_likelihoods_agree(approximant):
    def aware(kind):
        return WaveformGenerator(calibration=XAS, **arguments(approximant, MODELS[kind][0]))

    truth = binary_for(approximant) | NORMALS
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    network.set_strain_data_from_zero_noise(1024, 8, TIME - 6)
    for detector in network:
        detector.maximum_frequency = 500
    network.inject_signal(waveform_generator=aware("standard"), parameters=truth)
    standard, *fast = (
        bilby.gw.GravitationalWaveTransient(network, aware("standard")),
        likelihoods.RelativeBinningGravitationalWaveTransient(network, aware("binned"), truth, epsilon=0.05),
        likelihoods.MBGravitationalWaveTransient(
            network, aware("multiband"), reference_chirp_mass=12, highest_mode=4
        ),
    )
    points = [truth, truth | dict.fromkeys(XAS.normals[3:], 3.0)]
    drop = -np.diff([standard.log_likelihood_ratio(p) for p in points])
    assert drop > 1
    for likelihood in fast:
        assert -np.diff([likelihood.log_likelihood_ratio(p) for p in points]) == pytest.approx(drop, rel=0.03)
