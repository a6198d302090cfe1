import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from bilby.gw.detector import InterferometerList, PowerSpectralDensity
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.errors import InputError
from phenomcal.inputs.noise import detector, power_spectrum
from phenomcal.settings.injections import NoiseCurve

BAND = (20.0, 180.0)
FREQUENCIES = np.linspace(*BAND, 33)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("noise") / "my curve.txt"

    def save(text):
        path.write_text(text)
        return str(path)

    return save


def psd(interferometer):
    return interferometer.power_spectral_density.power_spectral_density_interpolated(FREQUENCIES)


@pytest.mark.parametrize("site", ["A1", "CE", "ET", "GEO600", "H1", "K1", "L1", "NEMO", "V1"])
def test_every_detector_defaults_to_bilbys_own(site):
    for expected in InterferometerList([site]):
        found = detector(expected.name.lower(), NoiseCurve(), BAND)
        assert (found.name, found.minimum_frequency, found.maximum_frequency) == (expected.name, *BAND)
        np.testing.assert_array_equal(found.detector_tensor, expected.detector_tensor)
        np.testing.assert_allclose(psd(found), psd(expected), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "kind", "file"),
    [
        ("H1", "asd", "aLIGO_O4_high_asd.txt"),
        ("L1", "asd", "aLIGO_O4_high_asd.txt"),
        ("V1", "psd", "AdV_psd.txt"),
    ],
)
def test_the_papers_curves_are_the_defaults_and_can_be_named(name, kind, file):
    expected = PowerSpectralDensity(**{f"{kind}_file": file}).power_spectral_density_interpolated(FREQUENCIES)
    np.testing.assert_allclose(psd(detector(name, NoiseCurve(), BAND)), expected, rtol=1e-12)
    np.testing.assert_allclose(psd(detector("K1", NoiseCurve(**{kind: file}), BAND)), expected, rtol=1e-12)


@given(st.floats(1e-25, 1e-20), st.sampled_from(["asd", "psd"]), st.booleans(), st.booleans())
def test_a_curve_is_the_same_of_either_kind_and_in_either_order(saved, level, kind, descending, exchanged):
    asd = level * FREQUENCIES / 100
    table = np.column_stack([FREQUENCIES, asd if kind == "asd" else asd**2])
    rows = table[:: -1 if descending else 1, :: -1 if exchanged else 1].tolist()
    curve = NoiseCurve(**{kind: saved("\n".join(f"{a!r};{b!r}".replace(".", ",") for a, b in rows))})
    np.testing.assert_allclose(psd(detector("H1", curve, BAND)), asd**2, rtol=1e-12)


def test_bad_values_outside_the_band_do_not_matter(saved):
    curve = NoiseCurve(psd=saved("0 0\n5 inf\n20 1e-46\n180 1e-46\n4096 nan"))
    np.testing.assert_allclose(psd(detector("H1", curve, BAND)), 1e-46)


@pytest.mark.parametrize("function", [power_spectrum, detector])
@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("asd", "10 1e-46\n200 1e-46", "Give it as 'psd'"),
        ("psd", "10 1e-23\n200 1e-23", "Give it as 'asd'"),
        ("asd", "10 1\n200 1", "too large for strain noise"),
        ("asd", "25 1e-23\n200 1e-23", "covers 25 to 200 Hz, but the band is 20 to 180 Hz"),
        ("asd", "10 1e-23\n100 1e-23", "covers 10 to 100 Hz"),
        ("asd", "10 1e-23\n60 nan\n200 1e-23", "line 2: the ASD at 60 Hz is nan"),
        ("asd", "10 1e-23\n60 -1e-23\n200 1e-23", "line 2: the ASD at 60 Hz is -1e-23"),
        ("psd", "10 0\n60 1e-46\n200 1e-46", "line 1: the PSD at 10 Hz is 0"),
        ("asd", "10 1e-23\n60 1e-23\n50 1e-23\n200 1e-23", "line 3: frequency 50 is out of order"),
    ],
)
def test_an_unusable_curve_is_refused(saved, function, kind, text, message):
    with pytest.raises(InputError, match=message):
        function("H1", NoiseCurve(**{kind: saved(text)}), BAND)


def test_unknown_names_are_answered_with_known_ones():
    with pytest.raises(InputError, match=r"unknown detector 'H2'.*H1, K1, L1"):
        power_spectrum("H2", NoiseCurve(), BAND)
    with pytest.raises(InputError, match="list ET1, ET2, ET3"):
        power_spectrum("ET", NoiseCurve(), BAND)
    with pytest.raises(InputError, match=r"Did you mean 'AdV_psd\.txt'"):
        power_spectrum("V1", NoiseCurve(psd="adv_psd"), BAND)


