"""Corrections add, are the same in NumPy and JAX, and a new one needs only a row in a table."""

import bilby
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import phenomcal
from phenomcal import Calibration
from phenomcal.calibration import ppe
from phenomcal.calibration.correction import FLAT, Correction, Summand
from phenomcal.calibration.extra_terms import EXTRA_TERMS, ExtraTerm
from phenomcal.waveform.binary import Binary, Shares, Tilted, stacked
from phenomcal.waveform.exponential import exp
from phenomcal.waveform.precision import jnp

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

MF = np.geomspace(0.001, 0.2, 50)
CALIBRATIONS = [Calibration.load("SEOBNRv4"), Calibration.load("IMRPhenomXAS")]
spins = st.floats(-0.99, 0.99)
cases = given(
    st.sampled_from(CALIBRATIONS),
    st.builds(Binary, st.floats(1, 20), spins, spins),
    st.integers(1, 4),
    st.integers(0, 99),
)


def drawn(correction, seed):
    return dict(zip(correction.widths, np.random.default_rng(seed).standard_normal(99), strict=False))


@cases
def test_a_sum_of_corrections_is_the_sum_of_their_curves_times_their_sizes(calibration, binary, m, seed):
    both = ppe.correction(1.0) + calibration.correction
    sizes = drawn(both, seed)
    apart = ppe.correction(1.0).at(binary, sizes)(MF, m) + calibration.correction.at(binary, sizes)(MF, m)
    mean, *spread = both.curves(binary, MF, [m])[:, 0]
    np.testing.assert_allclose(both.at(binary, sizes)(MF, m), apart, atol=1e-12)
    np.testing.assert_allclose(mean + np.dot(list(sizes.values()), spread), apart, rtol=1e-8, atol=1e-8)
    assert both.widths == {"ppe_beta": FLAT} | dict.fromkeys(calibration.normals, 1)


@cases
def test_jax_gives_numpys_curve(calibration, binary, m, seed):
    both = ppe.correction(-1.0) + calibration.correction
    sizes = drawn(both, seed) | {"ppe_beta": 1e-5}
    in_jax = both.at(Binary(*map(jnp.asarray, binary)), sizes, jnp)(jnp.asarray(MF), m)
    np.testing.assert_allclose(in_jax, both.at(binary, sizes)(MF, m), rtol=1e-7, atol=1e-8)


def test_no_correction_has_one_curve_which_is_zero():
    np.testing.assert_array_equal(Correction().curves(Binary(2, 0, 0), MF, (2, 3)), np.zeros((1, 2, 50)))


def test_a_row_in_the_table_reaches_bilbys_generator_and_polarizations(monkeypatch):
    def damping(power, binary, sizes, xp):
        return lambda mf, m: 0j - sizes * mf**power

    def correction(power):
        return Correction((Summand(damping, ("opacity",), FLAT),), (power,))

    monkeypatch.setitem(
        EXTRA_TERMS, "fog", ExtraTerm("opacity", float, "", correction, lambda *_: {}, "clear air")
    )
    point = {"mass_1": 20.0, "mass_2": 10.0, "chi_1": 0.1, "chi_2": 0.0, "luminosity_distance": 100.0}
    point |= {"theta_jn": 0.5, "phase": 0.0}
    generator = phenomcal.WaveformGenerator(
        4, 512, calibration="IMRPhenomXAS", waveform_arguments={"fog": "1"}
    )
    frequencies = bilby.core.utils.create_frequency_series(512, 4)[100:900]
    for waveform in (
        lambda **more: generator.frequency_domain_strain(point | more)["plus"][100:900],
        lambda **more: CALIBRATIONS[1].polarizations(frequencies, point | more | {"fog": 1})["plus"],
    ):
        ratio = waveform(opacity=20.0) / waveform(opacity=0.0)
        np.testing.assert_allclose(ratio, np.exp(-20 * frequencies * 30 * 4.925490947641267e-6), rtol=1e-10)


@pytest.mark.parametrize("name", ["SEOBNRv4", "IMRPhenomD", "IMRPhenomXPHM_error_bar", "IMRPhenomXPHM"])
@given(st.integers(0, 999))
def test_many_binaries_have_the_curves_that_each_has_alone(name, seed):
    rng, correction = np.random.default_rng(seed), ppe.correction(1.0) + Calibration.load(name).correction
    binaries = [
        Tilted.of(q, rng.uniform(-0.55, 0.55, (2, 3)))
        .oriented(1.0, rng.uniform(0.003, 0.02))
        .corrected_by(Shares(*shares))
        for q, shares in zip(rng.uniform(1, 20, 3), [(0, 0, 0), (1, 1, 1), rng.random(3)], strict=True)
    ]
    mf = np.outer(rng.uniform(0.3, 2, 3), MF)
    alone = np.array([correction.curves(*each, (1, 2, 3, 4)) for each in zip(binaries, mf, strict=True)])
    np.testing.assert_allclose(correction.curves(stacked(binaries), mf, (1, 2, 3, 4)), alone, 1e-9, 1e-9)


@given(st.integers(0, 999))
def test_the_fast_exponential_is_numpys(seed):
    rng = np.random.default_rng(seed)
    exponents = rng.normal(size=100) + 1j * np.append(rng.normal(0, 1e3, 96), np.pi * np.arange(4))
    np.testing.assert_allclose(exp(exponents), np.exp(exponents), rtol=1e-14)
