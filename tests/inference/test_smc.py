"""The fast engine's space, moves and evidence."""

from functools import cache

import bilby
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

from phenomcal import Calibration
from phenomcal.inference.samplers.moves import Shear
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.engines import with_smc
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.settings.engines import Fast, Inference
from phenomcal.settings.injections import Injection

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")


@cache
def injected(**settings):
    return inject(Injection(**{"source": "SEOBNRv4"} | settings), {}, 1, Calibration.load("SEOBNRv4"))


def test_the_sampler_s_prior_is_bilby_s():
    problem = injection_problem(injected(), Calibration.load("SEOBNRv4"))
    bilby.core.utils.random.seed(1)
    drawn = problem.priors.sample(50)
    jacobian = np.log(np.cos(drawn["dec"]) * np.sin(drawn["theta_jn"]))
    ours = problem.space.log_prior(problem.space.position(drawn))
    assert np.ptp(ours + jacobian - problem.priors.ln_prob(drawn, axis=0)) < 1e-9


def test_the_shear_is_undone_exactly():
    x = np.random.default_rng(1).standard_normal((400, 11))
    x[:, 4] += x[:, 6] ** 2
    shear = Shear.fit(injection_problem(injected(), Calibration.load("SEOBNRv4")).space, x)
    assert abs(np.corrcoef(shear.flatten(x)[:, 4], x[:, 6] ** 2)[0, 1]) < 0.01
    np.testing.assert_allclose(shear.restore(shear.flatten(x)), x, atol=1e-9)


@pytest.mark.long
def test_the_evidence_and_the_posterior_are_those_of_importance_sampling():
    settings = Injection(
        source="IMRPhenomD", snr=25, priors={"fixed": ("ra", "dec"), "chirp_mass": (7.8, 7.95)}
    )
    problem = injection_problem(inject(settings, {}, 1), Calibration.load("SEOBNRv4"))
    bilby.core.utils.random.seed(3)
    drawn = pd.DataFrame(problem.priors.sample(1_500_000))
    values, _ = problem.evaluate(drawn)
    weights = np.exp(values - logsumexp(values))
    assert 1 / (weights**2).sum() > 200

    run = with_smc(problem, Inference(fast=Fast(particles=1000, samples=4000)), seed=1)
    assert run.samples.log_evidence == pytest.approx(logsumexp(values) - np.log(len(values)), abs=0.4)
    for name in ("chirp_mass", "mass_ratio", "chi_1", "chi_2", "theta_jn", "psi", "phase_error_0"):
        mean = weights @ drawn[name]
        width = np.sqrt(weights @ (drawn[name] - mean) ** 2)
        assert run.samples.rows[name].mean() == pytest.approx(mean, abs=0.25 * width)
        assert run.samples.rows[name].std() == pytest.approx(width, rel=0.2)
    assert (run.samples.rows["ra"] == settings.ra).all()
