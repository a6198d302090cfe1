import lal
import lalsimulation
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from phenomcal.waveform.batched import phenomd, phenomxas
from phenomcal.waveform.batched.series import arctan
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.precision import jax

MODELS = {
    "IMRPhenomD": jax.jit(phenomd.amplitude_and_phase),
    "IMRPhenomXAS": jax.jit(phenomxas.amplitude_and_phase),
}
COUNT = 400  # every call has this many frequencies, so that a model compiles once
BAND = np.geomspace(3e-4, 0.199, COUNT)

spins = st.floats(-0.999, 0.999)
binaries = st.builds(Binary, st.one_of(st.just(1.0), st.floats(1, 50)), spins, spins)
masses = st.floats(2, 500)
each_model = pytest.mark.parametrize("model", MODELS)


def batched(model, mf, binary, total_mass):
    cube_roots = np.cbrt(mf / (total_mass * SOLAR_MASS_SECONDS))
    return map(np.asarray, MODELS[model](cube_roots, binary, total_mass))


def lal_strain(model, mf, binary, total_mass):
    sequence = lal.CreateREAL8Vector(len(mf))
    sequence.data = mf / (total_mass * SOLAR_MASS_SECONDS)
    bodies = (
        *(mass * lal.MSUN_SI for mass in binary.masses(total_mass)),
        0,
        0,
        binary.chi1,
        0,
        0,
        binary.chi2,
    )
    plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
        0, *bodies, 20.0, 1e6 * lal.PC_SI, 0, None, getattr(lalsimulation, model), sequence
    )
    return plus.data.data


@each_model
@settings(max_examples=200)
@given(binaries, masses)
@example(Binary(1.0, 0.999, 0.999), 2.0)
@example(Binary(1.0, 0.999, -0.999), 500.0)
@example(Binary(50.0, -0.999, -0.999), 2.0)
@example(Binary(50.0, -0.999, 0.999), 500.0)  # 20 Hz is past the amplitude's peak
@example(Binary(50.0, 0.999, 0.999), 250.0)
def test_amplitude_phase_and_time_are_lal_s_from_inspiral_to_ringdown(model, binary, total_mass):
    amplitude, phase, v = batched(model, BAND, binary, total_mass)
    ratio = amplitude * np.exp(-1j * phase) / lal_strain(model, BAND, binary, total_mass)
    delay = np.polyfit(BAND, np.angle(ratio), 1)[0] * total_mass * SOLAR_MASS_SECONDS / (2 * np.pi)
    assert abs(abs(ratio) - 1).max() < 1e-4
    assert abs(np.angle(ratio)).max() < 1e-4
    assert abs(delay) < 1e-6
    np.testing.assert_allclose(v**3, BAND, rtol=1e-13)


@each_model
@given(binaries, masses)
def test_the_phase_counts_every_cycle_across_the_joins(model, binary, total_mass):
    fine = np.geomspace(0.005, 0.199, 100 * COUNT)
    expected = -np.unwrap(np.angle(lal_strain(model, fine, binary, total_mass)))[::100]
    _, phase, _ = batched(model, fine[::100], binary, total_mass)
    assert np.ptp(phase - expected) < 1e-3


@each_model
@given(binaries, masses)
@example(Binary(1.0, 0.989, 0.989), 100.0)
@example(Binary(1.0, 0.991, 0.991), 100.0)  # IMRPhenomXAS reaches further for such spins
def test_above_the_cutoff_there_is_no_signal_and_the_phase_is_finite(model, binary, total_mass):
    mf = np.geomspace(0.15, 20, COUNT)
    amplitude, phase, _ = batched(model, mf, binary, total_mass)
    expected = abs(lal_strain(model, mf, binary, total_mass))
    if model == "IMRPhenomD":  # LAL applies its cutoff on uniform grids only
        expected[mf > 0.2] = 0
    np.testing.assert_allclose(amplitude, expected, rtol=1e-3)
    assert np.isfinite(phase).all()


def test_the_series_for_the_arctangent_holds_on_the_whole_line():
    angles = np.linspace(-np.pi / 2, np.pi / 2, 1001)
    np.testing.assert_allclose(jax.jit(arctan)(np.tan(angles)), angles, rtol=0, atol=1e-11)
