"""A correction with a learned mean, which depends on the whole binary, is the same on every path."""

from dataclasses import fields, replace
from functools import cached_property

import bilby
import lal
import lalsimulation
import numpy as np
import pandas as pd
import pytest
from bilby.gw import source
from scipy.special import logsumexp

import phenomcal
from phenomcal.calibration.all_modes import AllModes
from phenomcal.calibration.correction import Correction, Role, Summand
from phenomcal.calibration.interface import normal_names
from phenomcal.calibration.model import Model
from phenomcal.inference.exact_weights import ExactWeights
from phenomcal.inputs.record import Data, Fiducial
from phenomcal.likelihood.coherent import SkyPoints
from phenomcal.likelihood.distance import DistancePrior, DistanceTable
from phenomcal.likelihood.modes.integral import ModeIntegral
from phenomcal.likelihood.modes.normals import Corrected
from phenomcal.likelihood.modes.summary import ModeSummary
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import EXACT, PHENOMXAS, SPIN_TAYLOR
from phenomcal.waveform.splitting import stock_parts

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

NAMES, TIME, SECONDS = normal_names(4), 10.0, 80 * lal.MTSUN_SI
POINT = {"mass_1": 60.0, "mass_2": 20.0, "a_1": 0.7, "a_2": 0.5, "tilt_1": 1.3, "tilt_2": 2.0, "phi_12": 4.0}
POINT |= {"phi_jl": 1.0, "theta_jn": 1.1, "phase": 0.7, "luminosity_distance": 700.0}
SKY = {"ra": 1.0, "dec": -1.0, "psi": 2.0, "geocent_time": TIME}
SIZES = dict(zip(NAMES, (0.8, -1.5, 1.2, 0.6), strict=True))
ARGUMENTS = EXACT | {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 25.0}
SEGMENT = {"duration": 4, "sampling_frequency": 1024, "start_time": 7}
FREQUENCIES = np.arange(2049) / 4
SPINS = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")


def exponent(_, binary, z, xp):
    lean = binary.in_plane[0].real * np.cos(binary.orientation.inclination)
    return lambda mf, m: (0.1 + 0.3 * z[..., :1]) * (1j * m * lean[..., None] + 0.5) * 10 * mf


def linear(_, binary, z, xp):
    return lambda mf, m: (
        (0.1j * z[..., :1] + 0.05 * m * z[..., 1:2]) * np.sin(30 * mf)
        + 0.1 * z[..., 2:] * np.cos(20 * mf) / m
    )


LEARNED = phenomcal.Calibration.load("IMRPhenomXPHM").correction.learned
MADE_UP = Correction(
    (Summand(exponent, NAMES[:1]), Summand(linear, NAMES[1:], role=Role.LINEAR)), (None,) * 2, LEARNED
)
"""The shipped mean, with few enough normals that a plain sum can integrate over them."""


def calibration_with(made_up):
    class MadeUp(AllModes):
        correction = cached_property(lambda _: made_up)

    shipped = phenomcal.Calibration.load("IMRPhenomXPHM_error_bar")
    return MadeUp(*(getattr(shipped, each.name) for each in fields(shipped)))


def generator(correction=MADE_UP, **more):
    calibration = calibration_with(correction)
    return phenomcal.WaveformGenerator(
        **SEGMENT, calibration=calibration, waveform_arguments=ARGUMENTS | more
    )


def stock_generator():
    model = source.lal_binary_black_hole
    return bilby.gw.WaveformGenerator(
        **SEGMENT, frequency_domain_source_model=model, waveform_arguments=ARGUMENTS
    )


def lals_spins(point, phase):
    """The inclination, and each spin's χx + iχy and χz, in LAL's frame."""
    masses = point["mass_1"] * lal.MSUN_SI, point["mass_2"] * lal.MSUN_SI
    inclination, *spins = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
        *(point[name] for name in SPINS), *masses, 25.0, phase
    )
    x, y, z = np.reshape(spins, (2, 3)).T
    return inclination, x + 1j * y, z


@pytest.fixture(scope="module")
def sites():
    """Two detectors that hold the made-up calibration's signal, without noise."""
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    network.set_strain_data_from_zero_noise(1024, 4, 7)
    for site in network:
        site.maximum_frequency = 400
    network.inject_signal(waveform_generator=generator(), parameters=POINT | SKY | SIZES, raise_error=False)
    return network


def summary_of(sites, terms=(), **more):
    band, binary = sites[0].frequency_mask, Binary(3, 0.2, -0.2)
    strain, psd = (
        np.array([getattr(site, name)[band] for site in sites])
        for name in ("frequency_domain_strain", "power_spectral_density_array")
    )
    delays = np.array([site.time_delay_from_geocenter(SKY["ra"], SKY["dec"], TIME) for site in sites])
    face_on = PHENOMXAS.face_on_strain(FREQUENCIES[band], binary, 80, 1.0)
    fiducial = Fiducial(binary, 80, TIME, 20, face_on, np.ones(2), delays)
    model = Model(PHENOMXAS, calibration_with(MADE_UP), dict(terms), arguments=ARGUMENTS | more)
    data = Data(("H1", "L1"), 7, 4, FREQUENCIES[band], strain, psd)
    return ModeSummary.of(data, model, fiducial, delays, 120), delays


