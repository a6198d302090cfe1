"""Tests of general relativity through the engines."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import PriorDict, Uniform
from bilby.gw.prior import UniformInComponentsChirpMass

from phenomcal import Calibration, ppe_delta_phi
from phenomcal.analysis.gr import REACH
from phenomcal.errors import InputWarning
from phenomcal.inference.carrying import log_bayes_factor
from phenomcal.inference.driver import settled
from phenomcal.inference.samples import Samples
from phenomcal.paper.injections.checkpoints import StoredLikelihood, checkpoint_folder
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.paper.injections.quieter import at_snr, quieter_posteriors
from phenomcal.paper.injections.recovery import recover
from phenomcal.paper.studies.gr_test.recoveries import recovered
from phenomcal.paper.studies.gr_test.signals import follow_up
from phenomcal.settings.engines import Fast, Inference
from phenomcal.settings.gr_test import GrTest
from phenomcal.settings.ppe import ORDERS

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

SETTINGS = GrTest(fast=Fast(particles=1000, samples=3000))


def signal(total_mass=20, **changes):
    """From 20 Hz, which makes it shorter."""
    return follow_up(SETTINGS, total_mass).model_copy(update={"minimum_frequency": 20.0} | changes)


def data(**changes):
    return inject(signal(**changes), SETTINGS.curves, 0)


def test_three_numbers_give_the_follow_ups_signal(outside_data):
    injected, coefficients = data(), np.loadtxt(outside_data / "published/furthest_point.txt")
    face_on = injected.truth | {"theta_jn": 0, "phase": 0}
    expected = Calibration.load("SEOBNRv4").polarizations(injected.frequencies, face_on, coefficients)["plus"]
    np.testing.assert_allclose(injected.face_on, expected, rtol=1e-7)


@pytest.mark.long
@pytest.mark.parametrize("calibration", [None, "IMRPhenomXAS"])
def test_the_nested_engines_two_likelihoods_agree_on_a_violation_at_every_order(calibration, tmp_path):
    aware = calibration and Calibration.load(calibration)
    for order in ORDERS[bool(aware) :: 2]:
        chosen = {"source": "IMRPhenomXAS", "sigma_shifts": None, "base": "IMRPhenomXAS", "ppe_order": order}
        width = injection_problem(data(total_mass=60, **chosen), aware).priors["ppe_beta"].maximum / REACH
        problem = injection_problem(data(total_mass=60, ppe_beta=5 * width, **chosen), aware)
        folder, truth = checkpoint_folder(problem, "", tmp_path), problem.data.truth
        point = {name: truth.get(name, 0.5) for name in problem.priors}
        rows = [point | {"ppe_beta": size * width} for size in (5, 5.01, 4.8)]
        standard = pickle.loads(pickle.dumps(StoredLikelihood(folder, "standard", problem.resolution)))
        expected = [standard.log_likelihood(row) for row in rows]
        assert len(set(expected)) == 3
        assert np.ptp(expected) > 1
        assert problem.evaluate(pd.DataFrame(rows))[0] == pytest.approx(expected, abs=0.1)
    assert StoredLikelihood(folder, "fast", problem.resolution).log_likelihood(point) == pytest.approx(
        expected[0], abs=0.1
    )
    assert checkpoint_folder(replace(problem, widening=2), "", tmp_path) != folder


def test_a_quieter_signal_is_the_one_that_would_have_been_injected():
    scaled, direct = at_snr(data(), 40), data(snr=40)
    np.testing.assert_allclose(scaled.strain, direct.strain, rtol=1e-12)
    assert scaled.truth == pytest.approx(direct.truth)


@pytest.mark.long
def test_one_loud_recovery_gives_the_quiet_ones_posterior_at_0_pn(tmp_path):
    quiet, loud = quieter_posteriors(data(ppe_order=0), None, SETTINGS.fast, 1, [330, 60])
    result = recover(data(ppe_order=0, snr=60), None, Inference(fast=SETTINGS.fast), 2, tmp_path)
    for name in ("ppe_beta", "chirp_mass", "mass_ratio"):
        direct, levels = result.posterior[name], [0.16, 0.5, 0.84]
        np.testing.assert_allclose(
            quiet.samples[name].quantile(levels), direct.quantile(levels), atol=0.2 * direct.std()
        )
    assert loud.samples["ppe_beta"].std() < quiet.samples["ppe_beta"].std() / 2

    posterior = result.posterior
    np.testing.assert_allclose(posterior["ppe_delta_phi"], 128 / 3 * posterior["ppe_beta"])
    np.testing.assert_array_equal(ppe_delta_phi(result, 0), posterior["ppe_delta_phi"])
    newtonian = posterior["chirp_mass"] / (1 + posterior["ppe_delta_phi"]) ** 0.6
    assert newtonian.std() < posterior["chirp_mass"].std() / 5
    assert result.meta_data["phenomcal"]["notes"] == ""


@pytest.mark.long
def test_hot_particles_leave_no_outliers_in_a_loud_posterior():
    _, *loud = quieter_posteriors(data(ppe_order=-1), None, SETTINGS.fast, 1, [30, 270, 330])
    betas = [each.samples["ppe_beta"] for each in loud]
    assert all(abs(beta - beta.median()).max() < 7 * beta.std() for beta in betas)
    assert betas[0].std() / betas[1].std() == pytest.approx(330 / 270, rel=0.1)


@pytest.mark.long
def test_a_users_prior_is_kept_and_its_edge_is_reported(tmp_path):
    settings = signal(ppe_order=0, snr=60).with_priors(ppe_beta=(-2e-4, 2e-4))
    with pytest.warns(InputWarning, match="ppe_beta piles against its prior's edge, 0.0002"):
        result = recover(
            inject(settings, SETTINGS.curves, 0), None, Inference(fast=SETTINGS.fast), 1, tmp_path
        )
    assert result.priors["ppe_beta"].maximum == 2e-4


def test_a_range_that_we_chose_widens_until_it_holds_the_posterior():
    problem, tried = injection_problem(data(ppe_order=1), None), []
    first = problem.priors["ppe_beta"].maximum

    def attempt(wider):
        tried.append(prior := wider.priors["ppe_beta"])
        beta = np.random.default_rng(1).normal(2.5 * first, first / 10, 2000).clip(max=prior.maximum - 1e-9)
        rows = pd.DataFrame({"ppe_beta": beta + np.linspace(-first / 50, 0, 2000), "chirp_mass": 7.868})
        return len(tried), rows, 0.0

    assert settled(problem, attempt, "")[1] == 3
    assert [prior.maximum / first for prior in tried] == pytest.approx([1, 2, 4])


@pytest.mark.long
def test_a_true_violation_is_found_where_it_was_put():
    exact = signal(sigma_shifts=None)
    [row] = recovered(exact, None, SETTINGS, 1, [330], [(-1.0, 4e-5)]).to_dict("records")
    assert 0 < row["beta_low"] < row["true_beta"] < row["beta_high"]
    assert row["excludes_gr"]


def test_a_bayes_factor_does_not_depend_on_how_wide_a_range_was_sampled():
    """The prior volumes are 48 and 7, since the chirp mass's density is proportional to it."""
    rows, priors, samples = pd.DataFrame({"x": [0.0]}), [], []
    for top, reach, volume in ((5, 3, 48), (4, 1, 7)):
        masses = UniformInComponentsChirpMass(3, top)
        priors.append(PriorDict({"chirp_mass": masses, "ppe_beta": Uniform(-reach, reach)}))
        samples.append(Samples.independent(rows, 50 - np.log(volume)))
    assert log_bayes_factor(*samples, priors) == pytest.approx(0, abs=1e-12)
