"""Another model's posterior is that model's own, whatever it means by phase and time."""

import math
from dataclasses import replace

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PowerLaw, Uniform
from bilby.gw.prior import BBHPriorDict
from scipy.special import logsumexp

from phenomcal.analysis.finished.proof import plain_likelihood
from phenomcal.analysis.opinions.posteriors import likelihood_of
from phenomcal.analysis.shifts import shift_table
from phenomcal.inference.exact import ExactProblem, normals_integrated_out
from phenomcal.inference.opinions import carrying
from phenomcal.inference.opinions.carrying import Carrier, Target
from phenomcal.inference.opinions.phases import PhaseMap
from phenomcal.inference.opinions.weighing import SourcePosterior
from phenomcal.inference.opinions.weights import Exchange
from phenomcal.inference.problem import ONE_CORE
from phenomcal.inference.proposal import Proposal
from phenomcal.inference.samples import Samples
from phenomcal.inference.sampling import sample_with
from phenomcal.inference.workers import workers
from phenomcal.inputs.finished.parameters import RunParameters
from phenomcal.likelihood.over_distance import summed_over_distance
from phenomcal.likelihood.standard import StandardLikelihood
from phenomcal.reference.opinions.turned import OWN_PHASE
from phenomcal.waveform.models import MODELS
from phenomcal.waveform.opinions import OPINIONS

TIME, TURN = 1.2e9 + 1, 2 * np.pi
TRUTH = {"chirp_mass": 45.0, "mass_ratio": 0.5, "a_1": 0.5, "a_2": 0.2, "tilt_1": 1.2, "tilt_2": 2.0}
TRUTH |= {"phi_12": 0.5, "phi_jl": 2.0, "theta_jn": 1.0, "psi": 0.3, "phase": 1.0, "ra": 2.0, "dec": 0.6}
TRUTH |= {"geocent_time": TIME, "luminosity_distance": 450.0}
QUIET = {"tilt_1": 0.0, "tilt_2": 0.0, "luminosity_distance": 800.0}
FREE = {
    "chirp_mass": Uniform(40, 50),
    "a_1": Uniform(0.3, 0.7),
    "luminosity_distance": PowerLaw(1, 250, 2500),
}
FREE |= {"psi": Uniform(0, np.pi, boundary="periodic"), "phase": Uniform(0, TURN, boundary="periodic")}
FREE["geocent_time"] = Uniform(TIME - 0.02, TIME + 0.02)


def carrier_of(model="IMRPhenomXPHM", rows=None, free=FREE, **changes):
    """A run without noise. By default its samples stand near the truth."""
    truth, sites = TRUTH | changes, bilby.gw.detector.InterferometerList(["H1", "L1"])
    sites.set_strain_data_from_zero_noise(512, 2, TIME - 1)
    likelihood = plain_likelihood(sites, {"waveform_approximant": model, "reference_frequency": 20.0}, {})
    sites.inject_signal(truth, waveform_generator=likelihood.waveform_generator)
    priors = BBHPriorDict(truth | free)
    bilby.core.utils.random.seed(1)
    if rows is None:
        rows = pd.DataFrame(priors.sample(30))
        rows = rows.assign(**{key: truth[key] + 0.01 * (rows[key] - rows[key].mean()) for key in free})
    result = bilby.result.Result(priors=priors, search_parameter_keys=list(free), posterior=rows)
    aware = normals_integrated_out(likelihood, "IMRPhenomXPHM")
    problem = ExactProblem(RunParameters.of(result, rows, {}), likelihood, aware, (), 1)
    return Carrier(Proposal(problem, 2000), ONE_CORE)


def other(carrier, name):
    return likelihood_of(OPINIONS[name], carrier.proposal.run.parameters, carrier.proposal.run.stock)


def weighted(carrier, old, new):
    with workers(carrier.weights.exchange(old, new), 1, 1, None, "") as work:
        rows = carrier.proposal.run.parameters.posterior
        return carrier.weights.weighted(rows, carrier.weights.phase_map(rows, work), work)


@pytest.fixture(scope="module")
def carrier():
    return carrier_of()


