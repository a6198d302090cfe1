"""The shipped calibration of IMRPhenomXPHM, in bilby and as a file."""

import json
import pickle
import warnings
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.gw import likelihood as likelihoods
from bilby.gw import source
from hypothesis import given
from hypothesis import strategies as st

from phenomcal import Calibration, ExtrapolationWarning, WaveformGenerator, cli
from phenomcal.calibration import storage
from phenomcal.errors import InputError
from phenomcal.paper.injections.data import model_of
from phenomcal.settings.injections import Injection
from phenomcal.settings.shipped import calibration_path
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted
from phenomcal.waveform.difference import ORDERS
from phenomcal.waveform.models import SPIN_TAYLOR
from phenomcal.waveform.precision import jnp

XPHM, XAS = Calibration.load("IMRPhenomXPHM_error_bar"), Calibration.load("IMRPhenomXAS")
FORMAT_3 = Path(__file__).parents[1] / "stored" / "calibration_format_3.json"
MF, TIME = np.geomspace(0.002, 0.2, 40), 1126259642.413
NORMALS = dict(zip(XPHM.normals, np.random.default_rng(1).standard_normal(len(XPHM.normals)), strict=True))
POINT = {"mass_1": 48.0, "mass_2": 12.0, "luminosity_distance": 400.0, "theta_jn": 1.0, "phase": 0.7}
POINT |= {"a_1": 0.6, "a_2": 0.4, "tilt_1": 1.0, "tilt_2": 2.0, "phi_12": 0.3, "phi_jl": 0.5}
POINT |= {"ra": 1.375, "dec": -1.2108, "psi": 2.659, "geocent_time": TIME}
ALIGNED = POINT | {"tilt_1": 0.0, "tilt_2": np.pi}
spins = st.floats(-0.7, 0.7)
binaries = st.builds(Tilted, st.floats(1, 12), spins, spins, st.tuples(spins, spins))


def arguments(model=source.lal_binary_black_hole, **waveform):
    waveform = {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 20.0} | waveform
    return {
        "duration": 4,
        "sampling_frequency": 1024,
        "frequency_domain_source_model": model,
        "waveform_arguments": waveform,
    }


def curves(binary, group=None):
    every = XPHM.correction.curves(binary, MF, ORDERS)
    return every if group is None else every[1:][np.isin(XPHM.normals, XPHM.normals_by_group[group])]


def test_it_is_small_and_says_how_it_was_made(capsys, tmp_path):
    assert calibration_path("IMRPhenomXPHM_error_bar").stat().st_size < 2e6
    assert list(XPHM.priors()) == [f"phase_error_{k}" for k in range(37)]
    cli.main(["show", "IMRPhenomXPHM_error_bar"])
    shown = " ".join(capsys.readouterr().out.split())
    for words in (
        "SEOBNRv5HM and SEOBNRv5PHM (a stand-in",
        "15 to 300",
        "1 to 12",
        "the median, over binaries",
    ):
        assert words in shown
    assert "/" not in " ".join(XPHM.provenance.simulations)
    XPHM.save(tmp_path / "copy.json")
    for copy in (Calibration.load(tmp_path / "copy.json"), pickle.loads(pickle.dumps(XPHM))):
        assert copy.document() == XPHM.document()


def test_a_format_3_file_gives_the_curves_that_it_gave():
    stored = Calibration.load(FORMAT_3)
    curve = stored.correction.at(Tilted(3, 0.3, -0.2, (0.5, 0.1)), dict.fromkeys(stored.normals, 1.0))
    expected = [
        0.22690057 - 0.12463016j,
        0.04350447 + 0.02280754j,
        0.09829425 - 0.24943908j,
        0.09697888 - 0.3274616j,
    ]
    np.testing.assert_allclose([curve(np.array([0.04]), m)[0] for m in ORDERS], expected, atol=1e-8)


@given(binaries)
def test_its_mean_and_first_normals_are_the_dominant_modes_calibration(binary):
    expected = XAS.correction.curves(binary, MF, ORDERS)
    np.testing.assert_allclose(curves(binary)[: len(expected)], expected, atol=1e-12)


