"""The whole-signal calibration as a product: its curves, its limits and its file."""

import json
import pickle
import warnings
from dataclasses import replace
from pathlib import Path

import lal
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from phenomcal import Calibration, ExtrapolationWarning
from phenomcal.calibration import storage
from phenomcal.errors import InputError
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.precision import jnp
from phenomcal.waveform.splines import ringdown_mf

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

XAS, D = Calibration.load("IMRPhenomXAS"), Calibration.load("IMRPhenomD")
FORMAT_2 = Path(__file__).parents[1] / "stored" / "calibration_format_2.json"
"""Never regenerate this file: it stands for those that users already have."""
MF = np.geomspace(5e-4, 0.19, 300)
SOURCE = {
    "mass_1": 30,
    "mass_2": 12,
    "chi_1": 0.4,
    "chi_2": -0.2,
    "luminosity_distance": 400,
    "theta_jn": 0.5,
    "phase": 1,
}

spins = st.floats(-0.99, 0.99)
binaries = st.builds(Binary, st.floats(1, 16), spins, spins)
anywhere = st.builds(Binary, st.floats(0.01, 100), st.floats(-1, 1), st.floats(-1, 1))
normals = st.lists(st.floats(-3, 3), min_size=8, max_size=8).map(np.array)


@pytest.mark.parametrize("calibration", [XAS, D], ids=["XAS", "D"])
def test_a_shipped_calibration_is_small_wide_and_says_how_it_was_made(calibration, tmp_path):
    calibration.save(tmp_path / "copy.json")
    assert (tmp_path / "copy.json").stat().st_size < 1e6
    assert json.loads((tmp_path / "copy.json").read_text())["format_version"] == 2
    origin = calibration.provenance
    assert isinstance(calibration, Calibration)
    assert (origin.box.q, origin.box.chi, origin.lowest_mf) == ((1, 16), (-0.99, 0.99), 0.0015)
    assert len(origin.simulations) == 10
    assert "SEOBNRv5HM (a stand-in" in repr(calibration)
    assert [prior.rescale(0.8413447) for prior in calibration.priors().values()] == pytest.approx([1] * 8)
    for copy in (Calibration.load(tmp_path / "copy.json"), pickle.loads(pickle.dumps(calibration))):
        np.testing.assert_array_equal(
            copy.curves(Binary(3, 0.1, 0.5), MF), calibration.curves(Binary(3, 0.1, 0.5), MF)
        )


def test_a_format_2_file_gives_the_curves_that_it_gave():
    values = Calibration.load(FORMAT_2).curves(Binary(1.7, 0.3, -0.2), np.array([0.001, 0.02, 0.15]))
    expected = [
        -0.0003393 + 0.0508536j,
        0.0026694 - 0.0381205j,
        -0.0075901 + 0.6789578j,
        0.0000485 - 0.0104494j,
        0.0012060 + 0.0017732j,
        0.0050762 + 0.0235396j,
        -0.0000496 + 0.0028760j,
        -0.0021920 - 0.0024335j,
        0.0005525 - 0.0348294j,
    ]
    np.testing.assert_allclose(values[[0, 1, 4]].ravel(), expected, atol=1e-7)


@given(anywhere, normals)
def test_both_evaluations_are_scipys_spline_held_and_straight_beyond_its_ends(binary, z):
    coefficients, span = D.layout.combine(D.correction.arrays[0], binary, z, np)
    spline = BSpline(np.pad(D.layout.splines.knots, 3, "edge"), coefficients.T, 3)
    inside = np.clip(MF, 0.0015, 0.0015 * np.exp(span))
    u = np.log(inside / 0.0015) / span
    growth, phase = spline(u).T
    phase = phase + spline(u, 1)[:, 1] / (span * inside) * (MF - inside)
    in_jax = D.layout.splines.exponent(jnp.asarray(coefficients), span, jnp)(jnp.asarray(MF))
    np.testing.assert_allclose(in_jax, growth - 1j * phase, atol=1e-7)
    exponent = D.exponent(binary, dict(zip(D.normals, z, strict=True)))
    np.testing.assert_allclose(exponent(MF), growth - 1j * phase, atol=1e-9)


@given(binaries)
def test_the_curves_end_beyond_the_ringdown(binary):
    _, span = XAS.layout.combine(XAS.correction.arrays[0], binary, np.zeros(8), np)
    assert 0.0015 * np.exp(span) == pytest.approx(1.25 * ringdown_mf(binary), rel=0.01)


@given(anywhere, normals)
def test_the_strain_is_the_stock_model_times_the_curves(binary, z):
    masses = dict(zip(("mass_1", "mass_2"), binary.masses(40), strict=True))
    p = SOURCE | masses | {"chi_1": 0.99 * binary.chi1, "chi_2": 0.99 * binary.chi2}
    frequencies = MF / (40 * lal.MTSUN_SI)
    mean, drawn = (
        XAS.polarizations(frequencies, p | more) for more in ({}, dict(zip(XAS.normals, z, strict=True)))
    )
    curves = XAS.curves(Binary(binary.q, p["chi_1"], p["chi_2"]), MF)
    for name in mean:
        np.testing.assert_allclose(drawn[name], mean[name] * np.exp(z @ curves[1:]), rtol=1e-6)