@pytest.mark.parametrize("limits", [(-0.02, 0.02), (-0.0004, 0.0002)], ids=["wide prior", "narrow prior"])
def test_the_ratio_of_two_integrals_is_that_of_bilbys_likelihood_on_a_grid(limits):
    carrier = carrier_of(free=FREE | {"geocent_time": Uniform(*np.add(TIME, limits))})
    run, weights, rng = carrier.proposal.run, carrier.weights, np.random.default_rng(1)
    sky, prior = (
        weights.exchange(run.stock, run.stock).sky,
        carrier.proposal.problem(None).marginalised_priors(),
    )
    ours, theirs, edges = [], [], np.linspace(*np.clip(limits, -0.003, 0.003), 41)
    for mass in (45.0, 46.0):
        rows = run.parameters.posterior[:1].assign(chirp_mass=mass)
        (row,) = weights.inputs(rows).to_dict("records")
        strain = run.stock.waveform_generator.frequency_domain_strain(row)
        cells = [sky.cells(sky.signals(strain, row), row, rng).log_integral for _ in range(600)]
        products = []
        for time in TIME + (edges[1:] + edges[:-1]) / 2:
            for psi in np.arange(40) * np.pi / 40:
                given = row | {"geocent_time": time, "psi": psi}
                each = [
                    run.stock.calculate_snrs(strain, site, False, given) for site in run.stock.interferometers
                ]
                products.append([sum(x.d_inner_h for x in each), sum(x.optimal_snr_squared for x in each)])
        distance = row["luminosity_distance"], prior["luminosity_distance"]
        theirs.append(logsumexp(summed_over_distance(*np.real(products).T, *distance, any_phase=False)))
        ours.append(logsumexp(cells))
    assert abs(theirs[1] - theirs[0]) > 0.5
    assert ours[1] - ours[0] == pytest.approx(theirs[1] - theirs[0], abs=0.05)


@pytest.mark.parametrize("name", ["IMRPhenomXPNR", "IMRPhenomTPHM", "IMRPhenomXPHM-SpinTaylor"])
def test_each_drawn_sample_has_bilbys_likelihood_and_fits_the_signal(carrier, name):
    likelihood = other(carrier, name)
    rows = weighted(carrier, carrier.proposal.run.stock, likelihood)
    inputs = carrier.proposal.run.parameters.inputs(rows).to_dict("records")
    np.testing.assert_allclose(
        list(map(likelihood.log_likelihood_ratio, inputs)), rows["log_likelihood"], atol=0.02
    )
    assert rows["log_likelihood"].median() > 0.9 * carrier.proposal.run.stock.log_likelihood_ratio(TRUTH)


def test_a_models_own_samples_keep_even_weights():
    carrier = carrier_of(
        free=FREE
        | {"luminosity_distance": bilby.gw.prior.UniformSourceFrame(50, 9000, name="luminosity_distance")}
    )
    stock = carrier.proposal.run.stock
    np.testing.assert_allclose(weighted(carrier, stock, stock)["log_weight"], 0, atol=0.01)


def test_the_engines_waveform_gives_the_weights_that_bilbys_does(carrier):
    problem, new = replace(carrier.proposal.problem(None), resolution=40), other(carrier, "IMRPhenomXO4a")
    summary = carrier.proposal.engine(
        problem, ONE_CORE, carrier.proposal.for_engine(carrier.proposal.run.parameters.posterior)
    ).integral.summary
    fast, plain = (weighted(carrier, old, new)["log_weight"] for old in (summary, carrier.proposal.run.stock))
    np.testing.assert_allclose(fast, plain, atol=0.05)


@pytest.mark.parametrize("offset", [-0.2, 0.1])
def test_an_offset_in_the_phase_is_found(carrier, offset):
    stock = carrier.proposal.run.stock
    row = carrier.weights.inputs(carrier.proposal.run.parameters.posterior).iloc[0].to_dict() | {
        "theta_jn": 1.4
    }
    rows = pd.DataFrame([row | {OWN_PHASE: row["phase"] - offset}])
    found = Exchange.line_up(carrier.weights.exchange(stock, stock), rows, None).iloc[0]
    assert found["offset"] == pytest.approx(offset, rel=0.1)
    assert found["weight"] > 0.5


