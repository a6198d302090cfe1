"""The likelihood's integral over phase and distance, for a signal of matched-filter SNR well above 1."""

from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from phenomcal.likelihood.batches import in_batches
from phenomcal.waveform.precision import jax, jnp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class DistancePrior(NamedTuple):
    """`snr` below is the matched-filter SNR, and `reach` the optimal SNR at 1 Mpc."""

    nearest: jax.Array
    furthest: jax.Array
    per_volume: jax.Array
    """p(D) / D² at evenly spaced distances; it is nearly constant."""

    @classmethod
    def of(cls, prior: Any) -> Self:
        distances = np.linspace(prior.minimum, prior.maximum, 256)
        return cls(*map(jnp.asarray, (distances[0], distances[-1], prior.prob(distances) / distances**2)))

    def _terms(
        self, snr: jax.Array, reach: jax.Array, nodes: np.ndarray
    ) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Distances at `nodes` across the peak; the integrand there, over e^scale; and that scale."""
        quietest, loudest = reach / self.furthest, reach / self.nearest
        centre = jnp.clip(snr, quietest, loudest)
        half_width = 4.5 / (1 + abs(snr - centre) / 2)  # a peak cut off by the prior falls faster
        low, high = jnp.maximum(centre - half_width, quietest), jnp.minimum(centre + half_width, loudest)
        optimal = (high + low) / 2 + (high - low) / 2 * nodes
        distance = reach / optimal

        position = (distance - self.nearest) / (self.furthest - self.nearest) * (len(self.per_volume) - 1)
        index = jnp.clip(position.astype(int), 0, len(self.per_volume) - 2)
        below, above = self.per_volume[index], self.per_volume[index + 1]
        prior = (below + (position - index) * (above - below)) * distance**3 / optimal * (high - low) / 2

        x = snr * optimal
        scaled_i0 = jax.lax.rsqrt(2 * np.pi * x + 1) * (
            1 + 0.2 / (x + 1)
        )  # e^(−x) I0(x), to 2e-4 above x = 30
        gaussian = jnp.exp(((centre - snr) ** 2 - (optimal - snr) ** 2) / 2)
        return distance, prior * scaled_i0 * gaussian, centre * (snr - centre / 2)

    def log_marginal(self, snr: jax.Array, reach: jax.Array) -> jax.Array:
        _, terms, scale = self._terms(snr, reach, _NODES)
        return scale + jnp.log(terms @ _WEIGHTS)

    def quantile(self, snr: jax.Array, reach: jax.Array, probability: jax.Array) -> jax.Array:
        """The distance that the source lies beyond with this posterior probability."""
        distance, terms, _ = self._terms(snr, reach, np.linspace(-1, 1, 101))
        cumulative = jnp.cumsum(terms) - (terms + terms[0]) / 2
        return jnp.interp(probability * cumulative[-1], cumulative, distance)

    def restored(
        self, match: np.ndarray, norm: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """A draw of distance and phase for each row, from ⟨d|h⟩ and ⟨h|h⟩ at 1 Mpc and zero phase."""
        snr, reach = abs(match) / np.sqrt(norm), np.sqrt(norm)
        distance = in_batches(partial(_quantiles, self), (snr, reach, rng.random(len(snr))))
        turn = rng.vonmises(0, abs(match) / distance)
        return {
            "luminosity_distance": distance,
            "phase": ((turn - np.angle(match)) / 2 + np.pi * rng.integers(2, size=len(snr))) % (2 * np.pi),
            "network_matched_filter_snr": snr,
            "network_optimal_snr": reach / distance,
            "log_likelihood": abs(match) * np.cos(turn) / distance - norm / (2 * distance**2),
        }


@jax.jit
def _quantiles(prior: DistancePrior, rows: tuple[jax.Array, jax.Array, jax.Array]) -> jax.Array:
    return jax.vmap(prior.quantile)(*rows)


@jax.jit
def _tabulate(prior: DistancePrior, snrs: jax.Array, distances: jax.Array) -> jax.Array:
    def less_peak(snr: jax.Array, distance: jax.Array) -> jax.Array:
        return prior.log_marginal(snr, snr * distance) - snr**2 / 2

    return jax.vmap(jax.vmap(less_peak, (None, 0)), (0, None))(snrs, distances)


class DistanceTable(NamedTuple):
    """`DistancePrior.log_marginal`, interpolated in ln SNR and in ln of the best-fitting distance."""

    values: jax.Array
    first: jax.Array
    step: jax.Array

    @classmethod
    def of(cls, prior: DistancePrior) -> Self:
        snrs, distances = np.geomspace(3, 5000, 64), np.geomspace(prior.nearest / 3, prior.furthest * 3, 1024)
        first, second = np.log([snrs[:2], distances[:2]]).T
        return cls(_tabulate(prior, snrs, distances), jnp.asarray(first), jnp.asarray(second - first))

    def __call__(self, power: jax.Array, norm: jax.Array) -> jax.Array:
        """From |⟨d|h⟩|² and ⟨h|h⟩ at 1 Mpc."""
        squared = power / norm
        logs = jnp.log(squared) / 2, jnp.log(norm / squared) / 2
        places = [(logs[axis] - self.first[axis]) / self.step[axis] for axis in (0, 1)]
        return squared / 2 + jax.scipy.ndimage.map_coordinates(self.values, places, order=1, mode="nearest")