def patterns(sites, psi):
    sky = SKY["ra"], SKY["dec"], TIME
    return np.array(
        [[site.antenna_response(*sky, psi, mode) for mode in ("plus", "cross")] for site in sites]
    )


@pytest.mark.parametrize("path", ["generator", "marginalize", "fast"])
@pytest.mark.parametrize("tilts", [(1.3, 2.0), (0.0, np.pi)])
def test_a_correction_sees_lals_spins_in_the_frame_of_the_line_of_sight(path, tilts, sites):
    seen, point = [], POINT | dict(zip(("tilt_1", "tilt_2"), tilts, strict=True))

    def watch(_, binary, z, xp):
        seen.append(binary)
        return lambda mf, m: 0j * mf * z[..., :1]

    watcher = Correction((Summand(watch, NAMES),), (None,))
    if path == "generator":
        generator(watcher).frequency_domain_strain(point)
    elif path == "marginalize":
        plain = bilby.gw.GravitationalWaveTransient(sites, stock_generator())
        phenomcal.marginalize(plain, calibration_with(watcher)).log_likelihood_ratio(point | SKY)
    else:
        Corrected.of(summary_of(sites)[0], watcher, pd.DataFrame([point]))

    # In LAL's frame the observer's azimuth is π/2 − phase, so turning by the phase brings it to π/2.
    inclination, in_plane, aligned = lals_spins(point, point["phase"])
    assert seen
    for binary in seen:
        np.testing.assert_allclose(
            np.ravel(binary.in_plane), in_plane * np.exp(1j * point["phase"]), atol=1e-12
        )
        np.testing.assert_allclose(np.ravel(binary), (3, *aligned), atol=1e-12)
        assert np.ravel(binary.orientation) == pytest.approx((inclination, 25 * SECONDS))


def test_without_a_reference_frequency_the_spins_are_those_at_bilbys_default():
    unnamed, named = (
        stock_parts(PHENOMXAS, FREQUENCIES, POINT | {"waveform_approximant": "IMRPhenomXP"} | more)
        for more in ({}, {"reference_frequency": 50.0})
    )
    np.testing.assert_array_equal(unnamed.strain, named.strain)
    assert (unnamed.binary, unnamed.binary.orientation) == (named.binary, named.binary.orientation)


@pytest.mark.parametrize(("total_mass", "binary"), [(10, Binary(8, 0.9, 0.9)), (20, Binary(20, -0.9, -0.9))])
def test_a_carriers_phase_loses_no_cycle_early_in_a_light_binarys_inspiral(total_mass, binary):
    between = np.geomspace(5.01, 1000, 333)
    phase = PHENOMXAS.unwrapped_phase(binary, total_mass, 5, 2000, points=2000)(between)
    strain = PHENOMXAS.face_on_strain(between, binary, total_mass, 1.0)
    np.testing.assert_allclose(np.exp(1j * phase), strain / abs(strain), atol=1e-5)


def test_the_generator_gives_each_corrected_part_times_its_factor():
    [parts] = LEARNED([stock_parts(PHENOMXAS, FREQUENCIES, POINT | ARGUMENTS)])
    z, mf = np.array([*SIZES.values()]), FREQUENCIES * SECONDS
    a, a_linear = exponent(None, parts.binary, z[:1], np), linear(None, parts.binary, z[1:], np)
    expected = sum(
        np.exp(a(mf, m)) * (1 + a_linear(mf, m)) * part
        for m, part in zip(parts.orders, parts.strain, strict=True)
    )
    ours = generator().frequency_domain_strain(POINT | SIZES)
    np.testing.assert_allclose(
        [ours["plus"], ours["cross"]], expected, rtol=0, atol=1e-10 * abs(expected).max()
    )


@pytest.mark.parametrize("version", [{}, SPIN_TAYLOR])
def test_a_test_of_general_relativity_multiplies_the_addend_too(version):
    def third_order(correction, beta):
        tested = generator(correction, ppe_order=1, **version)
        turns = np.arange(4) * np.pi / 2
        strains = [
            tested.frequency_domain_strain(POINT | {"ppe_beta": beta, "phase": x})["plus"][80:800]
            for x in turns
        ]
        return np.exp(-3j * turns) @ strains

    nothing = Correction((Summand(lambda *_: lambda mf, m: 0j * mf, NAMES),), (None,))
    ours, stock = (third_order(each, 0.3) / third_order(each, 0) for each in (MADE_UP, nothing))
    assert abs(stock - 1).max() > 0.5
    np.testing.assert_allclose(ours, stock, rtol=1e-7)


