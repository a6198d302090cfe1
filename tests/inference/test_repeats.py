"""Random weights are averaged until they are even enough, and the samples stay exact."""

import numpy as np
import pandas as pd
import pytest

from phenomcal.inference import repeats
from phenomcal.inference.samples import Samples

COUNT = 20_000
STOCK = Samples.independent(pd.DataFrame({"x": np.random.default_rng(0).normal(size=COUNT)}))


def carried(slope_x, slope_y, wanted=0.25):
    """To a density that moves the two normals' means to these slopes. `y` is drawn anew each time."""
    calls = []

    def draw(n):
        calls.append(n)
        y = np.random.default_rng(n + 1).normal(size=COUNT)
        return STOCK.assign(y=y).reweighted(slope_x * STOCK.rows["x"].to_numpy() + slope_y * y)

    return repeats.averaged(draw, wanted, np.random.default_rng(9)), calls


def test_noisy_weights_are_averaged_and_keep_the_distribution_and_the_evidence():
    found, calls = carried(0.3, 1.3)
    assert calls == [0, 1]
    assert found.efficiency > 0.25
    assert found.fewest_effective == pytest.approx(COUNT * found.efficiency)
    assert (found.weights @ found.rows).tolist() == pytest.approx([0.3, 1.3], abs=0.05)
    assert found.log_evidence == pytest.approx((0.3**2 + 1.3**2) / 2, abs=0.04)
    pd.testing.assert_series_equal(found.rows["x"], STOCK.rows["x"])


def test_a_draw_may_have_further_columns_and_another_order_of_them():
    def draw(n):
        rows = STOCK.rows.assign(repeat=n, y=7.0)[["repeat", "y", "x"] if n else ["x", "y"]]
        return Samples.independent(rows).reweighted(np.where(np.arange(COUNT) % 10 == n, 0, -np.inf))

    found = repeats.averaged(draw, 0.9, np.random.default_rng(0))
    assert found.efficiency > 0.3
    pd.testing.assert_frame_equal(found.rows, STOCK.rows.assign(y=7.0))


def test_every_draw_counts_alike():
    def draw(n):
        logs = np.where(np.arange(COUNT) % 10 == n, np.log(n + 1), -np.inf)
        return STOCK.assign(y=np.full(COUNT, n)).reweighted(logs)

    found = repeats.averaged(draw, 0.9, np.random.default_rng(0))
    assert np.bincount(found.rows["y"], found.weights) == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert np.exp(found.log_evidence) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("slopes", "draws"), [((0.3, 0.3), 1), ((1.4, 0), 2), ((4, 0), 1)], ids=["even", "uneven", "hopeless"]
)
def test_no_draw_is_repeated_where_that_cannot_help(slopes, draws):
    assert len(carried(*slopes)[1]) == draws