@given(anywhere)
def test_exchanging_the_bodies_changes_nothing(binary):
    exchanged = Binary(1 / binary.q, binary.chi2, binary.chi1)
    np.testing.assert_allclose(D.curves(exchanged, MF), D.curves(binary, MF), atol=1e-7)


@given(st.builds(Binary, st.floats(1, 8), st.floats(-0.8, 0.8), st.floats(-0.8, 0.8)))
def test_both_bases_aim_at_one_waveform_that_merges_when_the_stock_one_does(binary):
    p = SOURCE | dict(
        zip(("mass_1", "mass_2", "chi_1", "chi_2"), (*binary.masses(60), *binary[1:]), strict=True)
    )
    frequencies = np.arange(20, 512, 0.25)
    ours, theirs = (each.polarizations(frequencies, p)["plus"] for each in (XAS, D))
    stock = XAS.base.face_on_strain(frequencies, binary, 60, 1)

    def best(first, second):
        matches = abs(np.fft.ifft(first * second.conj(), 2**20)) * 2**20
        return 1 - matches.max() / np.linalg.norm(first) / np.linalg.norm(second), np.fft.fftfreq(
            2**20, 0.25
        )[matches.argmax()]

    assert best(ours, theirs)[0] < 2e-5
    assert abs(best(ours, stock)[1]) < 0.3 * 60 * lal.MTSUN_SI


@pytest.mark.parametrize(
    ("edge", "beyond"),
    [
        (Binary(16, 0.5, 0), [Binary(q, 0.5, 0) for q in (17, 25, 1e6)]),
        (Binary(2, 0.99, -0.99), [Binary(2, chi, -chi) for chi in (0.993, 0.997, 1)]),
    ],
)
def test_outside_the_box_the_mean_is_the_edges_and_the_uncertainty_grows_to_a_limit(edge, beyond):
    at_edge = XAS.curves(edge, MF)
    sizes = []
    for binary in beyond:
        curves = XAS.curves(binary, MF)
        np.testing.assert_allclose(curves[0], at_edge[0], atol=1e-12)
        sizes.append(np.linalg.norm(curves[1:]) / np.linalg.norm(at_edge[1:]))
    assert 1 < sizes[0] < sizes[1] < sizes[2]
    assert max(sizes) < 10.001


@pytest.mark.parametrize(
    ("change", "words"),
    [({"mass_2": 1.5}, "mass ratio 20"), ({"chi_2": -0.995}, "spins"), ({"mass_1": 2, "mass_2": 2}, "band")],
)
def test_leaving_the_box_or_the_band_warns_once_and_the_ringdown_does_not(change, words):
    calibration, frequencies = Calibration.load("IMRPhenomXAS"), np.arange(20.0, 2048)
    with warnings.catch_warnings(record=True, action="always") as caught:
        calibration.polarizations(frequencies, SOURCE)
        assert not caught
        for _ in range(2):
            calibration.polarizations(frequencies, SOURCE | change)
    [warning] = caught
    assert warning.category is ExtrapolationWarning
    assert words in str(warning.message)


@pytest.mark.parametrize(
    "call",
    [
        *(
            lambda name=name: getattr(XAS, name)
            for name in ("mean", "cholesky", "names", "components", "basis")
        ),
        lambda: XAS.sample(3),
        lambda: XAS.coefficients(SOURCE),
        lambda: XAS.priors(components=3),
        lambda: XAS.polarizations([30], SOURCE, np.zeros(33)),
        lambda: XAS.polarizations([30], SOURCE | {"phase_component_0": 1}),
        lambda: XAS.provenance.sigma_mm,
        lambda: Calibration.load("SEOBNRv4").provenance.scales,
        lambda: Calibration.load("SEOBNRv4").table,
    ],
)
def test_a_member_of_the_other_kind_says_so(call):
    with pytest.raises(InputError, match=r"has no meaning.*other kind"):
        call()


def test_a_misspelt_member_is_an_ordinary_mistake():
    assert not hasattr(XAS, "cholesky")
    with pytest.raises(AttributeError, match="no attribute 'prior'"):
        XAS.prior()


def test_a_name_that_is_not_shipped_lists_those_that_are_and_a_users_file_wins(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(
        InputError, match=r"shipped calibrations are IMRPhenomXPHM, IMRPhenomXAS, IMRPhenomD and.* SEOBNRv4"
    ):
        Calibration.load("IMRPhenomXP")
    Calibration.load("SEOBNRv4").save("IMRPhenomD")
    assert len(Calibration.load("IMRPhenomD").mean) == 33


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"degree": 5}, "span should hold"),
        ({"shapes": [[1.0]]}, "shapes should hold"),
        ({"knots": None}, "not a complete"),
    ],
)
def test_a_file_whose_parts_do_not_fit_together_is_refused(tmp_path, change, words):
    document = json.loads(FORMAT_2.read_text()) | change
    (tmp_path / "bad.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match="checksum"):
        Calibration.load(tmp_path / "bad.json")
    (tmp_path / "bad.json").write_text(json.dumps(document | {"checksum": storage._checksum(document)}))
    with pytest.raises(InputError, match=words):
        Calibration.load(tmp_path / "bad.json")


def test_its_numbers_are_finite_and_cannot_be_changed_in_place():
    with pytest.raises(InputError, match="metric should hold finite"):
        replace(XAS, table=XAS.table._replace(metric=XAS.table.metric * np.nan))
    with pytest.raises(ValueError, match="read-only"):
        XAS.table.shapes[0] = 0
