"""The likelihood of all modes, integrated over the extrinsic parameters, against plain sums."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import kstest

from phenomcal import Calibration
from phenomcal.analysis.event.problem import event_problem
from phenomcal.inference.cube import isotropic_spin, with_components
from phenomcal.inference.precessing import Precessing, mode_summary
from phenomcal.inference.sampling import _completed
from phenomcal.inputs.noise import empty_detector
from phenomcal.likelihood.modes.integral import LEAST_EFFECTIVE
from phenomcal.likelihood.modes.normals import Corrected
from phenomcal.likelihood.network import Network
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import as_event
from phenomcal.settings.engines import Fast
from phenomcal.settings.injections import Injection
from phenomcal.waveform.at_nodes import PARAMETERS, AtNodes
from phenomcal.waveform.models import EXACT, PHENOMXAS, SPIN_TAYLOR
from phenomcal.waveform.precision import jax

LARGE_ERROR = Calibration.load("IMRPhenomXPHM_error_bar")
NETWORK = Network.of([empty_detector(name) for name in ("H1", "L1", "V1")], 1.2e9)
seeds = st.integers(0, 2**31)


def directions(rng, count):
    ra, psi, sin_dec, cos_theta_jn = rng.uniform([0, 0, -1, -1], [2 * np.pi, np.pi, 1, 1], (count, 4)).T
    return {"ra": ra, "psi": psi, "sin_dec": sin_dec, "cos_theta_jn": cos_theta_jn}


@given(seeds)
def test_waveforms_straight_from_lal_are_bilbys(seed):
    rng = np.random.default_rng(seed)
    row = dict(zip(PARAMETERS, rng.uniform([30, 5, *[0] * 7], [60, 30, 3, 6, 3, 3, 6, 1, 1]), strict=True))
    arguments = EXACT | {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": rng.uniform(10, 50)}
    waveforms = AtNodes(PHENOMXAS, arguments, np.geomspace(20, 400, 30))
    plain = waveforms.plain(row)
    assert abs(plain).max(axis=(1, 2)).all()
    np.testing.assert_allclose(waveforms(row), plain, atol=1e-9 * abs(plain).max())


@pytest.mark.parametrize("seed", range(6))
def test_spin_taylors_waveform_is_bilbys_though_each_order_has_its_own_integration(seed):
    rng = np.random.default_rng(seed)
    row = dict(zip(PARAMETERS, rng.uniform([60, 20, *[0] * 7], [200, 60, 3, 6, 3, 3, 6, 1, 1]), strict=True))
    arguments = EXACT | SPIN_TAYLOR | {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 20.0}
    waveforms = AtNodes(PHENOMXAS, arguments, np.geomspace(20, 400, 30))
    plain = waveforms.plain(row)
    assert abs(plain).max(axis=(1, 2)).all()
    np.testing.assert_allclose(waveforms(row), plain, atol=2e-4 * abs(plain).max())


def test_the_corrected_waveform_needs_spin_taylors_only_where_the_mean_fades(event, monkeypatch):
    (data, rows), made, parts = event, [], AtNodes.parts
    rows = rows.iloc[[0, 1, 0]].assign(a_1=[0.7, 0.7, 0.02], a_2=0.01)
    problem = event_problem(data, Calibration.load("IMRPhenomXPHM"))
    model = replace(problem.model, arguments=problem.model.arguments | SPIN_TAYLOR)
    summary, records = mode_summary(replace(problem, model=model)), rows.to_dict("records")
    plain = model.before_normals(list(map(summary.waveforms.parts, records)), records)
    monkeypatch.setattr(
        AtNodes, "parts", lambda self, row: made.append(self.variety.name) or parts(self, row)
    )
    for found, expected in zip(summary.parts(rows), plain, strict=True):
        np.testing.assert_allclose(found.strain, expected.strain, atol=1e-6 * abs(expected.strain).max())
        assert found.binary.shares == expected.binary.shares
    assert made == ["DEFAULT"] * 3 + ["OTHER"]


def test_a_turned_network_sees_the_same_signals_and_one_delay_depends_on_dec_alone():
    (turned, frame), points = NETWORK.along(0, 2), directions(np.random.default_rng(1), 20)
    factors, delays = jax.vmap(turned.response)(points)
    for found, expected in zip(
        (factors, delays), jax.vmap(NETWORK.response)(frame.out_of(points)), strict=True
    ):
        np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_allclose(pd.DataFrame(frame.into(frame.out_of(points))), pd.DataFrame(points))
    assert np.ptp(np.asarray(delays[:, 0] - delays[:, 2]) / points["sin_dec"]) < 1e-12


def test_the_samplers_spins_are_isotropic_and_uniform_in_size():
    along, across = np.random.default_rng(1).random((2, 20_000))
    size, tilt = isotropic_spin(along, across, 0.8)
    for uniform in (size / 0.8, (1 + np.cos(tilt)) / 2, (1 + np.cos(tilt[size > 0.6])) / 2):
        assert kstest(uniform, "uniform").pvalue > 0.01
    assert (np.diff((size * np.cos(tilt))[np.argsort(along)]) > 0).all()


@pytest.fixture(scope="module")
def event():
    """A precessing signal with unequal masses, quiet enough for a plain mean; and rows near it."""
    binary = {"total_mass": 60, "q": 4, "chi_1": 0.2, "chi_2": 0.01, "chi_1_in_plane": 0.7, "theta_jn": 1.1}
    given = {
        "luminosity_distance": 1800,
        "detectors": ("H1", "L1"),
        "priors": {"luminosity_distance": (10, 5000)},
    }
    data = inject(Injection(source="IMRPhenomXPHM", noise="gaussian", **binary, **given), {}, seed=1)
    truth = {name: data.truth[name] for name in (*PARAMETERS, "chirp_mass", "mass_ratio")}
    rows = with_components(pd.DataFrame([truth, truth | {"phi_jl": 0.5, "theta_jn": 0.9}]))
    return as_event(data, Fast(), 1), rows


def plain_mean(data, row, table, rng):
    """Over random angles and the 30 ms about the arrival, with the waveform at every frequency."""
    parts = AtNodes(data.base, data.waveform_arguments, data.frequencies)(row)
    step, weights = 1 / 4096, 4 / data.duration / data.psd
    times = data.fiducial.time - data.start_time + step * np.arange(-110, 110)
    turns = np.exp(2j * np.pi * np.outer(data.frequencies, times))
    series = ((parts.conj() * (data.strain * weights)[:, None, None]) @ turns).reshape(2, 8, -1)
    gram = np.einsum("mpf,lqf,df->dmplq", parts.conj(), parts, weights).reshape(2, 8, 8)
    response, logs = jax.jit(jax.vmap(Network.of(data.interferometers(), data.fiducial.time).response)), []
    for _ in range(300):
        factors, delays = map(np.asarray, response(directions(rng, 2000) | {"cos_theta_jn": np.ones(2000)}))
        orders = np.exp(1j * np.outer(rng.uniform(0, 2 * np.pi, 2000), np.arange(1, 5)))
        sizes = np.einsum("jdp,jm->djmp", np.stack([factors.real, -factors.imag], -1), orders).reshape(
            2, -1, 8
        )
        arrivals = np.arange(50, 170, 2) + np.rint((delays - delays[:, :1]).T / step).astype(int)[..., None]
        match = np.take_along_axis((sizes.conj() @ series).real, arrivals, 2).sum(axis=0).clip(1e-3)
        norm = ((sizes.conj() @ gram) * sizes).real.sum(axis=(0, 2))[:, None] + 0 * match
        loud = (match**2 / norm).max(axis=1) > 20
        logs.append(logsumexp(table(match[loud] ** 2, norm[loud], np), axis=1) + np.log(2 * step / 0.2))
    logs = np.concatenate(logs)
    assert np.exp(2 * logsumexp(logs) - logsumexp(2 * logs)) > 50  # effective draws
    return logsumexp(logs) - np.log(300 * 2000)


@pytest.mark.long
def test_the_integral_is_the_plain_mean_over_the_prior_and_its_draws_have_bilbys_likelihood(event):
    (data, rows), rng = event, np.random.default_rng(1)
    engine = Precessing.of(problem := event_problem(data, None))
    expected = [plain_mean(data, row, engine.integral.table, rng) for row in rows.to_dict("records")]
    for each in (engine, engine := engine.adapted(rows)):
        found = each.integral(each.integral.summary.ratios(rows), rng)
        assert found["log_marginal"].tolist() == pytest.approx(expected, abs=0.4)
        assert (found["directions"] >= LEAST_EFFECTIVE).all()

    plain = problem.plain_likelihood()
    for row in engine.completed(rows, rng.random((2, 2)), rng).to_dict("records"):
        assert row["log_likelihood"] == pytest.approx(plain.log_likelihood_ratio(row), abs=0.05)


@pytest.mark.long
def test_the_weighted_normals_give_the_mean_over_their_prior(event):
    (data, rows), rng = event, np.random.default_rng(1)
    integral = Precessing.of(event_problem(data, LARGE_ERROR)).integral
    corrected = Corrected.of(integral.summary, LARGE_ERROR.correction, rows.iloc[[0] * 500])
    normals, log_weights = corrected.proposed(integral, rng)
    plain, weighted = (
        integral.drawn(corrected.at(each), np.zeros(500), rng, least=400)["log_marginal"] + weights
        for each, weights in ((rng.standard_normal(normals.shape), 0), (normals, log_weights))
    )
    assert logsumexp(weighted) == pytest.approx(logsumexp(plain), abs=0.2)
    assert weighted.std() < plain.std() / 2


@pytest.mark.long
def test_more_nodes_leave_the_aware_samples_weights_even_and_their_evidence_as_it_was(event):
    """The weight of the normals' draw is in the samples already, and must not be taken out again."""
    data, rows = event
    small = data.settings.model_copy(update={"fast": Fast(particles=400, samples=500)})
    problem = event_problem(replace(data, settings=small), LARGE_ERROR)
    engine, run = Precessing.of(problem, earlier=rows).sample()
    finer = _completed(replace(problem, resolution=40), engine, run)
    assert finer.efficiency > 0.9
    assert finer.log_evidence == pytest.approx(run.samples.log_evidence, abs=0.05)


