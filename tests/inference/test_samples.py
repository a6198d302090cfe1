"""Importance weights, against closed forms for normal distributions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Cosine, DeltaFunction, Normal, PriorDict, Uniform
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.inference.samplers import smc
from phenomcal.inference.samples import Samples
from phenomcal.settings.engines import Fast
from phenomcal.waveform.precision import jnp

X = np.random.default_rng(1).standard_normal(40_000)
UNIT = Samples.independent(pd.DataFrame({"x": X}), log_evidence=3.0)


@given(st.floats(-1, 1))
def test_tilting_a_unit_normal_moves_its_mean_and_costs_what_it_should(shift):
    tilted = UNIT.reweighted(shift * X)
    assert tilted.log_evidence == pytest.approx(3 + shift**2 / 2, abs=0.03)
    assert tilted.effective["x"] == pytest.approx(len(X) * np.exp(-(shift**2)), rel=0.1)
    assert tilted.resampled(20_000, np.random.default_rng(2)).rows["x"].mean() == pytest.approx(
        shift, abs=0.04
    )


@given(st.floats(-1, 1), st.floats(-1, 1))
def test_two_steps_are_one(first, second):
    twice, once = UNIT.reweighted(first * X).reweighted(second * X), UNIT.reweighted((first + second) * X)
    np.testing.assert_allclose(twice.weights, once.weights, rtol=1e-9)
    assert (twice.log_evidence, twice.fewest_effective) == pytest.approx(
        (once.log_evidence, once.fewest_effective)
    )


def test_a_row_without_a_density_gets_no_weight_and_pooling_adds_the_counts():
    half = UNIT.reweighted(np.where(X > 0, 0, np.nan))
    assert half.fewest_effective == pytest.approx((X > 0).sum())
    assert half.resampled(999, np.random.default_rng(1)).rows["x"].min() > 0
    assert Samples.pooled([half, UNIT]).fewest_effective == pytest.approx((X > 0).sum() + len(X))


class Toy(NamedTuple):
    """It knows nothing of binaries."""

    centre: float

    @property
    def periods(self):
        return {}

    def __call__(self, point):
        squares = (point["radius"] - self.centre * point["gain"]) ** 2 + (point["sin_dec"] - 0.5) ** 2
        return -squares / (2 * 0.05**2) + point["z"]

    def evaluate(self, points):
        return np.asarray(self({key: jnp.asarray(values) for key, values in points.items()})), None


def test_the_engine_samples_parameters_that_it_has_never_heard_of():
    priors = PriorDict(
        {"z": Normal(0, 1), "radius": Uniform(0, 10), "dec": Cosine(), "gain": DeltaFunction(2.0)}
    )
    samples = smc.sample(Toy(1.5), priors, Fast(particles=1000, samples=4000), seed=1).samples
    rows = samples.rows.assign(dec=np.sin(samples.rows["dec"]))
    assert rows.mean().to_dict() == pytest.approx({"z": 1, "radius": 3, "dec": 0.5, "gain": 2}, rel=0.08)
    assert rows.std().to_dict() == pytest.approx({"z": 1, "radius": 0.05, "dec": 0.05, "gain": 0}, rel=0.1)
    assert samples.log_evidence == pytest.approx(0.5 + np.log(2 * np.pi * 0.05**2 / 20), abs=0.25)
    assert set(samples.effective.index) == {"z", "radius", "dec"}


def test_each_columns_effective_count_foretells_the_scatter_of_its_mean_between_seeds():
    """One column is each row's own, and half of the other's variance comes from 50 shared draws."""
    means, counts = [], []
    for rng in map(np.random.default_rng, range(150)):
        sources, (own, other) = rng.integers(50, size=1000), rng.standard_normal((2, 1000))
        table = pd.DataFrame({"own": own, "shared": (other + rng.standard_normal(50)[sources]) / 2**0.5})
        means.append(table.mean())
        counts.append(Samples.independent(table).effective_by_column(table, sources))
    claimed = (1 / pd.DataFrame(counts)).mean()
    assert pd.DataFrame(means).var().tolist() == pytest.approx(claimed.tolist(), rel=0.3)
    assert claimed["shared"] > 5 * claimed["own"]


def test_copies_of_draws_in_a_columns_tails_lower_its_count_alone():
    """The weights favour large |x|, and know nothing of y."""
    means, counts = [], []
    for rng in map(np.random.default_rng, range(150)):
        rows = pd.DataFrame({"x": 0.85 * rng.standard_normal(3000), "y": rng.standard_normal(3000)})
        drawn = Samples.independent(rows).assign(draw=np.arange(3000))
        samples = drawn.reweighted(rows["x"].to_numpy() ** 2 * (1 / 0.85**2 - 1) / 2).resampled(30_000, rng)
        means.append((table := samples.rows[["x", "y"]]).mean())
        counts.append(samples.effective_by_column(table, np.arange(30_000)))
    claimed = (1 / pd.DataFrame(counts)).mean()
    assert pd.DataFrame(means).var().tolist() == pytest.approx(claimed.tolist(), rel=0.3)
    assert claimed["x"] > 1.5 * claimed["y"]


def test_copies_that_share_a_source_are_not_counted_twice():
    rng = np.random.default_rng(1)
    twice = pd.DataFrame({"x": rng.standard_normal(500), "draw": range(500)}).loc[np.arange(1000) // 2]
    samples = replace(Samples.independent(twice), effective=pd.Series({"x": 500}))
    assert samples.effective_by_column(twice[["x"]], twice["draw"].to_numpy())["x"] == pytest.approx(
        500, abs=1
    )


def test_a_bayes_factors_stated_error_is_its_scatter_between_seeds():
    rng = np.random.default_rng(1)
    draws = (pd.DataFrame({"x": rng.standard_normal(500)}) for _ in range(200))
    runs = [Samples.independent(rows).reweighted(0.8 * rows["x"].to_numpy()) for rows in draws]
    stated = np.sqrt(np.mean([each.evidence_variance for each in runs]))
    assert stated == pytest.approx(np.std([each.log_evidence for each in runs]), rel=0.15)
