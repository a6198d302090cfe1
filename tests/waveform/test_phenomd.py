import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.waveform.basis import BASES, PhaseBasis
from phenomcal.waveform.batched.phenomd_inspiral import amplitude_and_phase
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.interpolation import chebyshev_nodes
from phenomcal.waveform.models import PHENOMD
from phenomcal.waveform.overlap import Overlap
from phenomcal.waveform.precision import jax
from phenomcal.waveform.spectrum import Spectrum, load_spectra, save_spectra

spins = st.floats(-0.99, 0.99)
binaries = st.builds(Binary, st.one_of(st.just(1.0), st.floats(1, 20)), spins, spins)
FREQUENCIES = np.arange(30, 365, 1 / 16)
compiled = jax.jit(amplitude_and_phase)


def stock_spectrum():
    binary = Binary(2.0, 0.3, -0.2)
    return Spectrum(binary, 10.0, FREQUENCIES, PHENOMD.face_on_strain(FREQUENCIES, binary, 10.0, 100.0))


@given(binaries, st.floats(3, 20))
def test_the_batched_series_is_lal_s_imrphenomd_in_amplitude_phase_and_time(binary, total_mass):
    frequencies = np.linspace(20, 220, 40)  # at 20 solar masses, this is past the end of the inspiral
    amplitude, phase, _ = compiled(np.cbrt(frequencies), binary, total_mass)
    ratio = amplitude * np.exp(-1j * phase) / PHENOMD.face_on_strain(frequencies, binary, total_mass, 1.0)
    assert abs(ratio - 1).max() < 1e-6 + 1e-8 * abs(phase).max()


@given(binaries, st.sampled_from(list(BASES)))
def test_exchanging_the_bodies_changes_no_basis_function(binary, name):
    exchanged = Binary(1 / binary.q, binary.chi2, binary.chi1)
    assert BASES[name].functions(exchanged) == pytest.approx(BASES[name].functions(binary), abs=1e-10)


@pytest.mark.parametrize("name", BASES)
def test_a_basis_is_known_by_its_names(name):
    assert PhaseBasis.from_names(BASES[name].names) == BASES[name]


@given(st.floats(1, 20), spins)
def test_equal_spins_have_that_spin_as_chi_hat(q, chi):
    assert Binary(q, chi, chi).chi_hat == pytest.approx(chi, abs=1e-12)


@given(st.floats(-7, 7), st.floats(0, 7), st.floats(0.1, 10))
def test_time_phase_and_distance_cause_no_mismatch(time, phase, scale):
    spectrum = stock_spectrum()
    model = scale * spectrum.strain * np.exp(1j * (phase + 2 * np.pi * FREQUENCIES * time))
    overlap = Overlap.between(spectrum, model)
    assert abs(overlap.mismatch) < 1e-12
    assert overlap.norm_ratio == pytest.approx(scale)


def test_a_fast_ripple_in_phase_costs_a_quarter_of_its_squared_amplitude():
    spectrum = stock_spectrum()
    model = spectrum.strain * np.exp(0.02j * np.sin(2 * np.pi * FREQUENCIES))
    assert Overlap.between(spectrum, model).mismatch == pytest.approx(0.02**2 / 4, rel=0.01)


@given(st.integers(0, 11))
def test_interpolation_is_exact_for_polynomials_in_velocity(power):
    nodes, interpolation = chebyshev_nodes(FREQUENCIES, 12)
    np.testing.assert_allclose(interpolation @ nodes ** (power / 3), FREQUENCIES ** (power / 3), rtol=1e-8)


def test_spectra_come_back_from_a_file_as_they_went_in(tmp_path, small_grid):
    save_spectra(tmp_path / "a.npz", small_grid[:3])
    save_spectra(tmp_path / "empty.npz", [])
    for before, after in zip(
        small_grid[:3], load_spectra([tmp_path / "a.npz", tmp_path / "empty.npz"]), strict=True
    ):
        assert after.binary == before.binary
        np.testing.assert_array_equal(after.strain, before.strain)
        np.testing.assert_allclose(after.frequencies, before.frequencies, rtol=1e-14)
