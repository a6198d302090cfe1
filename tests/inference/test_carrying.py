"""A finished run goes through the fast engine, and comes back in its own coordinates and priors."""

from dataclasses import replace

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import ConditionalPriorDict, Constraint, Normal, PowerLaw, Sine, Uniform
from bilby.gw.detector.calibration import CubicSpline
from bilby.gw.prior import AlignedSpin, BBHPriorDict, ConditionalChiInPlane, UniformInComponentsMassRatio
from scipy.stats import kstest

import phenomcal
from phenomcal.analysis.sensitivity import fast_terms, plain_terms
from phenomcal.analysis.shifts import shift_table
from phenomcal.errors import ConvergenceError
from phenomcal.inference import carrying, carrying_runs
from phenomcal.inference.cube import PriorCube
from phenomcal.inference.detector_splines import RECENTRE_AFTER, DetectorSplines, OverSplines
from phenomcal.inference.exact import ExactProblem, normals_integrated_out
from phenomcal.inference.problem import ONE_CORE
from phenomcal.inference.proposal import Proposal
from phenomcal.inference.samples import Samples
from phenomcal.inputs.finished.parameters import RunParameters

TIME, TURN = 1.2e9 + 1, 2 * np.pi
TRUTH = {"chirp_mass": 40.0, "mass_ratio": 0.4, "a_1": 0.5, "a_2": 0.2, "tilt_1": 1.2, "tilt_2": 2.0}
TRUTH |= {"phi_12": 0.5, "phi_jl": 2.0, "cos_theta_jn": 0.6, "psi": 0.3, "delta_phase": 1.0}
TRUTH |= {"zenith": 1.0, "azimuth": 2.0, "H1_time": TIME, "luminosity_distance": 3000.0}
SPLINES = {f"recalib_L1_{part}_{n}": Normal(0.05, 0.1) for part in ("amplitude", "phase") for n in range(4)}
FREE = {
    "chirp_mass": Uniform(38, 42),
    "cos_theta_jn": Uniform(0.2, 1),
    "H1_time": Uniform(TIME - 0.001, TIME + 0.001),
}
FREE |= {
    "psi": Uniform(0, TURN, boundary="periodic"),
    "delta_phase": Uniform(-np.pi, np.pi, boundary="periodic"),
}
SKY = {"zenith": Sine(), "azimuth": Uniform(0, TURN, boundary="periodic")}
DISTANCE = {"luminosity_distance": PowerLaw(-1, 2000, 5000)}


def likelihood_of(model="IMRPhenomXPHM", **changes):
    """Without noise, and with splines in L1."""
    arguments = {"waveform_approximant": model, "reference_frequency": 20.0}
    source = bilby.gw.source.lal_binary_black_hole
    generator = bilby.gw.WaveformGenerator(2, 512, TIME - 1, source, waveform_arguments=arguments)
    sites = bilby.gw.detector.InterferometerList(["H1", "L1"])
    sites.set_strain_data_from_zero_noise(512, 2, TIME - 1)
    likelihood = bilby.gw.GravitationalWaveTransient(
        sites, generator, reference_frame="H1L1", time_reference="H1"
    )
    truth = TRUTH | changes
    sites.inject_signal(truth | likelihood.get_sky_frame_parameters(truth), waveform_generator=generator)
    sites[1].calibration_model = CubicSpline("recalib_L1_", 20, 256, 4)
    return likelihood


def result_of(likelihood, priors, rows):
    rows = rows.assign(
        log_likelihood=[likelihood.log_likelihood_ratio(row) for row in rows.to_dict("records")]
    )
    return bilby.result.Result(
        priors=priors, search_parameter_keys=priors.non_fixed_keys, posterior=rows, use_ratio=True
    )


