"""The shipped learned mean: its file, its symmetries, where it fades, and what it gains on a surrogate."""

import json
import pickle
from dataclasses import replace
from functools import partial
from pathlib import Path

import lal
import lalsimulation
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phenomcal import Calibration, WaveformGenerator, cli
from phenomcal.calibration import storage
from phenomcal.calibration.learned.form import ORDERS, TERM_ORDERS, Form, basis, strain_unit
from phenomcal.errors import InputError
from phenomcal.likelihood.linear_modes import with_learned
from phenomcal.reference.generation import generate
from phenomcal.reference.mean.exact_views import exact_view
from phenomcal.reference.mean.source_sets import SourceSet
from phenomcal.settings.shipped import calibration_path
from phenomcal.training.mean.stage import least_mismatch
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted
from phenomcal.waveform.difference import Difference
from phenomcal.waveform.harmonics import ALL_HARMONICS, circular_harmonics
from phenomcal.waveform.models import EXACT, MSA, PHENOMXAS, SPIN_TAYLOR
from phenomcal.waveform.parts import TO_CIRCULAR, Parts
from phenomcal.waveform.splitting import stock_parts

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

XPHM, ERROR_BAR = Calibration.load("IMRPhenomXPHM"), Calibration.load("IMRPhenomXPHM_error_bar")
STORED = Path(__file__).parents[1] / "stored"
POINT = {"mass_1": 60.0, "mass_2": 40.0, "a_1": 0.7, "a_2": 0.5, "tilt_1": 1.3, "tilt_2": 2.0, "phi_12": 4.0}
POINT |= {"phi_jl": 1.0, "theta_jn": 1.1, "phase": 0.7, "luminosity_distance": 700.0}
NORMALS = dict(zip(XPHM.normals, np.random.default_rng(1).standard_normal(37), strict=True))
ARGUMENTS = EXACT | {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 20.0}
NODES = np.geomspace(20, 400, 60)
components = st.floats(-0.57, 0.57)
in_planes = st.builds(complex, components, components)
binaries = st.builds(Tilted, st.floats(1.01, 16), components, components, st.tuples(in_planes, in_planes))


def strain(calibration, point, **arguments):
    generator = WaveformGenerator(4, 1024, calibration=calibration, waveform_arguments=ARGUMENTS | arguments)
    return np.array([*generator.frequency_domain_strain(point).values()])


def distance(one, other):
    return np.linalg.norm(one - other) / np.linalg.norm(other)


def both(binary, inclination, total_mass=80.0):
    """The stock and the corrected parts, as circular polarisations."""
    waveforms = AtNodes(PHENOMXAS, ARGUMENTS, NODES)
    binary = binary.oriented(inclination, 20 * total_mass * SOLAR_MASS_SECONDS)
    stock = waveforms.direct(binary, binary.masses(total_mass))
    parts = Parts(binary, total_mass, NODES, waveforms.orders, stock, 0.0, 1.0, waveforms.variety)
    return TO_CIRCULAR @ stock, TO_CIRCULAR @ XPHM.correction.with_learned(parts).strain


def test_it_is_under_8_megabytes_keeps_the_normals_and_says_how_it_was_made(capsys, tmp_path):
    assert calibration_path("IMRPhenomXPHM").stat().st_size < 8e6
    assert XPHM.normals == ERROR_BAR.normals == tuple(f"phase_error_{k}" for k in range(37))
    assert XPHM.error_bar.document() == ERROR_BAR.document()
    cli.main(["show", "IMRPhenomXPHM"])
    assert "SEOBNRv5PHM (a stand-in for numerical relativity) and NRSur7dq2\n" in capsys.readouterr().out
    XPHM.save(tmp_path / "copy.json")
    for copy in (Calibration.load(tmp_path / "copy.json"), pickle.loads(pickle.dumps(XPHM))):
        np.testing.assert_array_equal(strain(copy, POINT | NORMALS), strain(XPHM, POINT | NORMALS))


def test_a_format_4_file_gives_the_waveform_that_it_gave():
    found = strain(STORED / "calibration_format_4.json", POINT | NORMALS)[0, [100, 400, 800]] * 1e24
    np.testing.assert_allclose(
        found, [34.924626 + 11.603199j, -5.7742213 + 0.33444875j, 1.0169399 + 0.70028168j], rtol=1e-6
    )


@pytest.mark.parametrize("damage", [{"weights": "AAAA"}, {"weights": "A"}, {"width": 7}, {"blocks": 10**12}])
def test_a_file_with_a_damaged_network_is_refused(damage, tmp_path):
    document = Calibration.load(STORED / "calibration_format_4.json").document()
    document["networks"][0] |= damage
    (tmp_path / "bad.json").write_text(json.dumps(storage.with_checksum(document)))
    with pytest.raises(InputError, match=r"bad\.json: it is not a complete calibration"):
        Calibration.load(tmp_path / "bad.json")


