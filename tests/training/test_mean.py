"""The learned mean's teachers, examples and fit."""

import hashlib
import subprocess
import sys
import tarfile
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pydantic import ValidationError

from phenomcal import Calibration
from phenomcal.calibration.learned.network import coefficients
from phenomcal.errors import InputError, PhenomcalError
from phenomcal.likelihood.linear_modes import with_learned
from phenomcal.reference import download
from phenomcal.reference.catalogue import read_catalogue
from phenomcal.reference.lal_models import lal_modes, lal_strain
from phenomcal.reference.mean.exact_views import exact_view, rival_mismatch
from phenomcal.reference.mean.mode_spectra import ModeSpectra, Source, load_mode_spectra, save_mode_spectra
from phenomcal.reference.mean.source_sets import SourceSet, source_sets
from phenomcal.reference.views import simulation_views
from phenomcal.settings.mean import Mean
from phenomcal.settings.whole_signal import WholeSignalRecipe
from phenomcal.training.checkpoint import Checkpoint
from phenomcal.training.mean import fit
from phenomcal.training.mean.batches import Examples
from phenomcal.training.mean.examples import _directions, error_bar_named, example, examples
from phenomcal.training.mean.stage import MeanStage, least_mismatch
from phenomcal.training.validator import validate
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted
from phenomcal.waveform.difference import Difference
from phenomcal.waveform.harmonics import circular_harmonics

XPHM, TEACHER = Calibration.load("IMRPhenomXPHM"), "IMRPhenomTPHM"
ALIGNED, MODES = XPHM.error_bar.dominant.correction, partial(lal_modes, TEACHER)
SOURCE = Source(Tilted(3, 0.2, -0.3, (0.5 + 0.3j, -0.4j)), 20 * 120 * SOLAR_MASS_SECONDS, 120.0, 1.0, 0.4)


@pytest.fixture(scope="module")
def few():
    sources = SourceSet(kind="spectra", teacher=TEACHER, q=(1, 3), total_masses=(100, 200), size=12).entries()
    return examples([ModeSpectra.of(TEACHER, MODES, each) for each in sources], ALIGNED, (), 0)


def test_a_teachers_modes_sum_to_lals_strain():
    sampling = 0.006, SOURCE.reference_mf, 2.0
    summed = circular_harmonics(1.0, np.pi / 2 - 0.4)[0].conj() @ MODES(SOURCE.binary, *sampling)
    whole = lal_strain(TEACHER, SOURCE.binary, 1.0, 0.4, *sampling)
    assert np.linalg.norm(summed - whole) < 0.05 * np.linalg.norm(whole)  # which has the modes of ℓ = 5 too


def test_a_model_has_no_mismatch_with_itself_as_a_rival():
    view = exact_view(TEACHER, MODES, SOURCE)
    assert rival_mismatch(TEACHER, MODES, view) < 1e-4 < 1e-3 < least_mismatch(view, None, {})


def test_the_fits_residual_at_its_few_nodes_is_that_of_the_whole_corrected_waveform(tmp_path):
    source, first = (
        SOURCE._replace(binary=Tilted(1.5, 0.2, -0.3, (0.3 + 0.3j, -0.4j))),
        replace(XPHM, final=()),
    )
    save_mode_spectra(tmp_path / "0.npz", [ModeSpectra.of(TEACHER, MODES, source)])
    [spectra] = load_mode_spectra([tmp_path / "0.npz"])
    one = Examples.stacked([example(spectra, ALIGNED, XPHM.first, np.random.default_rng(1))])
    [fast], _ = fit.mismatches(coefficients(XPHM.first, one.features), one)
    for found, *direction in zip(fast, *_directions(np.random.default_rng(1)), strict=True):
        view = exact_view(TEACHER, MODES, Source(*source[:3], *direction))
        fainter = with_learned(Difference.of(view), first.correction).log_amplitude_ratio
        assert found == pytest.approx(least_mismatch(view, first, {}) + fainter**2 / 2, rel=0.25)


def test_a_binary_teaches_nothing_if_lal_refuses_one_of_its_views(monkeypatch):
    direct, kept = AtNodes.direct, iter([1, 0, 1, 1, 1, 1])
    monkeypatch.setattr(AtNodes, "direct", lambda *given: next(kept) * direct(*given))
    assert example(ModeSpectra.of(TEACHER, MODES, SOURCE), ALIGNED, (), np.random.default_rng(1)) is None


def test_a_fainter_waveform_does_not_fit_better(few):
    splines = coefficients(XPHM.first, few.features)
    fainter = splines.copy()
    fainter[:, 0, :4] -= 0.3
    assert fit.mismatches(fainter, few)[0].mean() > fit.mismatches(splines, few)[0].mean() + 0.01


