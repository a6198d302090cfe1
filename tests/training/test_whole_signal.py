"""Teaching, scaling and testing a whole-signal calibration. IMRPhenomD, being instant, is the teacher."""

from dataclasses import replace

import bilby
import numpy as np
import pandas as pd
import pytest

from phenomcal import Calibration
from phenomcal.calibration.model import Model
from phenomcal.calibration.provenance import Scales
from phenomcal.errors import InputError
from phenomcal.likelihood.linear import Linearised
from phenomcal.reference.catalogue import Entry, read_catalogue
from phenomcal.reference.generation import generate_entries
from phenomcal.reference.waveform_sets import halton, in_box, towards_edges, whole_signal_sets
from phenomcal.report.plots.style import save
from phenomcal.report.plots.whole_signal import whole_signal
from phenomcal.settings.training import Box
from phenomcal.settings.whole_signal import WholeSignalRecipe
from phenomcal.training.dominant_stage import DominantStage
from phenomcal.training.stage import TrainingPlan
from phenomcal.training.trainer import fit_scales, left_out, train
from phenomcal.training.validator import validate
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.models import PHENOMD, PHENOMXAS
from phenomcal.waveform.residual import Residual, mismatch, stock_strain
from phenomcal.waveform.spectrum import DISTANCE, Spectrum

BOX = Box(q=(1, 4), chi=(-0.6, 0.6))
SHIPPED = {name: Calibration.load(name) for name in ("IMRPhenomXAS", "IMRPhenomD")}
XAS, STAGE = SHIPPED["IMRPhenomXAS"], DominantStage()


def spectrum(binary, base=PHENOMD, start=30, label=""):
    frequencies = np.arange(start, 3850.0, 2)
    return Spectrum(
        binary, 10, frequencies, base.face_on_strain(frequencies, binary, 10, DISTANCE), label=label
    )


def drawn(calibration, count, seed=1):
    """Stand-ins for simulations, whose errors are what `calibration` claims, at any time and phase."""
    rng, spectra = np.random.default_rng(seed), []
    for index, binary in enumerate(in_box(halton(count, skip=999), BOX)):
        stock = spectrum(binary, PHENOMXAS, 94, f"run ${index}$")
        change = [1, *rng.standard_normal(8)] @ calibration.curves(binary, stock.mf)
        shift = rng.uniform(0, 6) + rng.uniform(-300, 300) * stock.mf
        spectra.append(replace(stock, strain=stock.strain * np.exp(change + 1j * shift)))
    return spectra


@pytest.fixture(scope="module")
def teacher_spectra():
    return [spectrum(binary) for binary in towards_edges(halton(160), BOX)]


def test_the_fit_follows_its_teacher_on_unseen_binaries_from_either_base(teacher_spectra):
    taught = STAGE.teach(teacher_spectra, TrainingPlan(["IMRPhenomD"], BOX))
    unseen = [spectrum(binary) for binary in in_box(halton(8, skip=5000), BOX)]
    rows = [STAGE.assess_held_out(calibration, each).row for calibration in taught for each in unseen]
    table = pd.DataFrame(rows).groupby("base")[["stock", "fit"]].median()
    assert table.loc["IMRPhenomXAS", "stock"] > 1e-4
    assert table["fit"].max() < 2e-6


def test_the_measure_is_the_geometric_mean_of_bilbys_mismatches():
    signal, each = spectrum(Binary(3, 0.5, -0.4)), []
    noise = bilby.gw.detector.PowerSpectralDensity(psd_file="aLIGO_ZERO_DET_high_P_psd.txt")
    for mass in (30, 60, 120):
        f = np.arange(15, 0.16 / (mass * SOLAR_MASS_SECONDS), 1 / 16)
        a, b = (
            base.face_on_strain(f, signal.binary, mass, 1) / noise.get_amplitude_spectral_density_array(f)
            for base in (PHENOMD, PHENOMXAS)
        )
        each.append(1 - abs(np.fft.fft(a * b.conj(), 2**22)).max() / np.linalg.norm(a) / np.linalg.norm(b))
    assert mismatch(signal, stock_strain(signal, PHENOMXAS)) == pytest.approx(
        np.prod(each) ** (1 / 3), rel=0.05
    )


def test_the_rule_finds_the_scales_that_made_the_simulations():
    for true in (Scales(halfway=1e-3, local=0.1, shapes=0), Scales(halfway=2e-5, local=0, shapes=0.05)):
        found = fit_scales(XAS, drawn(XAS.rescaled(true), 60)).provenance.scales
        assert found.halfway == pytest.approx(true.halfway, rel=0.25)
        assert found.shapes == pytest.approx(true.shapes, rel=0.25, abs=1e-3)
        assert found.local == pytest.approx(true.local, rel=0.25, abs=0.06 * (true.local == 0))


def test_copies_of_a_binary_share_one_vote_and_are_left_out_together():
    simulations = drawn(XAS, 5)
    far = spectrum(Binary(18, 0, 0), start=94, label="outside")
    once, repeated = (
        fit_scales(XAS, each) for each in (simulations, [*simulations, far, *[simulations[0]] * 3])
    )
    assert dict(repeated.provenance.scales) == pytest.approx(dict(once.provenance.scales))
    without, expected = left_out(repeated, simulations[0].binary), fit_scales(XAS, simulations[1:])
    assert dict(without.provenance.scales) == pytest.approx(dict(expected.provenance.scales))
    assert without.provenance.simulations == tuple(each.label for each in simulations[1:])