def test_checking_a_detector_does_not_import_bilby():
    script = (
        "import sys; from phenomcal.inputs.noise import NoiseCurve, power_spectrum;"
        "power_spectrum('H1', NoiseCurve(), (20, 180)); print(*sys.modules)"
    )
    assert "bilby" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()


def test_a_setting_picks_one_of_several_curves_and_without_it_they_are_listed(saved):
    file = saved("# f, low, high, sum\n10 1e-23 2e-23 3e-23\n200 1e-23 2e-23 3e-23\n")
    np.testing.assert_allclose(psd(detector("ET1", NoiseCurve(asd=file, column=4), BAND)), 9e-46)
    for column in (None, 5):
        with pytest.raises(InputError, match=r"4 columns \(1, f; 2, low; 3, high; 4, sum\)"):
            power_spectrum("ET1", NoiseCurve(asd=file, column=column), BAND)


def frame(step=0.25, first=0.0):
    frequencies = np.arange(first, 400, step)
    return pd.DataFrame({"f": frequencies, "asd": 1.5e-23 * (1 + frequencies / 100)})


def assert_is_the_frames_curve(file, column=None):
    frequencies, found = power_spectrum("H1", NoiseCurve(asd=file, column=column), BAND)
    np.testing.assert_allclose(np.sqrt(found), 1.5e-23 * (1 + frequencies / 100), rtol=1e-12)


INDEXED = {
    "from 0": frame().to_csv(),
    "from 1, named": frame().set_axis(np.arange(1, 1601)).to_csv(index_label="row"),
    "with a name of its own": frame().to_csv(index_label="k_th"),
    "after a cut": frame()[40::3].to_csv(),
    "with a comma after each line": frame().to_csv(lineterminator=",\n"),
    "reversed": frame()[::-1].to_csv(),
    "with tabs": frame().to_csv(sep="\t"),
    "as R quotes it": frame().to_csv(quoting=2),
    "with decimal commas": frame().to_csv(sep=";", decimal=","),
    "of whole frequencies": frame(1, 10).astype({"f": int}).to_csv(),
    "equal to the frequencies": frame(1).to_csv(header=False),
    "of columns without names": frame().set_axis([0, 1], axis=1).to_csv(),
    "with other names": frame().set_axis(["x", "y"], axis=1).to_csv(),
}


@pytest.mark.parametrize("column", [None, 3])
@pytest.mark.parametrize("index", INDEXED)
def test_a_row_index_is_not_the_frequency(saved, index, column):
    assert_is_the_frames_curve(saved(INDEXED[index]), column)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        (frame(1, 0).astype({"f": int}).to_csv(index=False), None),
        (frame(1, 1).astype({"f": int}).to_csv(index=False, header=False), None),
        (frame(1, 0).astype({"f": int}).assign(other=2.5e-23).to_csv(index=False, header=False), 2),
        (frame(1, 0).assign(omega=lambda rows: 6.28 * rows["f"]).to_csv(index=False), 2),
        (frame(1.0).set_index("f").rename_axis(None).to_csv(), None),
        (frame(0.25, 10).set_axis([0, 1], axis=1).to_csv(index=False), None),
    ],
    ids=["headed", "bare", "two curves", "beside omega", "as the index", "under the headings 0 and 1"],
)
def test_true_frequencies_may_look_like_an_index(saved, text, column):
    assert_is_the_frames_curve(saved(text), column)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (frame().to_csv(header=False), 3, "columns 1 and 2 could each be the frequency"),
        (frame().assign(f2=5.0, asd2=2.5e-23).to_csv(index=False), 4, "columns 1 and 3 could each be"),
        (frame()["asd"].to_csv(), None, "a row index, but no frequencies"),
        (frame()["asd"].rename(None).to_csv(), 2, "a row index, but no frequencies"),
        (frame()["asd"].to_csv(index_label="index"), None, "a row index, but no frequencies"),
        (frame()["f"].to_csv(), None, "none of its columns .* holds strain noise"),
        (frame().to_csv().replace("0,0.0,", "0,,", 1), 3, "line 2: .* has 2 values, not 3"),
        (frame().to_csv(), 2, r"1, no heading; 2, f; 3, asd.* hold noise \(3\)"),
        (
            frame().assign(asd=np.nan, L1=1.5e-23, V1=2.5e-23).to_csv(index=False),
            2,
            "line 2: a cell is blank",
        ),
    ],
    ids=[
        "bare",
        "two grids",
        "series",
        "unnamed series",
        "named index",
        "no noise",
        "blank cell",
        "wrong column",
        "blank column",
    ],
)
def test_a_curve_whose_frequencies_are_in_doubt_is_refused(saved, text, column, message):
    with pytest.raises(InputError, match=message):
        power_spectrum("H1", NoiseCurve(asd=saved(text), column=column), BAND)
