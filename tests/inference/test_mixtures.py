"""Importance samples from mixtures, on peaks whose evidence and shares are known."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import norm

from phenomcal.inference.samplers.emulator import Emulator, Evaluations
from phenomcal.inference.samplers.mixtures import DrawSource, Mixture
from phenomcal.inference.samplers.pool import Pool
from phenomcal.likelihood.weights import effective_count, flattening, picked_for_fit


def cube(periodic=()):
    return SimpleNamespace(features=np.array, dimensions=3, periodic=list(periodic))


def next_source(pool, rng, thinned=True):
    picked = pool.points[picked_for_fit(logs := pool.log_weights, 3000, rng)]
    source = DrawSource(pool.cube, Mixture.fitted(picked, pool.cube.periodic, rng))
    seen = Evaluations(pool.features, pool.log_likelihoods, flattening(logs) * logs)
    return source.thinned_by(Emulator.fitted([seen], 2000, rng), 0.85, rng) if thinned else source


def two_peaks(points):
    """Seven tenths of the evidence lie in a thin bent ridge, at x > 0.5."""
    x, y, z = points.T
    wide = norm.logpdf(points, 0.25, 0.06).sum(axis=1)
    ridge = norm.logpdf([x - 0.75, y - 0.5 - 8 * (x - 0.75) ** 2, z - x], 0, [[0.04], [0.004], [0.01]])
    return np.logaddexp(np.log(0.3) + wide, np.log(0.7) + ridge.sum(axis=0))


@pytest.mark.parametrize("seed", range(3))
def test_a_ridge_that_the_first_points_hardly_touch_gets_its_share(seed):
    pool = Pool.empty(cube()).grown(two_peaks, DrawSource(cube()), 10_000, rng := np.random.default_rng(seed))
    assert pool.effective < 20
    for _ in range(8):
        pool = pool.grown(two_peaks, next_source(pool, rng), 2000, rng)
    found = pool.estimate
    assert found.effective > 2000
    assert logsumexp(found.log_weights) == pytest.approx(0, abs=0.05)
    assert softmax(found.log_weights)[pool.points[:, 0] > 0.5].sum() == pytest.approx(0.7, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_a_peak_is_followed_across_the_ends_of_a_periodic_axis(seed):
    """The peak is centred where the ends meet, and the first points lie on one side alone."""

    def peak(points):
        return norm.logpdf((points - [0, 0.5, 0.5] + 0.5) % 1, 0.5, 0.02).sum(axis=1)

    points = abs((rng := np.random.default_rng(seed)).normal([0, 0.5, 0.5], 0.02, (1000, 3)))
    pool = Pool.empty(cube([0])).grown(
        peak, DrawSource(cube([0]), Mixture.fitted(points, [0], rng)), 1000, rng
    )
    for _ in range(4):
        pool = pool.grown(peak, next_source(pool, rng, thinned=False), 1000, rng)
    assert logsumexp(logs := pool.estimate.log_weights) == pytest.approx(0, abs=0.06)
    assert softmax(logs)[pool.points[:, 0] > 0.5].sum() == pytest.approx(0.5, abs=0.04)


def gaussian(points, centre=0.5):
    return norm.logpdf(points, centre, 0.07).sum(axis=1)


@pytest.mark.parametrize("taught", [0.5, 0.56], ids=["a right emulator", "a wrong one"])
def test_a_sources_density_is_that_of_its_draws_whatever_its_emulator_has_learnt(taught):
    rng = np.random.default_rng(1)
    pool = Pool.empty(cube()).grown(lambda points: gaussian(points, taught), DrawSource(cube()), 8000, rng)
    plain, thinned = (next_source(pool, rng, each) for each in (False, True))
    shares = []
    for source in (plain, thinned):
        points = source.draw(20_000, rng)
        logs = gaussian(points) - source.log_density(points, points)
        assert logsumexp(logs) - np.log(20_000) == pytest.approx(0, abs=0.04)
        np.testing.assert_allclose(softmax(logs) @ points, 0.5, atol=0.004)
        shares.append(effective_count(logs) / len(points))
    assert taught != 0.5 or shares[1] > max(0.85, 1.2 * shares[0])


def test_rounds_that_lacked_a_peak_hardly_count_once_it_is_found():
    def both(points):
        return logsumexp(
            [norm.logpdf(points, centre, 0.01).sum(axis=1) for centre in (0.2, 0.8)], axis=0, b=0.5
        )

    rng, pool = np.random.default_rng(1), Pool.empty(cube())
    for centres in [(0.2,)] * 5 + [(0.2, 0.8)]:
        points = np.vstack([rng.normal(centre, 0.01, (1000, 3)) for centre in centres])
        pool = pool.grown(both, DrawSource(cube(), Mixture.fitted(points, [], rng, 2)), 2000, rng)
    assert logsumexp(logs := pool.estimate.log_weights) == pytest.approx(0, abs=0.05)
    assert softmax(logs)[pool.points[:, 0] > 0.5].sum() == pytest.approx(0.5, abs=0.04)
    assert pool.estimate.effective < 2000