def proposal_of(free, likelihood=None, truth=TRUTH):
    """The run's samples stand at the truth, but for a little scatter."""
    likelihood, priors = likelihood or likelihood_of(), BBHPriorDict(truth | SPLINES | free)
    bilby.core.utils.random.seed(1)
    rows = pd.DataFrame(priors.sample(60))
    for key in free.keys() & truth.keys():
        rows[key] = truth[key] + 0.01 * (rows[key] - rows[key].mean())
    result = result_of(likelihood, priors, rows)
    aware = normals_integrated_out(likelihood, "IMRPhenomXPHM")
    return Proposal(ExactProblem(RunParameters.of(result, result.posterior, {}), likelihood, aware, (), 1))


@pytest.mark.parametrize(
    ("free", "possible"),
    [
        (FREE, True),
        (FREE | SKY | DISTANCE, True),
        (FREE | {"zenith": Sine()}, False),
        ({key: prior for key, prior in FREE.items() if key != "psi"}, False),
        (FREE | {"mine": Uniform(0, 1)}, False),
    ],
    ids=["known place", "all free", "half the sky", "fixed psi", "unknown parameter"],
)
def test_the_engine_takes_only_runs_whose_fixed_parameters_it_can_honour(free, possible):
    assert proposal_of(free).is_possible == possible


def test_the_engine_does_not_take_a_posterior_that_has_not_found_its_time():
    assert not proposal_of(FREE | {"H1_time": Uniform(TIME - 20, TIME + 20)}).is_possible


def test_the_engine_does_not_take_a_detector_that_was_moved():
    likelihood = likelihood_of()
    likelihood.interferometers[1].geometry.latitude += 1
    assert not proposal_of(FREE, likelihood).is_possible


@pytest.mark.long
@pytest.mark.parametrize("free", [FREE, FREE | SKY | DISTANCE], ids=["known place", "all free"])
def test_the_engines_draws_have_the_runs_own_likelihood_in_its_own_coordinates(free):
    proposal, rng = proposal_of(free), np.random.default_rng(1)
    engine = proposal.own_engine(None, ONE_CORE)
    rows = engine.completed(engine.known, rng.random((2, 60)), rng)
    own = proposal.as_the_runs(Samples.independent(rows), engine.problem, ONE_CORE, proposal.run.stock).rows
    assert set(own) == {*free, *SPLINES, "log_likelihood"}
    exact = map(
        proposal.run.stock.log_likelihood_ratio, proposal.run.parameters.inputs(own).to_dict("records")
    )
    np.testing.assert_allclose(list(exact), rows["log_likelihood"], atol=0.1)
    assert own["delta_phase"].between(-np.pi, np.pi).all()
    assert 0.3 < (own["psi"] > np.pi).mean() < 0.7


@pytest.mark.long
def test_the_engine_gives_the_posterior_and_evidence_of_plain_draws_from_the_runs_prior(monkeypatch):
    """The sky is fixed, a constraint cuts the masses, and the time's prior is as narrow as its posterior."""
    aligned = {"a_1": 0.5, "tilt_1": 0.0, "tilt_2": 0.0, "luminosity_distance": 3800.0}
    likelihood = likelihood_of("IMRPhenomXAS", **aligned)
    priors = BBHPriorDict(TRUTH | aligned | SPLINES | FREE | DISTANCE | {"mass_1": Constraint(0, 75)})
    bilby.core.utils.random.seed(1)
    draws = result_of(likelihood, priors, pd.DataFrame(priors.sample(400_000))).posterior
    plain = Samples.independent(draws).reweighted(draws["log_likelihood"].to_numpy())
    assert plain.fewest_effective > 1000
    result = result_of(likelihood, priors, plain.resampled(2000, np.random.default_rng(1)).rows)
    weighted = phenomcal.reweight(result, likelihood, "IMRPhenomXAS", seed=1)

    monkeypatch.setattr(carrying_runs, "LEAST_EFFICIENCY", 2)
    monkeypatch.setattr(carrying, "WANTED_EFFICIENCY", 2)
    afresh = phenomcal.reweight(result, likelihood, "IMRPhenomXAS", seed=1)
    records = [each.meta_data["phenomcal"] for each in (weighted, afresh)]
    assert [record["method"] for record in records] == ["weights", "afresh"]
    assert records[1]["log_bayes_factor"] == pytest.approx(records[0]["log_bayes_factor"], abs=0.2)
    table = shift_table(weighted.posterior[priors.non_fixed_keys], afresh.posterior).drop("delta_phase")
    np.testing.assert_allclose(table["shift"], 0, atol=0.2)
    np.testing.assert_allclose(table["widening"], 1, atol=0.15)
    assert afresh.posterior["mass_1"].max() < 75
    assert (afresh.posterior[["zenith", "mass_ratio"]] == [1.0, 0.4]).all(axis=None)


