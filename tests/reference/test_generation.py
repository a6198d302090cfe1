import os
import signal

import numpy as np
import pytest

from phenomcal.errors import InputError
from phenomcal.files.atomic import atomic
from phenomcal.reference import generation
from phenomcal.reference.conditioning import reference_spectrum
from phenomcal.reference.generation import generate_spectra, mode_generator
from phenomcal.reference.waveform_sets import waveform_sets
from phenomcal.settings.references import REFERENCES, Coverage, ReferenceModel, Waveforms
from phenomcal.settings.training import Recipe
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.overlap import Overlap


@pytest.mark.parametrize("reference", ["SEOBNRv4", "TEOBResumS"])
def test_a_model_has_imrphenomd_s_amplitude_and_nearly_its_phase(reference):
    [spectrum] = generate_spectra(reference, [Binary(3.0, 0.0, 0.0)], Waveforms())
    overlap = Overlap.with_stock(spectrum)
    assert overlap.norm_ratio == pytest.approx(1, abs=0.005)
    assert overlap.mismatch < 1e-3
    assert spectrum.frequencies[0] == pytest.approx(30, abs=0.1)
    assert spectrum.mf[-1] == pytest.approx(0.018, rel=1e-3)


def test_a_new_model_of_lals_needs_only_a_row_in_the_table(monkeypatch):
    row = ReferenceModel("lal", Coverage(20, 0.99), ("dominant_mode",))
    monkeypatch.setitem(REFERENCES, "IMRPhenomT", row)
    [spectrum] = generate_spectra("IMRPhenomT", [Binary(3.0, 0.0, 0.0)], Waveforms(total_mass=30))
    assert Overlap.with_stock(spectrum).mismatch < 1e-3


@pytest.mark.parametrize("total_mass", [10, 50, 90])
def test_the_taper_leaves_no_mark_in_the_band(total_mass):
    binary, generate = Binary(1.0, -0.79, -0.79), mode_generator("SEOBNRv4")
    usual = reference_spectrum(generate, binary, Waveforms(total_mass=total_mass), duration=64)
    longer = reference_spectrum(generate, binary, Waveforms(total_mass=total_mass, minimum_frequency=18), 64)
    assert Overlap.between(usual, longer.strain[-len(usual.strain) :]).mismatch < 2e-6


def test_a_model_that_starts_late_is_refused():
    def late(binary, start, step):
        return mode_generator("SEOBNRv4")(binary, 1.3 * start, step)

    with pytest.raises(InputError, match="taper"):
        reference_spectrum(late, Binary(1.0, 0.0, 0.0), Waveforms())


def test_a_crash_in_a_model_names_its_binary(monkeypatch):
    def crashes_at_q_2(binary, start, step):
        if binary.q == 2:
            os.kill(os.getpid(), signal.SIGKILL)
        return mode_generator("SEOBNRv4")(binary, start, step)

    monkeypatch.setattr(generation, "mode_generator", lambda *_: crashes_at_q_2)
    with pytest.raises(InputError, match=r"q = 2, chi1 = 0.1, chi2 = 0.2: it crashed"):
        generate_spectra("SEOBNRv4", [Binary(1.0, 0.0, 0.0), Binary(2.0, 0.1, 0.2)], Waveforms(total_mass=30))


def test_the_default_sets_are_a_grid_its_midpoints_and_other_binaries():
    sets = {
        role: {e.binary for e in chosen.entries()}
        for role, chosen in waveform_sets(Recipe(), "SEOBNRv4").items()
    }
    assert {role: len(binaries) for role, binaries in sets.items()} == {
        "initial": 4**3,
        "midpoints": 3 * 3 * 4 * 4 + 3 * 3 * 3 * 4 + 3**3,  # edges, faces and cells
        "validation": 256,
    }
    assert len(set.union(*sets.values())) == sum(map(len, sets.values()))
    assert sorted({binary.q for binary in sets["initial"]}) == pytest.approx(np.linspace(1, 7.95, 4))


def test_an_output_that_fails_half_way_leaves_the_old_one(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("old")

    def write_and_fail():
        with atomic(target) as partial:
            partial.write_text("half")
            raise OSError("disk full")

    with pytest.raises(OSError, match="disk full"):
        write_and_fail()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result.txt", "old")]