@pytest.mark.parametrize("size", [0.2, 20])
def test_the_map_of_the_phase_is_one_to_one_and_knows_its_slope(carrier, size):
    rng, phases = np.random.default_rng(1), np.linspace(0, TURN, 400)
    rows = carrier.weights.inputs(carrier.proposal.run.parameters.posterior).iloc[[0] * len(phases)]
    new, slopes = PhaseMap(MODELS["NRSur7dq2"], 20.0, size * rng.standard_normal(13))(
        rows.assign(phase=phases)
    )
    np.testing.assert_allclose(np.gradient(np.unwrap(new), phases)[1:-1], slopes[1:-1], atol=1e-3)
    assert 0.3 < slopes.min() < 0.99


def plain_posterior(likelihood):
    """Weighted draws of the priors, with bilby's likelihood marginalised over time, phase and distance."""
    bilby.core.utils.random.seed(2)
    priors = BBHPriorDict(TRUTH | QUIET | FREE)
    draws = pd.DataFrame(priors.sample(3000))
    marginal = StandardLikelihood(likelihood.interferometers, likelihood.waveform_generator, priors)
    logs = np.array(list(map(marginal.log_likelihood_ratio, draws.to_dict("records"))))
    return Samples.independent(draws).reweighted(logs)


@pytest.fixture(scope="module")
def quiet():
    """A run of IMRPhenomXAS; and IMRPhenomD's posterior and Bayes factor, from draws of the priors."""
    first, rng = carrier_of("IMRPhenomXAS", **QUIET).proposal, np.random.default_rng(1)
    wide = replace(first.run.parameters, posterior=plain_posterior(first.run.stock).resampled(300, rng).rows)
    start = Proposal(replace(first.run, parameters=wide), 3000)
    found = sample_with(start.own_engine(None, ONE_CORE))
    rows = (
        start.as_the_runs(found.samples, found.problem, ONE_CORE, first.run.stock).resampled(3000, rng).rows
    )
    carrier = carrier_of("IMRPhenomXAS", rows, **QUIET)
    own, theirs = map(plain_posterior, (first.run.stock, other(carrier, "IMRPhenomD")))
    assert min(own.fewest_effective, theirs.fewest_effective) > 400
    expected = theirs.resampled(4000, rng).rows[["chirp_mass", "a_1"]]
    return carrier, expected, theirs.log_evidence - own.log_evidence


def carried(carrier, name, wanted):
    run = carrier.proposal.run
    origins = [SourcePosterior("original", Samples.independent(run.parameters.posterior), run.stock)]
    return Target(name, other(carrier, name), carrier).carried(origins, wanted).carried


def assert_same(expected, found):
    names = ["chirp_mass", "a_1", "luminosity_distance", "geocent_time"]
    table = shift_table(expected.filter(names), found.rows, found.weights)
    np.testing.assert_allclose(table["shift"], 0, atol=0.2)
    np.testing.assert_allclose(table["widening"], 1, atol=0.15)


@pytest.mark.long
@pytest.mark.parametrize("way", ["weights", "more cheap samples", "afresh"])
def test_each_way_gives_the_posterior_and_evidence_of_plain_draws(quiet, way, monkeypatch):
    carrier, expected, gain = quiet
    if way != "weights":
        monkeypatch.setattr(carrying.Weighing, "promise", 0)
    monkeypatch.setattr(carrying, "WORTH_MORE_WITH_PARTS", math.inf if way == "afresh" else 0)
    found = carried(carrier, "IMRPhenomD", 500)
    assert found.method == way.replace("more cheap samples", "weights")
    assert found.samples.fewest_effective >= 500
    assert found.log_bayes_factor == pytest.approx(gain, abs=0.25)
    assert_same(expected, found.samples)


@pytest.mark.long
def test_sampling_a_model_without_parts_agrees_with_weights(quiet, monkeypatch):
    by_weights = carried(quiet[0], "IMRPhenomTP", 500)
    monkeypatch.setattr(carrying.Weighing, "promise", 0)
    monkeypatch.setattr(carrying, "WORTH_MORE", math.inf)
    afresh = carried(quiet[0], "IMRPhenomTP", 400)
    assert (by_weights.method, afresh.method) == ("weights", "afresh")
    assert afresh.log_bayes_factor == pytest.approx(by_weights.log_bayes_factor, abs=0.25)
    assert_same(by_weights.samples.resampled(4000, np.random.default_rng(1)).rows, afresh.samples)