@pytest.mark.long
def test_the_engine_takes_a_conditional_prior_and_a_zero_spin_and_tells_of_a_run_that_is_not_converged(
    monkeypatch,
):
    """The run's samples are a hundred times too narrow."""
    truth = {key: x for key, x in TRUTH.items() if key not in ("a_1", "tilt_1")}
    truth |= {"a_2": 0.0, "chi_1": 0.18, "chi_1_in_plane": 0.47}
    free = {"chi_1": AlignedSpin(Uniform(0, 0.9), name="chi_1"), "H1_time": Uniform(TIME - 0.05, TIME + 0.05)}
    free["chi_1_in_plane"] = ConditionalChiInPlane(0, 0.9, "chi_1_in_plane")
    free["mass_ratio"] = UniformInComponentsMassRatio(0.3, 1, "mass_ratio", equal_mass=True)
    proposal = proposal_of(FREE | free, likelihood_of(a_2=0.0), truth)
    cube, rows = proposal.own_engine(None, ONE_CORE).cube, proposal.run.parameters.posterior
    np.testing.assert_allclose(
        cube.parameters(cube.quantiles(rows).to_numpy())[cube.names], rows[cube.names], 1e-2
    )

    monkeypatch.setattr("phenomcal.inference.proposal.FEWEST_SAMPLES", 1000)
    with pytest.warns(UserWarning, match="One of the two has not converged"):
        carried = carrying_runs.carry_run(Samples.independent(rows), proposal.run, ONE_CORE)
    assert carried.method == "afresh"
    found = carried.samples.rows
    assert (np.hypot(found["chi_1"], found["chi_1_in_plane"]) < 0.9).all()
    for name in ("chi_1", "chi_1_in_plane", "mass_ratio"):
        assert 0.02 < carried.samples.weights @ (found[name] < truth[name]) < 0.98


def test_the_samples_are_moved_if_the_engine_fails(monkeypatch, capsys):
    def failing(_):
        raise ConvergenceError("No luck.")

    run = proposal_of(FREE).run
    monkeypatch.setattr(Proposal, "own_engine", lambda *_: None)
    monkeypatch.setattr(carrying_runs, "sample_with", failing)
    monkeypatch.setattr(
        ExactProblem, "moved", lambda *_: (Samples.independent(pd.DataFrame({"x": range(400)})), 0)
    )
    assert (
        carrying_runs.carry_run(Samples.independent(run.parameters.posterior), run, ONE_CORE).method
        == "moves"
    )
    assert "the fast engine failed. No luck." in capsys.readouterr().out


def test_the_cube_gives_a_conditional_prior_and_fixed_values_and_can_be_inverted():
    priors = {
        "mass_1": Uniform(30, 40),
        "mass_2": 20.0,
        "cos_theta_jn": Uniform(-1, 1),
        "a_2": 0.0,
        "tilt_2": 0.0,
    }
    priors["chi_1"] = AlignedSpin(Uniform(0, 0.9), name="chi_1")
    priors["chi_1_in_plane"] = ConditionalChiInPlane(0, 0.9, "chi_1_in_plane")
    cube = PriorCube(ConditionalPriorDict(priors))
    rows = cube.parameters(points := np.random.default_rng(1).uniform(1e-3, 1 - 1e-3, (3000, 4)))
    assert kstest(rows["a_1"] / 0.9, "uniform").pvalue > 0.01
    np.testing.assert_allclose(rows["mass_ratio"], 20 / rows["mass_1"])
    np.testing.assert_allclose(cube.quantiles(rows), points, atol=1e-3)


