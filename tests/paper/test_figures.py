"""The figures, on small synthetic tables."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path as Outline
from matplotlib.text import Text

from phenomcal.calibration.provenance import Provenance
from phenomcal.paper.figures.coefficient_corner import coefficient_corner
from phenomcal.paper.figures.injection_corner import injection_corner
from phenomcal.paper.figures.mismatch_distributions import mismatch_distributions
from phenomcal.paper.figures.mismatch_map import mismatch_map
from phenomcal.paper.figures.regions import outlines
from phenomcal.paper.figures.training_trace import learning_table, training_trace
from phenomcal.report.plots.labels import PARAMETERS, reference_label
from phenomcal.report.plots.style import save
from phenomcal.settings.training import Box

pytestmark = pytest.mark.filterwarnings("error::UserWarning")  # how matplotlib reports a failed layout

LABEL = reference_label("SEOBNRv4")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def words(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


def validation_table(sets):
    count = len(sets)
    return pd.DataFrame(
        {"set": sets, "q": np.linspace(1, 8, count), "chi_pn": np.linspace(-0.6, 0.6, count)}
        | {"stock": np.geomspace(1e-2, 1e-4, count), "trained": np.linspace(1e-4, 0, count)}
    )


@pytest.mark.parametrize(
    ("reference", "stand_in"),
    [("SEOBNRv4", True), ("TEOBResumS", True), ("NRHybSur3dq8", False), ("NR", False)],
)
def test_only_models_that_replace_nr_are_called_stand_ins(reference, stand_in):
    label = reference_label(reference)
    assert reference in label
    assert ("stand-in" in label) == stand_in


def test_a_loaded_calibration_names_what_it_was_trained_on():
    origin = Provenance(
        reference="TEOBResumS",
        total_mass=10,
        band=(30, 365),
        sigma_mm=2.5e-3,
        box=Box(),
        waveforms=94,
        method="flowMC",
        time="marginalized",
        seed=1,
    )
    run, loaded = reference_label("NR", origin, loaded=True).splitlines()
    assert "NR simulations" in run
    assert "TEOBResumS (stand-in" in loaded
    assert r"2.5\times10^{-3}" in loaded


@pytest.mark.parametrize("correlation", [0, -0.9, 0.999999])
def test_outlines_have_the_area_and_content_of_a_gaussians_ellipses(correlation, rng):
    x, z = rng.standard_normal((2, 40_000))
    across = np.sqrt(1 - correlation**2)
    y = correlation * x + across * z
    x, y = ((values - values.mean()) / values.std() for values in (x, y))
    for level, [curve] in zip((0.6, 0.9), outlines(x, y, (0.6, 0.9)), strict=True):
        area = abs(curve[:-1, 0] @ curve[1:, 1] - curve[1:, 0] @ curve[:-1, 1]) / 2
        assert area == pytest.approx(-2 * np.pi * np.log(1 - level) * across, rel=0.06)
        assert Outline(curve).contains_points(np.column_stack([x, y])).mean() == pytest.approx(
            level, abs=0.02
        )


def test_the_same_figure_gives_the_same_bytes_whatever_the_callers_style(tmp_path, monkeypatch):
    table = validation_table(["training", "validation", "validation"])
    save(mismatch_map(table, LABEL), tmp_path / "a.pdf", tmp_path / "a.png")
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"font.size": 30, "axes.facecolor": "red"}):
        save(mismatch_map(table, LABEL), tmp_path / "b.pdf", tmp_path / "b.png")
        assert matplotlib.rcParams["font.size"] == 30
    for suffix in ("pdf", "png"):
        assert (tmp_path / f"a.{suffix}").read_bytes() == (tmp_path / f"b.{suffix}").read_bytes()
    assert len(list(tmp_path.iterdir())) == 4


def test_thinning_the_trace_keeps_the_start_of_each_segment(rng):
    learning = rng.normal(-100, 1, (3, 4, 401))
    learning[:, :, 0] = [[-500], [-90], [-91]]
    figure = training_trace(learning_table(learning), LABEL)
    first, _, *starts = figure.axes[0].lines
    drawn = dict(first.get_xydata())
    assert len(drawn) < 401
    assert [drawn[line.get_xdata()[0]] for line in starts] == [-500, -90, -91]
    assert LABEL in words(figure)


def test_the_map_has_one_colour_scale_and_no_stars_without_a_training_set():
    figure = mismatch_map(validation_table(["validation"] * 4), LABEL)
    [before], [after] = (axes.collections for axes in figure.axes[:2])
    assert before.norm is after.norm
    assert before.get_array().max() == pytest.approx(-2)
    assert np.isfinite(after.get_array()).all()
    assert "Training set" not in words(figure)


@pytest.mark.parametrize("sigma_mm", [1e-5, 1e-2])
def test_every_mark_on_a_mismatch_distribution_is_in_view(sigma_mm, rng):
    mismatch = 1e-6 + sigma_mm * rng.chisquare(1, 10)
    marks = {"stock": 2e-3, "trained": 1e-6, "median": np.median(mismatch)}
    draws = pd.DataFrame(
        {
            "panel": 0,
            "q": 2.0,
            "chi1": 0.1,
            "chi2": -0.1,
            **marks,
            "std": mismatch.std(),
            "mismatch": mismatch,
        }
    )
    [axes] = mismatch_distributions(draws, LABEL).axes
    shown, (low, high) = sorted(line.get_xdata()[0] for line in axes.lines), axes.get_xlim()
    assert shown == sorted(marks.values())
    assert low < shown[0] < shown[-1] < high


@pytest.mark.parametrize("sampled", [True, False])
def test_each_pair_of_coefficients_has_a_panel_that_holds_its_stock_value(sampled, rng, tmp_path):
    names = [f"lambda{order}_{term}" for order in (2, 3, 4) for term in ("00", "0010")]
    draws = pd.DataFrame(1e5 * rng.standard_normal((300, 6)), columns=names)
    stock = pd.Series([0, 3e6, -3e6, 0, 0, 0], names)
    figure = coefficient_corner(draws.iloc[:200] if sampled else None, draws, stock, LABEL)
    save(figure, tmp_path / "corner.pdf")
    panels = {(int(x), 5 - int(y)) for x, y in figure.axes[0].lines[0].get_xydata()}
    assert panels == {(column, row) for row in range(6) for column in range(row)}
    assert ("Fitted Gaussian" in words(figure)) == sampled
    assert ("no chains" in words(figure)) != sampled


def test_the_injection_corner_shows_a_distant_truth_and_both_peaks_and_names_the_source(rng):
    posteriors = {
        model: pd.DataFrame(rng.normal(10, width, (500, 4)), columns=list(PARAMETERS))
        for model, width in (("aware", 0.3), ("original", 1))
    }
    truth = dict.fromkeys(PARAMETERS, 20.0)
    truth |= {"total_mass": 20, "mass_ratio": 0.5, "chi_1": 0, "chi_2": 0, "network_snr": 50}
    figure = injection_corner(posteriors, truth, "TEOBResumS", reference_label("NR"))
    histograms = figure.axes[0]
    assert histograms.get_xlim()[1] > 20
    assert histograms.get_ylim()[1] > max(patch.get_xy()[:, 1].max() for patch in histograms.patches)
    assert "Signal: TEOBResumS (stand-in" in words(figure)