def test_a_fit_that_was_killed_ends_as_one_that_was_not(few, tmp_path, monkeypatch):
    monkeypatch.setattr(fit, "FIRST_SIZE", (16, 1))
    whole, save = fit.fit_network(few, 60, tmp_path / "one.npz"), Checkpoint.save

    def killed(self, state):
        save(self, state)
        if state[-1] == 20:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "save", killed)
        with pytest.raises(KeyboardInterrupt):
            fit.fit_network(few, 60, tmp_path / "other.npz")
    monkeypatch.setattr(fit, "_first_layers", lambda *_: [0 * layer for layer in whole.layers])
    for resumed, layer in zip(
        fit.fit_network(few, 60, tmp_path / "other.npz").layers, whole.layers, strict=True
    ):
        np.testing.assert_array_equal(resumed, layer)
    splines = coefficients(whole.layers, few.features)
    assert np.median(fit.mismatches(splines, few)[0]) < np.median(fit.mismatches(0 * splines, few)[0]) / 2


def test_the_fit_imports_nothing_that_a_gpus_environment_lacks():
    script = "import sys, phenomcal.training.mean.fit; assert not {'bilby', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_no_binary_that_tests_or_sizes_the_mean_taught_it():
    sets = source_sets(WholeSignalRecipe(mean={"binaries": 300, "surrogate_binaries": 300}))
    directions = {
        role: {round(np.angle(each.binary.in_plane[0]), 9) for chosen in own for each in chosen.entries()}
        for role, own in sets.items()
    }
    taught = directions["first"] | directions["final"]
    assert not taught & (directions["remainder"] | directions["held_out"])
    assert not directions["remainder"] & directions["held_out"]


def test_the_shipped_scales_follow_from_its_own_measurements():
    origin = XPHM.provenance
    assert (
        MeanStage().rescale(XPHM, [*zip(origin.simulations, origin.measurements, strict=True)]).provenance
        == origin
    )


def test_real_simulations_come_closer_and_have_about_the_error_that_is_claimed(outside_data):
    entries = read_catalogue(outside_data / "nr/precessing/catalogue.csv", all_modes=True)[:6]
    [row, _] = validate([XPHM], [view for entry in entries for view in simulation_views(entry)], [])[
        "summary"
    ].to_dict("records")
    assert row["corrected"] < row["stock"] / 2
    assert 0.3 < row["error_ratio"] < 3


@pytest.mark.parametrize(
    ("given", "teachers"),
    [
        ({}, ("SEOBNRv5PHM", "NRSur7dq2")),
        ({"mean": {"surrogate": None}, "modes": {"teacher": "imrphenomtphm"}}, (TEACHER,)),
        ({"mean": {"build": False}}, ()),
        ({"teacher": "SEOBNRv4"}, ()),
        ({"modes": {"teacher": "SEOBNRv4PHM"}}, ()),
    ],
)
def test_the_means_teachers_follow_precessions(given, teachers):
    assert WholeSignalRecipe(**given).mean_teachers == teachers


def test_a_surrogate_that_lal_would_not_find_is_refused(tmp_path):
    (tmp_path / "mine.h5").touch()
    for given in ("NRSur7dq4", str(tmp_path / "mine.h5")):
        with pytest.raises(
            ValidationError, match=r"a name that LAL knows: NRSur7dq2.h5 or NRSur7dq4_v1.0.h5"
        ):
            Mean(surrogate=given)
    with pytest.raises(InputError, match="should be one of IMRPhenomXPHM"):
        error_bar_named("IMRPhenomXAS")


def test_the_surrogates_file_is_taken_from_its_package_and_checked(tmp_path, monkeypatch):
    (data := tmp_path / "data").write_bytes(b"modes")
    with tarfile.open(package := tmp_path / "package.tar.gz", "w:gz") as archive:
        archive.add(data, download.PRECESSING_MEMBER)
    sums = [hashlib.md5(path.read_bytes()).hexdigest() for path in (package, data)]
    monkeypatch.setattr(download, "PRECESSING_MD5S", sums)
    monkeypatch.setattr(download, "download", lambda _, path, md5: path.write_bytes(package.read_bytes()))
    download.fetch_precessing_surrogate(file := tmp_path / "cache" / "NRSur7dq2.h5")
    assert file.read_bytes() == b"modes"
    file.write_bytes(b"the user's own")
    with pytest.raises(PhenomcalError, match="is damaged or is another file"):
        download.fetch_precessing_surrogate(file)
    assert file.read_bytes() == b"the user's own"