@pytest.mark.parametrize(
    ("teacher", "training", "simulations", "words"),
    [
        ("SEOBNRv4", slice(10), slice(100, 105), "has 10 binaries inside the box, and needs 16"),
        ("SEOBNRv4", slice(20), slice(100, 102), "has 2 different binaries.*needs 3"),
        ("NR", slice(20), slice(19, 25), "in whole_signal.training_file too"),
    ],
)
def test_too_little_or_shared_data_is_refused(teacher_spectra, teacher, training, simulations, words):
    with pytest.raises(InputError, match=words):
        train(STAGE, teacher_spectra[training], teacher_spectra[simulations], TrainingPlan([teacher], BOX))


def test_simulations_can_be_the_teacher_and_the_box_shrinks_to_them(teacher_spectra):
    short = [each.above(0.005) for each in teacher_spectra[:100]]
    tests = [
        spectrum(binary, start=94)
        for binary in (Binary(2, 0.2, 0.1), Binary(3, -0.3, 0), Binary(1.5, 0, 0.4))
    ]
    plan = TrainingPlan(["NR"], Box(q=(1, 16), chi=(-0.99, 0.99)), from_catalogue=True)
    [calibration] = [each for each in train(STAGE, short, tests, plan) if each.base is PHENOMXAS]
    assert 3.9 < calibration.provenance.box.q[1] <= 4
    assert calibration.provenance.lowest_mf == pytest.approx(0.005, abs=1e-4)
    for each in tests:  # this teacher is the truth, so the mean should follow it
        stock = stock_strain(each, PHENOMXAS)
        assert (
            mismatch(each, stock * np.exp(calibration.curves(each.binary, each.mf)[0]))
            < mismatch(each, stock) / 10
        )


def test_a_linear_recovery_of_the_model_itself_finds_the_binary_that_made_it():
    stated, real, mass = Binary(3, 0.3, 0.1), Binary(3.003, 0.3006, 0.1006), 1.0002
    signal = spectrum(stated, PHENOMXAS, 94)
    signal = replace(signal, strain=PHENOMXAS.face_on_strain(signal.frequencies, real, 10 * mass, DISTANCE))
    (bias,), _ = Linearised.of(Residual.of(signal, PHENOMXAS), Model(PHENOMXAS)).recovery(60).recover([1e4])
    shifts = (
        real.chirp_mass(60 * mass) - stated.chirp_mass(60),
        real.eta - stated.eta,
        real.chi_eff - stated.chi_eff,
    )
    assert bias == pytest.approx(shifts, rel=0.03)


@pytest.mark.long
def test_an_honest_calibration_is_found_to_cover_and_the_stock_model_is_not(tmp_path):
    simulations = drawn(XAS, 30)
    tables = validate([fit_scales(XAS, simulations)], simulations, [])
    holds = tables["coverage"].set_index(["model", "snr"])["holds"]
    assert holds["aware", 3000] > 0.85
    assert holds["original", 3000] < 0.3 < 0.99 < holds["original", 30]
    assert 0.4 < tables["simulations"]["error_ratio"].mean() < 1.5
    shown = (tables[name] for name in ("simulations", "coverage", "residuals"))
    figure = whole_signal(*shown, "Teacher: SEOBNRv5HM (stand-in for NR)")
    assert sum("q =" in axes.get_title() for axes in figure.axes) == 12
    save(figure, tmp_path / "figure.png")


def test_the_shipped_calibrations_are_what_the_rule_gives_and_cover_real_simulations(outside_data):
    nr, equal = outside_data / "nr", Binary(1.0, 0.0, 0.0)
    further = ("SXS_BBH_2325/Lev3/Strain_N2.h5", "NRHybSur3dq8_q1_nonspinning_h22.npz")
    entries = [
        *read_catalogue(nr / "whole/catalogue.csv"),
        *(Entry(equal, file=nr / name) for name in further),
    ]
    chosen = whole_signal_sets(WholeSignalRecipe(), "")["simulations"]
    simulations = generate_entries("NR", entries, chosen.conditioning, None, chosen.duration)
    scales = fit_scales(XAS, simulations).provenance.scales
    assert all(
        dict(each.provenance.scales) == pytest.approx(dict(scales), rel=1e-3) for each in SHIPPED.values()
    )

    tables = validate([fit_scales(each, simulations) for each in SHIPPED.values()], simulations, [])
    summary = tables["summary"]
    stock = summary["IMRPhenomXAS"]["moderate_mismatch"]["stock"]
    coverage = tables["coverage"].set_index(["base", "model", "snr"])
    for base, most in (("IMRPhenomXAS", 0.85), ("IMRPhenomD", 1.2)):
        assert (summary[base]["binaries"], summary[base]["moderate_binaries"]) == (8, 5)
        assert summary[base]["moderate_mismatch"]["mean"] < most * stock
        assert 1 / 3 < summary[base]["median_error_ratio"] < 3
        assert coverage["holds"][base, "aware", 300] >= 0.9
        assert coverage["holds"][base, "aware", 1000] >= 0.65
    assert coverage["widening"]["IMRPhenomXAS", "aware", 300] < 1.5
    assert tables["simulations"].query("mean > stock")["error_ratio"].max() < 1


@pytest.mark.parametrize("base", ["IMRPhenomXAS", "IMRPhenomD"])
def test_a_calibration_alone_can_leave_a_binary_out(base, tmp_path):
    simulations, shipped = drawn(XAS, 5), Calibration.load(base)
    fit_scales(shipped, [*simulations, simulations[0]]).save(tmp_path / "mine.json")
    found = left_out(Calibration.load(tmp_path / "mine.json"), simulations[0].binary)
    assert found.provenance == fit_scales(shipped, simulations[1:]).provenance
    assert found.provenance.scales == fit_scales(XAS, simulations[1:]).provenance.scales

    assert left_out(shipped, Binary(3, -0.5, 0)) is shipped
    assert len(left_out(shipped, Binary(1, 0, 0)).provenance.simulations) == 7