def test_draws_of_the_splines_follow_the_data_and_their_integral_keeps_its_value():
    """The data pull each of ten parameters by half a deviation, so draws from the prior keep e^−2.5."""
    priors = {f"s{n}": Normal(1, 2) for n in range(10)}

    def likelihood(rows, _):
        return pd.DataFrame({"log_marginal": ((rows[list(priors)] - 1) / 4 - 1 / 8).sum(axis=1)})

    splines = DetectorSplines((), priors, pd.DataFrame({"node": [20.0]}))
    integrated = OverSplines(likelihood, splines, np.random.default_rng(1))
    first, *_, last = (integrated(pd.DataFrame(index=range(RECENTRE_AFTER)), 0) for _ in range(4))
    before, after = (
        Samples.independent(each).reweighted(each["log_marginal"].to_numpy()) for each in (first, last)
    )
    assert before.efficiency < 0.2 < 0.9 < after.efficiency
    assert after.log_evidence == pytest.approx(0, abs=0.02)
    assert (last["node"] == 20).all()


def test_the_sensitivity_from_the_nodes_is_that_from_every_frequency():
    proposal = proposal_of(FREE | SKY | DISTANCE)
    off_the_truth = proposal.run.parameters.posterior[:8].assign(
        chirp_mass=40.5, a_1=0.4
    )  # where ln L slopes
    inputs = proposal.run.parameters.inputs(off_the_truth)
    for fast, plain in zip(
        fast_terms(proposal, inputs), plain_terms(proposal.run.aware, inputs), strict=True
    ):
        np.testing.assert_allclose(fast.slopes, plain.slopes, atol=0.01 * abs(plain.slopes).max())
        np.testing.assert_allclose(fast.squares, plain.squares, atol=0.01 * plain.squares.max())
        assert fast[2:] == pytest.approx(plain[2:], rel=1e-3)


@pytest.mark.long
def test_a_large_run_is_sampled_after_a_pilot_but_weighted_whole_if_it_is_off_its_posterior(monkeypatch):
    free = FREE | {"chirp_mass": Uniform(30, 50), "H1_time": Uniform(TIME - 0.05, TIME + 0.05)}
    truth = TRUTH | {"luminosity_distance": 4500.0}  # quiet enough for even weights
    start = proposal_of(free, likelihood := likelihood_of(**truth), truth)
    anchor = carrying_runs.Anchor.of(replace(start, samples=2000), ONE_CORE).posterior
    rows = (
        start.as_the_runs(anchor.samples, anchor.problem, ONE_CORE, None)
        .resampled(900, np.random.default_rng(1))
        .rows
    )
    priors = BBHPriorDict(truth | SPLINES | free)

    def carried(rows):
        result = result_of(
            likelihood, priors, rows.assign(**{key: priors[key].peak for key in priors.fixed_keys})
        )
        run = replace(start.run, parameters=RunParameters.of(result, result.posterior, {}))
        return carrying_runs.carry_run(Samples.independent(run.parameters.posterior), run, ONE_CORE)

    weighted = carried(rows)
    monkeypatch.setattr(carrying_runs, "MANY_SAMPLES", 500)
    monkeypatch.delattr(carrying_runs, "Anchor")  # the original model is not sampled again
    sampled = carried(rows)
    assert (weighted.method, sampled.method) == ("weights", "afresh")
    assert sampled.log_bayes_factor == pytest.approx(weighted.log_bayes_factor, abs=3 * sampled.variance**0.5)
    for name in ("chirp_mass", "cos_theta_jn"):
        first, second = (each.samples.weights @ each.samples.rows[name] for each in (weighted, sampled))
        assert first == pytest.approx(second, abs=0.15 * rows[name].std())
    assert carried(rows.nlargest(600, "chirp_mass")).method == "weights"