@given(binaries)
def test_exchanging_the_bodies_or_turning_the_spins_changes_nothing(binary):
    exchanged = Tilted(1 / binary.q, binary.chi2, binary.chi1, binary.in_plane[::-1])
    for same in (exchanged, binary.turned(1.0)):
        np.testing.assert_allclose(curves(same), curves(binary), atol=1e-9)


@given(st.floats(1, 12), spins, spins)
def test_precessions_error_vanishes_in_proportion_to_the_in_plane_spins(q, chi1, chi2):
    none, small, double = (curves(Tilted(q, chi1, chi2, (x, x)), "precession") for x in (0, 1e-5, 2e-5))
    np.testing.assert_allclose(none, 0, atol=1e-12)
    assert np.linalg.norm(double) == pytest.approx(2 * np.linalg.norm(small), rel=1e-4)
    assert np.linalg.norm(small) > 1e-7


@given(st.floats(40, 1000), spins, spins)
def test_far_beyond_its_box_the_error_is_twice_that_at_the_edge_at_most(q, chi, in_plane):
    edge, beyond = (curves(Tilted(ratio, chi, 0), "higher_modes") for ratio in (12, q))
    np.testing.assert_allclose(beyond[:, 3, 0].real, 2 * edge[:, 3, 0].real, atol=1e-9)
    largest = XPHM.provenance.scales.precession * XPHM.groups[1].largest * abs(XPHM.groups[1].shapes).max()
    assert abs(curves(Tilted(q, chi, 0, (in_plane, 0)), "precession").real).max() <= 2 * largest


def test_jax_gives_numpys_curves():
    binary = Tilted(3, 0.3, -0.2, (0.5, 0.1))
    plain, compiled = (XPHM.correction.at(binary, NORMALS, xp) for xp in (np, jnp))
    for m in ORDERS:
        np.testing.assert_allclose(compiled(MF, m), plain(MF, m), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "point"), [("XAS", ALIGNED), ("XHM", ALIGNED), ("XP", POINT), ("XPHM", POINT)]
)
def test_each_mode_of_each_relative_is_bilbys_times_its_own_curves(name, point):
    along = [point[f"a_{n}"] * np.cos(point[f"tilt_{n}"]) for n in (1, 2)]
    binary = Tilted(4, *along, tuple(point[f"a_{n}"] * np.sin(point[f"tilt_{n}"]) for n in (1, 2)))
    for ell, m in [(2, 2), (2, 1), (3, 3), (3, 2), (4, 4)] if "HM" in name else [(2, 2)]:
        settings = arguments(waveform_approximant=f"IMRPhenom{name}", mode_array=[[ell, m], [ell, -m]])
        stock = bilby.gw.WaveformGenerator(**settings)
        own = XPHM.correction.curves(binary, stock.frequency_array * 60 * SOLAR_MASS_SECONDS, [m])[:, 0]
        sized = np.array([*NORMALS.values()])[:, None] * own[1:]
        factor = np.exp(own[0] + sized[:8].sum(axis=0) + sized[-1]) * (1 + sized[8:-1].sum(axis=0))
        expected = stock.frequency_domain_strain(point)["plus"] * factor
        ours = WaveformGenerator(calibration=XPHM, **settings).frequency_domain_strain(point | NORMALS)[
            "plus"
        ]
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-10 * abs(expected).max())


def test_with_no_approximant_named_it_is_imrphenomxphm_and_a_ppe_term_adds_to_it():
    def strain(calibration, **more):
        given = {"reference_frequency": 20.0, "mode_array": [[2, 2]], **more}
        generator = WaveformGenerator(4, 1024, calibration=calibration, waveform_arguments=given)
        return generator.frequency_domain_strain(
            POINT | NORMALS | {"ppe_beta": 0.1} if more else POINT | NORMALS
        )["plus"][80:800]

    named = {"waveform_approximant": "IMRPhenomXPHM"}
    stock = [
        WaveformGenerator(
            calibration="stock", **arguments(mode_array=[[2, 2]], ppe_order=1)
        ).frequency_domain_strain(POINT | {"ppe_beta": beta})["plus"][80:800]
        for beta in (0.1, 0)
    ]
    assert abs(stock[0] / stock[1] - 1).max() > 0.1
    np.testing.assert_allclose(
        strain(XPHM, ppe_order=1, **named) / strain(XPHM), stock[0] / stock[1], rtol=1e-9
    )


