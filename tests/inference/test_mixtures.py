"""Importance samples from mixtures, on peaks whose evidence and shares are known."""

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from phenomcal.inference.samplers.mixtures import Pool


def two_peaks(points):
    """Seven tenths of the evidence lie in a thin bent ridge, at x > 0.5."""
    x, y, z = points.T
    wide = norm.logpdf(points, 0.25, 0.06).sum(axis=1)
    ridge = norm.logpdf([x - 0.75, y - 0.5 - 8 * (x - 0.75) ** 2, z - x], 0, [[0.04], [0.004], [0.01]])
    return np.logaddexp(np.log(0.3) + wide, np.log(0.7) + ridge.sum(axis=0))


@pytest.mark.parametrize("seed", range(3))
def test_a_ridge_that_the_first_points_hardly_touch_gets_its_share(seed):
    points = (rng := np.random.default_rng(seed)).random((10_000, 3))

    def even(points):
        return np.full(len(points), np.log(10_000))

    pool = Pool(points, two_peaks(points), (even,), even(points))
    assert pool.effective < 20
    for _ in range(8):
        pool = pool.grown(two_peaks, 2000, rng)
    assert pool.effective > 2000
    assert logsumexp(pool.log_weights) == pytest.approx(0, abs=0.05)
    assert softmax(pool.log_weights)[pool.points[:, 0] > 0.5].sum() == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_is_followed_across_the_ends_of_a_periodic_axis(seed):
    """The peak is centred where the ends meet, and the first points lie on one side alone."""

    def peak(points):
        return norm.logpdf((points - [0, 0.5, 0.5] + 0.5) % 1, 0.5, 0.02).sum(axis=1)

    def one_side(points):
        return np.where(points[:, 0] < 0.5, np.log(2000) + peak(points), -np.inf)

    points = abs((rng := np.random.default_rng(seed)).normal([0, 0.5, 0.5], 0.02, (1000, 3)))
    pool = Pool(points, peak(points), (one_side,), one_side(points), periodic=[0])
    for _ in range(4):
        pool = pool.grown(peak, 1000, rng)
    assert pool.log_evidence == pytest.approx(0, abs=0.06)
    assert softmax(pool.log_weights)[pool.points[:, 0] > 0.5].sum() == pytest.approx(0.5, abs=0.04)