def test_marginalize_gives_the_generators_likelihood_and_its_integral_over_the_normals(sites):
    plain, point = bilby.gw.GravitationalWaveTransient(sites, stock_generator()), POINT | SKY
    sampling = bilby.gw.GravitationalWaveTransient(sites, generator())
    expansion, peak = phenomcal.marginalize(plain, calibration_with(MADE_UP)).integrated(point)
    offsets = np.random.default_rng(1).standard_normal((20, len(NAMES)))
    offsets = np.vstack([offsets, -offsets])
    normals = peak.position + offsets @ peak.root.T
    logs = np.array(
        [sampling.log_likelihood_ratio(point | dict(zip(NAMES, z, strict=True))) for z in normals]
    )
    logs -= (normals**2).sum(axis=1) / 2
    np.testing.assert_allclose(expansion.log_posterior(normals), logs, atol=0.01)
    expected = (
        logsumexp(logs + (offsets**2).sum(axis=1) / 2, b=1 / len(logs)) + np.linalg.slogdet(peak.root)[1]
    )
    assert peak.log_integral == pytest.approx(expected, abs=0.05)

    without_mean = replace(MADE_UP, learned=None)
    assert (
        phenomcal.marginalize(plain, calibration_with(without_mean)).log_likelihood_ratio(point)
        < expected - 2
    )


@pytest.mark.parametrize(
    "more", [{}, SPIN_TAYLOR, {"ppe_order": 1.0}, {"mode_array": [[2, 2], [2, -2], [3, 3], [3, -3]]}]
)
def test_the_fast_likelihood_is_bilbys_with_the_generator(sites, more):
    terms = {key: value for key, value in more.items() if key == "ppe_order"}
    summary, delays = summary_of(sites, terms, **({} if terms else more))
    point, seen = POINT | SKY | SIZES | ({"ppe_beta": 0.1} if terms else {}), patterns(sites, SKY["psi"])
    ratios = Corrected.of(summary, MADE_UP, pd.DataFrame([point])).at(np.array([[*SIZES.values()]]))[0]
    ratios *= np.exp(1j * np.arange(1, 5) * point["phase"])[:, None, None] / point["luminosity_distance"]
    match = (summary.rows(seen[None], delays[None])[:, 0] * ratios).sum().real
    signals = np.einsum("dp,mpn->mdn", seen, ratios)
    norm = np.einsum("mdn,ldn,mldn->", signals, signals.conj(), summary.norms).real
    expected = bilby.gw.GravitationalWaveTransient(sites, generator(**more)).log_likelihood_ratio(point)
    assert expected > 30
    assert match - norm / 2 == pytest.approx(expected, abs=0.03)


def test_the_fast_likelihoods_weighted_normals_give_the_mean_over_their_prior(sites):
    (summary, delays), rng, count = summary_of(sites), np.random.default_rng(1), 2048
    psi, times = SKY["psi"] + rng.uniform(-0.8, 0.8, count), rng.uniform(-0.002, 0.002, count)
    angles = {"ra": np.full(count, SKY["ra"]), "sin_dec": np.full(count, np.sin(SKY["dec"])), "psi": psi}
    seen = np.array([patterns(sites, each) for each in psi])
    sky = SkyPoints(angles, np.arange(count), times, seen, times[:, None] + delays, np.zeros(count))
    table = DistanceTable.of(DistancePrior.of(bilby.core.prior.PowerLaw(2, 10, 5000)), any_phase=False)
    integral = ModeIntegral.of(summary, sky, table.on_host(), rng)
    one = Corrected.of(summary, MADE_UP, pd.DataFrame([POINT]))
    few, many = (
        one._replace(ratios=one.ratios.repeat(n, axis=0), curves=one.curves.repeat(n, axis=0))
        for n in (30, 600)
    )
    normals, log_weights = few.proposed(integral, rng)
    weighted = integral(few.at(normals), rng)["log_marginal"] + log_weights
    plain = integral(many.at(rng.standard_normal((600, len(NAMES)))), rng)["log_marginal"]
    assert logsumexp(weighted, b=1 / 30) == pytest.approx(logsumexp(plain, b=1 / 600), abs=0.3)
    assert weighted.std() < plain.std() / 4


def test_reweighting_compares_the_corrected_waveform_with_the_stock_one(sites):
    plain, point = bilby.gw.GravitationalWaveTransient(sites, stock_generator()), POINT | SKY
    aware, sampling = (
        phenomcal.marginalize(plain, calibration_with(MADE_UP)),
        bilby.gw.GravitationalWaveTransient(sites, generator()),
    )
    [found] = (
        ExactWeights(aware, {}, ()).weigh(pd.DataFrame([point]), np.random.default_rng(1)).to_dict("records")
    )
    assert found["log_likelihood"] == pytest.approx(sampling.log_likelihood_ratio(point | found), abs=0.01)
    gain = aware.log_likelihood_ratio(point) - plain.log_likelihood_ratio(point)
    assert gain > 2
    assert found["log_weight"] == pytest.approx(gain, abs=0.2)


def test_metropolis_steps_begin_at_the_stock_likelihood(sites):
    plain, point = bilby.gw.GravitationalWaveTransient(sites, stock_generator()), POINT | SKY
    _, peak = phenomcal.marginalize(plain, "IMRPhenomXPHM").integrated(point, 0.0)
    assert peak.log_integral == pytest.approx(plain.log_likelihood_ratio(point), abs=1e-3)
