"""Summary data, against plain sums."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.likelihood.summary import Grid
from phenomcal.waveform.interpolation import local_nodes


@given(st.integers(4, 50), st.integers(0, 2**31))
def test_the_delayed_sums_are_the_sums_of_delayed_values(nodes, seed):
    grid = Grid.of(frequencies := np.arange(20, 200, 0.5), local_nodes, nodes)
    values = np.random.default_rng(seed).standard_normal((2, len(frequencies), 2)) @ [1, 1j]
    turns = np.exp(-2j * np.pi * np.outer(np.linspace(-0.05, 0.05, 10, endpoint=False), frequencies))
    plain = grid.sums(values[:, None] * turns)
    np.testing.assert_allclose(grid.delayed_sums(values, 0.05, 10), plain, atol=1e-9)
