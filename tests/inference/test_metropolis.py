"""Samples carried between two distributions whose moments and evidences are known."""

import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Normal, PriorDict, Uniform
from scipy.stats import multivariate_normal, norm, vonmises

from phenomcal.errors import ConvergenceError
from phenomcal.inference.samplers.metropolis import Path, moved
from phenomcal.inference.samplers.transport import Transport

PRIORS = PriorDict({"x": Uniform(-50, 50), "y": Uniform(-50, 50), "slow": Normal(0, 1)})
PRIORS["angle"] = Uniform(0, 2 * np.pi, boundary="periodic")


def log_likelihood(rows, size):
    """It moves by six deviations, doubles its width, crosses the angle's cut, and gains 3 in ln evidence."""
    sheet = norm.logpdf(rows["x"], 6 * size, 1 + size) + norm.logpdf(rows["y"] - rows["x"], 0, 0.1)
    return sheet + vonmises.logpdf(rows["angle"], 25, 6 + size / 2) + 3 * size


def carry(function):
    rng = np.random.default_rng(1)
    x, y, slow = rng.standard_normal((3, 2000))
    rows = pd.DataFrame(
        {"x": x, "y": x + y / 10, "slow": slow, "angle": rng.vonmises(6, 25, 2000) % (2 * np.pi)}
    )
    return moved(
        rows,
        Path(function, lambda rows: PRIORS.ln_prob(rows.to_dict("series"), axis=0), PRIORS, ["slow"]),
        rng,
    )


def test_they_reach_a_distribution_that_importance_weights_cannot():
    samples = carry(log_likelihood)
    rows = samples.rows
    assert (rows["x"].mean(), rows["x"].std()) == pytest.approx((6, 2), abs=0.25)
    assert ((rows["y"] - rows["x"]).std(), rows["slow"].std()) == pytest.approx((0.1, 1), rel=0.15)
    assert np.angle(np.exp(1j * rows["angle"]).mean()) == pytest.approx(6.5 - 2 * np.pi, abs=0.04)
    assert rows["angle"].between(0, 2 * np.pi).all()
    assert samples.log_evidence == pytest.approx(3, abs=0.8)  # three times its scatter between seeds
    assert 300 < samples.fewest_effective < len(rows)


def test_the_transport_between_two_gaussians_is_exact_and_none_leads_to_a_valley():
    rng = np.random.default_rng(1)
    x, target = rng.standard_normal((200, 3)), multivariate_normal([1, -2, 3], np.diag([4, 1, 0.3]) + 0.2)
    before = norm.logpdf(x).sum(axis=1)
    transport = Transport.between(x, before, target.logpdf(x))
    np.testing.assert_allclose(target.logpdf(transport(x)) + transport.log_jacobian, before)
    np.testing.assert_allclose(transport.inverse(transport(x)), x)
    assert Transport.between(x, before, -before) is None


def test_a_path_with_a_cliff_is_an_error():
    with pytest.raises(ConvergenceError, match="stalled 0% of the way"):
        carry(lambda rows, size: (size > 0) * 100 * rows["x"].to_numpy())
