"""The fit of the higher modes' and precession's errors, on signals whose error is known."""

from dataclasses import replace

import numpy as np
import pytest

from phenomcal import Calibration
from phenomcal.calibration.provenance import ModeMeasurement
from phenomcal.errors import InputError
from phenomcal.likelihood.linear_modes import view_recoveries
from phenomcal.reference.catalogue import read_catalogue
from phenomcal.reference.view_sets import ViewSet
from phenomcal.reference.views import simulation_views
from phenomcal.report.plots.modes import real_and_claimed
from phenomcal.report.plots.style import save
from phenomcal.settings.training import Box
from phenomcal.training.modes_stage import LIMITS, ModesStage, squared_errors
from phenomcal.training.stage import TrainingPlan
from phenomcal.training.trainer import fit_scales, left_out, train
from phenomcal.training.validator import validate
from phenomcal.waveform.binary import Tilted
from phenomcal.waveform.difference import ORDERS, STOCK, Difference, circular_parts, model_parts, stock_view

XPHM, BOX = Calibration.load("IMRPhenomXPHM_error_bar"), Box(q=(1.2, 4), chi=(-0.6, 0.6))
STAGE = ModesStage()


def plan(teachers, dominant=XPHM.dominant):
    return TrainingPlan(teachers, BOX, total_masses=(15, 300), builds_on=dominant)


def scaled(calibration, measurements):
    return STAGE.rescale(calibration, [(each.label, each) for each in measurements])


def drawn(kind, size, stream, factor=1.0):
    """Views of the shipped calibration's own draws, with `factor` times its two groups' errors."""
    rng, views = np.random.default_rng(stream), []
    for batch in ViewSet(kind=kind, size=size, stream=stream, box=BOX).batches():
        for binary, mass, inclination, phase in batch:
            view = replace(stock_view(binary, mass, inclination, phase), label=f"run {len(views)}")
            sizes = rng.standard_normal(len(XPHM.normals)) * np.where(
                np.arange(len(XPHM.normals)) < 8, 1, factor
            )
            curve = XPHM.correction.at(binary, dict(zip(XPHM.normals, sizes, strict=True)))
            factors = np.exp([curve(view.mf, m) for m in ORDERS])
            strain = (circular_parts(view, model_parts(view, STOCK)) * factors[:, None]).sum(axis=0)
            views.append(replace(view, strain=strain))
    return views


@pytest.mark.long
def test_the_fit_learns_an_errors_shapes_and_size_and_simulations_rescale_it():
    training = drawn("aligned", 40, 0, 0.3) + drawn("precessing", 60, 0, 0.3)
    louder = drawn("aligned", 20, 1, 0.6) + drawn("precessing", 20, 1, 0.6)
    [fitted] = train(STAGE, training, louder, plan(("one", "other")))
    assert tuple(dict(fitted.provenance.scales).values()) == pytest.approx((2, 2), rel=0.35)

    unseen = drawn("aligned", 15, 2, 0.6) + drawn("precessing", 15, 2, 0.6)
    summary = validate([fitted], [], [replace(view, label="all") for view in unseen])["summary"]
    assert summary["error_ratio"].between(0.5, 2).all()
    assert (summary["aware_holds_300"] > 0.8).all()
    assert summary["stock_holds_300"].mean() < summary["aware_holds_300"].mean() - 0.1


def test_too_few_views_a_foreign_base_or_a_simulation_that_also_teaches_are_refused():
    views = drawn("aligned", 2, 0)
    for dominant, teacher, words in (
        (XPHM.dominant, "one", "has 2 views to learn from"),
        (Calibration.load("IMRPhenomD"), "one", "should be one of IMRPhenomXAS"),
        (XPHM.dominant, "NR", "run 0 is in whole_signal.modes.training_file too"),
    ):
        with pytest.raises(InputError, match=words):
            train(STAGE, views, views, plan((teacher, teacher), dominant))


def measurement(q, in_plane, real):
    """The (2,2) mode, the higher modes and, if it is tilted, precession each claim 1."""
    return ModeMeasurement(
        label="", binary=(q, 0, 0, in_plane, 0), squared_errors=[(real, 1, 1, in_plane > 0)]
    )


def test_the_rule_takes_the_median_binary_and_leaves_one_out_with_all_its_runs():
    aligned = [measurement(q, 0, real) for q, real in ((1, 2), (2, 5), (3, 1000), (3.01, 1000))]
    tilted = [measurement(q, 0.5, real) for q, real in ((1, 6), (2, 9), (3, 14), (4, 21), (5, 900))]
    fitted = scaled(XPHM, aligned + tilted)
    assert dict(fitted.provenance.scales) == pytest.approx({"higher_modes": 2, "precession": 3})
    assert left_out(fitted, Tilted(3, 0, 0)).provenance.scales.higher_modes == 1  # two binaries are too few
    without = left_out(fitted, Tilted(5, 0, 0, (0.5j, 0))).provenance.scales
    assert without.precession == pytest.approx(np.sqrt(np.sqrt(9 * 14) - 5), abs=1e-4)
    for real, limit in zip((1e-3, 1e3), LIMITS, strict=True):
        assert (
            scaled(XPHM, [measurement(q, 0, real) for q in (1, 2, 3)]).provenance.scales.higher_modes == limit
        )


def test_a_simulation_beyond_the_boxs_mass_ratios_has_no_vote():
    views = [replace(stock_view(Tilted(q, 0, 0), 80, 1.0), label=f"q = {q}") for q in (2, 12, 20)]
    assert fit_scales(XPHM, views).provenance.simulations == ("q = 2", "q = 12")


def test_the_shipped_scales_follow_from_its_own_measurements():
    assert scaled(XPHM, XPHM.provenance.measurements).provenance == XPHM.provenance


def test_a_linear_recovery_of_the_model_itself_finds_the_binary_that_made_it():
    stated, real = Tilted(3, 0.3, 0.1, (0.4, 0.2j)), Tilted(3.003, 0.3006, 0.1006, (0.401, 0.2j))
    view = replace(stock_view(stated, 80, 1.0), strain=stock_view(real, 80.02, 1.0).strain)
    stock, _ = view_recoveries(Difference.of(view), XPHM.correction)
    [bias] = stock.recover([1e5]).bias
    chirp = np.log(real.chirp_mass(80.02) / stated.chirp_mass(80))
    assert bias == pytest.approx(
        [chirp, np.log(1.001), real.chi_eff - stated.chi_eff, 0.001], rel=0.15, abs=3e-5
    )


def test_the_dominant_modes_error_bar_is_far_too_small_for_real_precession_and_ours_is_not(
    outside_data, tmp_path
):
    entries = read_catalogue(outside_data / "nr/precessing/catalogue.csv", all_modes=True)
    views = [view for entry in entries for view in simulation_views(entry)]
    errors = np.array([squared_errors(left_out(XPHM, view.binary), Difference.of(view)) for view in views])
    assert np.median(errors[:, 0] / errors[:, 1]) > 20
    assert 0.5 < np.median(errors[:, 0] / errors[:, 1:].sum(axis=1)) < 2
    binaries = validate([XPHM], views[:2], [])["binaries"]
    assert binaries["precession"].tolist() == ["default", "SpinTaylor"] * 2
    save(real_and_claimed(binaries, "label"), tmp_path / "figure.png")