@given(st.floats(0, np.pi), st.floats(0, 6.28))
def test_the_harmonics_are_lals(polar, azimuth):
    lals = partial(lal.SpinWeightedSphericalHarmonic, polar, azimuth, -2)
    expected = [[np.conj(lals(ell, m)), (-1) ** m * lals(ell, -m)] for ell, m in ALL_HARMONICS]
    np.testing.assert_allclose(circular_harmonics(polar, azimuth).T, expected, atol=1e-12)


def test_the_addends_terms_span_the_stock_model_in_every_direction_and_keep_in_step_with_it():
    binary, rng = Tilted(4, 0.2, -0.1, (0.6j, 0.0)), np.random.default_rng(0)
    inclinations, turns = np.arccos(rng.uniform(-1, 1, 20)), rng.uniform(0, 2 * np.pi, 20)
    form, mf = Form(binary, 20 * 30 * SOLAR_MASS_SECONDS), NODES * 30 * SOLAR_MASS_SECONDS
    stock = [
        both(binary.turned(turn), angle, 30.0)[0][1] for angle, turn in zip(inclinations, turns, strict=True)
    ]
    harmonics = form.harmonics(inclinations, turns)[..., TERM_ORDERS == 2].reshape(40, -1)
    modes, missed, *_ = np.linalg.lstsq(harmonics, np.reshape(stock, (40, -1)))
    assert missed.sum() < 1e-6 * np.linalg.norm(stock) ** 2
    carriers = form.carriers(mf, basis(mf / form.ringdown_mf), strain_unit(30, 1)).of_terms()[
        TERM_ORDERS == 2
    ]
    learned = (modes / carriers)[3:5]  # the two strongest, whose own phases run through hundreds of radians
    assert np.ptp(np.unwrap(np.angle(learned)), axis=1).max() < 4
    assert 0.1 < abs(learned).min() < abs(learned).max() < 1


@given(binaries, st.floats(0.1, 3))
def test_the_mirrored_binary_has_the_other_circular_polarisation(binary, inclination):
    stock, ours = both(binary, inclination)
    mirrored_stock, mirrored = both(binary.turned(np.pi), np.pi - inclination)
    lals_own = distance(mirrored_stock[:, ::-1], stock)  # up to 1e-4
    assert distance(mirrored[:, ::-1], ours) < 1e-6 + 3 * lals_own


@pytest.mark.parametrize("version", [{}, SPIN_TAYLOR])
def test_naming_the_bodies_the_other_way_round_changes_nothing_as_in_lal(version):
    other = POINT | {"mass_1": 40.0, "mass_2": 60.0, "a_1": 0.5, "a_2": 0.7, "tilt_1": 2.0, "tilt_2": 1.3}
    other |= {"phi_12": 2 * np.pi - 4.0}
    assert distance(strain("stock", other, **version), strain("stock", POINT, **version)) < 1e-6
    assert distance(strain(XPHM, other | NORMALS, **version), strain(XPHM, POINT | NORMALS, **version)) < 1e-6


@given(binaries, st.floats(0, np.pi), st.floats(10, 500), st.integers(0, 9))
def test_what_it_adds_is_finite_and_smooth(binary, inclination, total_mass, seed):
    direction = np.random.default_rng(seed).uniform(-1, 1, (2, 3))

    def added(step):
        """With a fixed stock waveform, since LAL's own has kinks."""
        moved = Tilted.of(binary.q, binary.spins + step * direction).oriented(*parts.binary.orientation)
        return XPHM.correction.with_learned(parts._replace(binary=moved)).strain

    point = POINT | dict(zip(("mass_1", "mass_2"), binary.masses(total_mass), strict=True))
    parts = AtNodes(PHENOMXAS, ARGUMENTS, NODES).parts(point | {"theta_jn": inclination})
    below, here, above = map(added, (-1e-5, 0, 1e-5))
    assert distance((below + above) / 2, here) < 1e-5


def test_a_batch_gives_what_its_binaries_give_one_at_a_time():
    rows = [POINT | {"mass_2": mass, "tilt_2": 0.0} for mass in (40.0, 3.0, 15.0, 25.0)]
    batch = [AtNodes(PHENOMXAS, ARGUMENTS, NODES).parts(row) for row in rows]
    for parts, together in zip(batch, XPHM.correction.learned(batch), strict=True):
        assert distance(together.strain, XPHM.correction.with_learned(parts).strain) < 1e-12