@pytest.mark.parametrize("flags", [{}, SPIN_TAYLOR])
def test_bilbys_three_likelihoods_agree(flags):
    def aware(model):
        return WaveformGenerator(calibration=XPHM, **arguments(model, **flags))

    truth, network = POINT | NORMALS, bilby.gw.detector.InterferometerList(["H1", "L1"])
    network.set_strain_data_from_zero_noise(1024, 4, TIME - 2)
    for detector in network:
        detector.maximum_frequency = 500
    network.inject_signal(
        waveform_generator=aware(source.lal_binary_black_hole), parameters=truth, raise_error=False
    )
    standard, *fast = (
        bilby.gw.GravitationalWaveTransient(network, aware(source.lal_binary_black_hole)),
        likelihoods.RelativeBinningGravitationalWaveTransient(
            network, aware(source.lal_binary_black_hole_relative_binning), truth, epsilon=0.02
        ),
        likelihoods.MBGravitationalWaveTransient(
            network,
            aware(source.binary_black_hole_frequency_sequence),
            reference_chirp_mass=18,
            highest_mode=4,
        ),
    )
    points = [truth, truth | dict.fromkeys(XPHM.normals[8:], 0.0)]
    drop = -np.diff([standard.log_likelihood_ratio(p) for p in points])
    assert drop > 1
    for likelihood in fast:
        assert -np.diff([likelihood.log_likelihood_ratio(p) for p in points]) == pytest.approx(drop, rel=0.05)


@pytest.mark.parametrize(
    ("name", "approximant", "change", "words"),
    [
        ("IMRPhenomXAS", "IMRPhenomXHM", ALIGNED, r'leaves out \(Calibration.load\("IMRPhenomXPHM"\)'),
        ("IMRPhenomXAS", "IMRPhenomXP", {}, "higher modes or tilted spins"),
        ("IMRPhenomXPHM", "IMRPhenomXPHM", {"mass_2": 3.0}, "mass ratio 16"),
        ("IMRPhenomXPHM_error_bar", "IMRPhenomXPHM", {"mass_1": 320.0, "mass_2": 80.0}, "total mass 400"),
        ("IMRPhenomXPHM", "IMRPhenomXPHM", {"mass_1": 320.0, "mass_2": 80.0}, None),
        ("IMRPhenomXPHM", "IMRPhenomXPHM", {"mass_1": 480.0, "mass_2": 120.0}, "total mass 600"),
        ("IMRPhenomXPHM", "IMRPhenomXPHM", {"a_1": 0.999}, "a spin of 0.999"),
        ("IMRPhenomXPHM", "IMRPhenomXPHM", {}, None),
        ("IMRPhenomXAS", "IMRPhenomXP", ALIGNED, None),
    ],
)
def test_it_warns_once_of_what_it_does_not_cover(name, approximant, change, words):
    generator = WaveformGenerator(
        calibration=Calibration.load(name), **arguments(waveform_approximant=approximant)
    )
    if words:
        with pytest.warns(ExtrapolationWarning, match=words):
            generator.frequency_domain_strain(POINT | change)
    with warnings.catch_warnings(action="error"):
        assert generator.frequency_domain_strain(POINT | change | {"phase": 2.0})["plus"].any()


def test_an_analysis_of_the_dominant_mode_alone_refuses_it():
    with pytest.raises(InputError, match="only aligned spins"):
        model_of(Injection(base="IMRPhenomXAS"), XPHM)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [("knots", [0, 0.5, 1], "higher_modes should hold"), ("precession", {"shapes": []}, "log_size")],
)
def test_a_file_whose_parts_do_not_fit_together_is_refused(tmp_path, key, value, words):
    (tmp_path / "c.json").write_text(json.dumps(storage.with_checksum(XPHM.document() | {key: value})))
    with pytest.raises(InputError, match=words):
        Calibration.load(tmp_path / "c.json")