@pytest.mark.long
def test_loud_higher_modes_get_directions_of_their_own():
    binary = {"total_mass": 100, "q": 4, "chi_1": 0.2, "chi_2": 0.1, "chi_1_in_plane": 0.7, "theta_jn": 1.1}
    data = inject(Injection(source="IMRPhenomXPHM", snr=100, **binary), {}, seed=1)
    rows, rng = with_components(pd.DataFrame([data.truth])), np.random.default_rng(1)
    event = as_event(data, Fast(), 1)
    # The fewest nodes would lose 13 of this SNR², and an analysis would go on to these.
    first = Precessing.of(replace(event_problem(event, None), resolution=40))
    before, after = (
        each.drawn(each.summary.ratios(rows).repeat(50, axis=0), rng.random(50), rng)
        for each in (first.integral, first.adapted(rows).integral)
    )
    assert before["directions"].max() < LEAST_EFFECTIVE / 4 < LEAST_EFFECTIVE < after["directions"].min()
    lost = 100**2 - after["match"] ** 2 / after["norm"]
    assert lost.mean() == pytest.approx(5, abs=2)  # as χ² of five degrees of freedom


@pytest.mark.long
def test_the_normals_follow_a_large_error_in_a_signal_seen_from_the_side():
    """There ψ is no phase, and a draw that took it for one would scatter ln L by many."""
    binary = {"total_mass": 150, "q": 5, "chi_1": 0.1, "chi_2": 0.1, "chi_1_in_plane": 0.7, "theta_jn": 1.5}
    data = inject(Injection(source="IMRPhenomXPHM", snr=40, **binary), {}, seed=1)
    rows, rng = with_components(pd.DataFrame([data.truth])), np.random.default_rng(1)
    event = as_event(data, Fast(), 1)
    integral = Precessing.of(event_problem(event, LARGE_ERROR)).adapted(rows).integral
    corrected = Corrected.of(integral.summary, LARGE_ERROR.correction, rows.iloc[[0] * 50])
    normals, log_weights = corrected.proposed(integral, rng)
    assert (integral(corrected.at(normals), rng)["log_marginal"] + log_weights).std() < 1

    # One step after the first expansion would leave a scatter of 13 for this error of three deviations.
    error = 3 * np.random.default_rng(1).standard_normal(normals.shape[1])
    far = corrected._replace(ratios=corrected.at(np.tile(error, (50, 1))))
    normals, log_weights = far.proposed(integral, rng)
    assert (integral(far.at(normals), rng)["log_marginal"] + log_weights).std() < 4