def test_it_vanishes_into_the_aligned_calibration_with_the_in_plane_spins():
    def gap(tilt):
        point = POINT | NORMALS | {"tilt_1": tilt, "tilt_2": np.pi - tilt}
        return distance(strain(XPHM, point), strain(ERROR_BAR, point))

    assert gap(0.0) == 0
    assert gap(1e-3) < 1e-5 < 0.02 < gap(0.3)


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({"mass_1": 8.0, "mass_2": 6.0}, {}),
        ({"mass_1": 150.0, "mass_2": 10.0}, {}),
        ({}, {"reference_frequency": 2.5}),
        ({}, {"reference_frequency": 200.0}),
        ({"mass_1": 12.0, "mass_2": 7.0}, SPIN_TAYLOR),
        ({}, {"waveform_approximant": "IMRPhenomXP"}),
        ({}, {"mode_array": [[2, 2], [2, -2]]}),
        ({}, {"PhenomXPConvention": 0}),
    ],
)
def test_beyond_its_reach_it_is_the_earlier_calibration_error_bar_and_all(changes, arguments):
    ours, earlier = (strain(each, POINT | NORMALS | changes, **arguments) for each in (XPHM, ERROR_BAR))
    assert distance(ours, earlier) < 1e-12


def test_every_version_of_precession_shares_one_corrected_waveform():
    options = lal.CreateDict()
    lalsimulation.SimInspiralWaveformParamsInsertPhenomXPrecVersion(options, 102)
    default = strain(XPHM, POINT | NORMALS)
    for version in (
        MSA,
        SPIN_TAYLOR,
        {"PhenomXHMReleaseVersion": 122019},
        {"lal_waveform_dictionary": options},
    ):
        assert distance(strain(XPHM, POINT | NORMALS, **version), default) < 1e-5


def test_where_it_fades_into_another_version_the_waveform_keeps_its_power():
    point = POINT | {"mass_1": 20.5, "mass_2": 3.0, "a_1": 0.9}
    ours, default, other = (
        strain(XPHM, point, **SPIN_TAYLOR),
        strain(XPHM, point),
        strain(ERROR_BAR, point, **SPIN_TAYLOR),
    )
    assert np.linalg.norm(default + other) / 2 < 0.95 * np.linalg.norm(other)  # as a plain mixture would lose
    assert min(distance(ours, default), distance(ours, other)) > 0.1
    assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm([default, other]) / np.sqrt(2), rel=0.02)


@given(binaries, st.floats(0.1, 3))
def test_half_of_the_mean_has_the_mean_of_the_two_powers(binary, inclination):
    point = (
        POINT | dict(zip(("mass_1", "mass_2"), binary.masses(80), strict=True)) | {"theta_jn": inclination}
    )
    stock = AtNodes(PHENOMXAS, ARGUMENTS, NODES).parts(point)
    none, half, whole = (
        np.linalg.norm(XPHM.correction.learned([stock], size)[0].strain) ** 2 for size in (0, 0.5, 1)
    )
    assert half == pytest.approx((none + whole) / 2, rel=0.01)


def test_the_error_bar_is_least_where_the_surrogate_taught_and_grows_away_from_there():
    def shrunk(q, total_mass=100.0):
        """The claimed error, over that of the earlier calibration."""
        masses = {"mass_1": total_mass * q / (1 + q), "mass_2": total_mass / (1 + q)}
        parts = XPHM.correction.with_learned(
            stock_parts(PHENOMXAS, NODES, POINT | masses | ARGUMENTS | {"frequencies": NODES})
        )
        ours, earlier = (
            each.correction.curves(parts.binary, parts.mf(NODES), ORDERS)[9:] for each in (XPHM, ERROR_BAR)
        )
        return np.linalg.norm(ours) / np.linalg.norm(earlier)

    assert shrunk(1.5) < 0.6
    assert shrunk(1.5) < shrunk(4)
    assert shrunk(15) == pytest.approx(1)


def test_it_is_ten_times_nearer_to_unseen_signals_of_the_surrogate_than_the_stock_model(precessing_surrogate):
    box = {"q": (1, 2), "total_masses": (70, 250), "any_reference": False}
    sources = SourceSet(kind="views", teacher="NRSur7dq2", size=15, stream=99, **box).entries()
    views = generate("NRSur7dq2", sources, partial(exact_view, "NRSur7dq2"), precessing_surrogate, "modes")
    for version in ({}, SPIN_TAYLOR):
        stock, ours = (
            np.median([least_mismatch(view, each, version) for view in views]) for each in (None, XPHM)
        )
        assert ours < min(5e-4, stock / 10)
    amplitudes = [with_learned(Difference.of(view), XPHM.correction).log_amplitude_ratio for view in views]
    assert abs(np.mean(amplitudes)) < 0.01  # which no mismatch sees, but the distance does
    first_alone = np.median([least_mismatch(view, replace(XPHM, final=()), {}) for view in views])
    assert first_alone > 3 * ours
