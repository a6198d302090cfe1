"""Summary data: sums over every frequency, taken once, from which any smooth factor's effect follows.

A smooth factor on a waveform is interpolated from a few nodes. Inner products are then linear in its values
there, with coefficients that are the data summed against each node's interpolant.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.signal import ZoomFFT
from scipy.sparse import csr_array

Placing = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]
"""From frequencies and a count to the nodes, and the matrix (frequency, node) that interpolates from them."""

_NODES_AT_ONCE = 16
"""How many nodes share a Fourier transform. For a long signal, all the nodes would take gigabytes."""


class Grid(NamedTuple):
    frequencies: np.ndarray
    nodes: np.ndarray
    interpolants: csr_array
    """(node, frequency)"""

    @classmethod
    def of(cls, frequencies: np.ndarray, placing: Placing, count: int) -> Self:
        nodes, interpolation = placing(frequencies, count)
        return cls(frequencies, nodes, csr_array(interpolation.T).astype(complex))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """`values` summed against each node's interpolant: the last axis goes from frequencies to nodes."""
        summed = self.interpolants @ values.reshape(-1, len(self.frequencies)).T
        return summed.T.reshape(*values.shape[:-1], -1)

    def delayed_sums(self, values: np.ndarray, longest: float, count: int) -> np.ndarray:
        """(row, delay, node): `sums` of each row, at `count` even delays from −`longest` to `longest`."""
        step, starts = np.diff(self.frequencies).mean(), range(0, len(self.nodes), _NODES_AT_ONCE)
        transform = ZoomFFT(len(self.frequencies), [-longest, longest], count, fs=1 / step)
        groups = (self.interpolants[start : start + _NODES_AT_ONCE].T.toarray() for start in starts)
        sums = np.concatenate([transform(values[:, :, None] * each, axis=1) for each in groups], axis=2)
        delays = np.linspace(-longest, longest, count, endpoint=False)
        return sums * np.exp(-2j * np.pi * self.frequencies[0] * delays)[:, None]


class Products(NamedTuple):
    """What each frequency, or each node, adds to the inner products of a waveform's parts hₘ."""

    data: np.ndarray
    """(part, ..., frequency): to ⟨d|hₘ⟩."""
    norms: np.ndarray
    """(part, part, ..., frequency): to ⟨hₙ|hₘ⟩."""

    @classmethod
    def of(cls, signals: np.ndarray, strain: np.ndarray, weights: np.ndarray) -> Self:
        """Each detector's products. `signals` are (part, detector, frequency), and `weights` 4 / (T S)."""
        weighted = signals * weights
        return cls(weighted * strain.conj(), weighted[:, None] * signals.conj())

    def of_network(self) -> Self:
        return type(self)(self.data.sum(axis=-2), self.norms.sum(axis=-2))

    def times(self, factors: np.ndarray) -> Self:
        """The products once the parts are multiplied by `factors`, of shape (part, frequency)."""
        return type(self)(self.data * factors, self.norms * (factors[:, None] * factors.conj()))

    def at_nodes(self, grid: Grid) -> Self:
        return type(self)(grid.sums(self.data), grid.sums(self.norms))
