"""The fast likelihood integrated over every extrinsic parameter, for a sampler of masses and spins alone.

Once a waveform's own time and phase are taken out, where it comes from hardly depends on its masses. So
directions, orientations and arrival times are sampled once, for the fiducial waveform and with its
likelihood softened, and serve every other waveform as importance samples. That holds at any SNR.
"""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from phenomcal.likelihood.batches import Point, in_batches
from phenomcal.likelihood.distance import DistanceTable
from phenomcal.likelihood.fast import TRUSTED_DEPHASING, FastLikelihood, Ratio
from phenomcal.waveform.precision import jax, jnp

SOFTENING = 0.3
"""The share of SNR² that the softened likelihood leaves out."""
ARRIVAL, FURTHEST_ARRIVAL = "arrival", 0.04
"""The seconds from the fiducial time to the arrival at the loudest detector, and their limit."""


def _seen_from(fast: FastLikelihood, direction: Point) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`FastLikelihood.rows`, each detector's squared factor, and the loudest one's delay."""
    factors, delays = fast.network.response(direction)
    lead = delays @ fast.loudest
    return fast.rows(factors, direction[ARRIVAL] + delays - lead), factors.real**2 + factors.imag**2, lead


@jax.jit
def _all_seen(fast: FastLikelihood, directions: Point) -> tuple[jax.Array, jax.Array, jax.Array]:
    return jax.vmap(partial(_seen_from, fast))(directions)


class Softened(NamedTuple):
    """The fiducial waveform's likelihood in the angles and the arrival, made a little broader."""

    fast: FastLikelihood
    table: DistanceTable

    @property
    def periods(self) -> dict[str, float]:
        return self.fast.periods

    @classmethod
    def of(cls, fast: FastLikelihood) -> Self:
        return cls(fast, DistanceTable.of(fast.distance))

    def __call__(self, point: Point) -> jax.Array:
        rows, squares, _ = _seen_from(self.fast, point)
        match, norm = rows.sum(), squares @ self.fast.norms.sum(axis=1)
        power = match.real**2 + match.imag**2
        return self.table(power, norm) - SOFTENING * power / norm / 2

    def evaluate(self, points: Point) -> tuple[np.ndarray, None]:
        return in_batches(partial(_softened, self), points), None


@jax.jit
def _softened(likelihood: Softened, directions: Point) -> jax.Array:
    return jax.vmap(likelihood.__call__)(directions)


class Directions(NamedTuple):
    points: Point
    log_weights: np.ndarray
    """The prior over the density that they were drawn from."""

    @classmethod
    def of(cls, likelihood: Softened, points: Point, log_evidence: float) -> Self:
        """From samples of the softened likelihood, in a random order, and their evidence."""
        share = 2 * FURTHEST_ARRIVAL / float(likelihood.fast.window)
        return cls(points, log_evidence + np.log(share) - likelihood.evaluate(points)[0])

    def take(self, rows: slice | np.ndarray) -> dict[str, np.ndarray]:
        return {key: values[rows] for key, values in self.points.items()}


class Integral(NamedTuple):
    """The mean over some `Directions`."""

    table: DistanceTable
    matrix: jax.Array
    """(real and imaginary part of ⟨d|h⟩ for each direction, the same of the ratio at each node)"""
    norms: jax.Array
    """(direction, detector) and (detector, node), whose product gives ⟨h|h⟩."""
    squares: jax.Array
    log_weights: jax.Array
    penalty: jax.Array

    @classmethod
    def of(cls, fast: FastLikelihood, directions: Directions, count: int) -> Self:
        rows, squares, _ = in_batches(partial(_all_seen, fast), directions.take(slice(count)))
        matrix = np.block([[rows.real, -rows.imag], [rows.imag, rows.real]])
        arrays = (matrix, fast.norms, squares, directions.log_weights[:count] - np.log(count), fast.snr**2)
        return cls(DistanceTable.of(fast.distance), *map(jnp.asarray, arrays))

    def log_terms(self, ratio: Ratio) -> jax.Array:
        parts = jnp.concatenate([ratio.size * jnp.cos(ratio.residual), -ratio.size * jnp.sin(ratio.residual)])
        real, imaginary = jnp.split(self.matrix @ parts, 2)
        terms = self.table(real**2 + imaginary**2, self.squares @ (self.norms @ ratio.size**2))
        # Where the interpolation is not trusted the value is far too low to matter, and leads samplers back.
        excess = jnp.log(jnp.maximum(ratio.dephasing / TRUSTED_DEPHASING, 1))
        return terms + self.log_weights - self.penalty * excess


@jax.jit
def _ratios(fast: FastLikelihood, points: Point) -> Ratio:
    return jax.vmap(fast.ratio)(points)


@jax.jit
def _pick(integral: Integral, rows: tuple[Ratio, jax.Array]) -> tuple[jax.Array, jax.Array]:
    """ln L, and the direction at a given quantile of its terms."""
    terms = jax.vmap(integral.log_terms)(rows[0])
    largest = terms.max(axis=1, keepdims=True)
    cumulative = jnp.cumsum(jnp.exp(terms - largest), axis=1)
    below = (cumulative < rows[1][:, None] * cumulative[:, -1:]).sum(axis=1)
    return largest[:, 0] + jnp.log(cumulative[:, -1]), below


class CoherentLikelihood(NamedTuple):
    fast: FastLikelihood
    integral: Integral

    @property
    def periods(self) -> dict[str, float]:
        return {}

    @classmethod
    def of(cls, fast: FastLikelihood, directions: Directions, count: int) -> Self:
        """Over the first `count` directions."""
        return cls(fast, Integral.of(fast, directions, count))

    def __call__(self, point: Point) -> jax.Array:
        return jax.nn.logsumexp(self.integral.log_terms(self.fast.ratio(point)))

    def evaluate(self, points: Point) -> tuple[np.ndarray, Ratio]:
        ratios = in_batches(partial(_ratios, self.fast), points)
        return in_batches(partial(_pick, self.integral), (ratios, np.zeros(len(ratios.size))))[0], ratios

    def _products(self, ratios: Ratio, directions: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """⟨d|h⟩ and ⟨h|h⟩ at 1 Mpc and zero phase, and `geocent_time` less the fiducial time."""
        rows, squares, lead = in_batches(partial(_all_seen, self.fast), directions)
        size, residual, offset, slope, _ = map(np.asarray, ratios)
        match = (rows * size * np.exp(-1j * residual)).sum(axis=1) * np.exp(-1j * offset)
        norm = (squares * (size**2 @ np.asarray(self.fast.norms).T)).sum(axis=1)
        return match, norm, directions[ARRIVAL] - lead - slope / (2 * np.pi)

    def restored(
        self, points: Point, directions: Directions, rng: np.random.Generator
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """A draw of every extrinsic parameter for each row, and what all the directions add to its ln L."""
        (sampled, ratios), start = self.evaluate(points), self.fast.time
        whole = Integral.of(self.fast, directions, len(directions.log_weights))
        finer, picked = in_batches(partial(_pick, whole), (ratios, rng.random(len(sampled))))
        chosen = directions.take(picked)

        # A GPS time is rounded to 0.2 µs, which a loud signal notices.
        delay = self._products(ratios, chosen)[2]
        chosen[ARRIVAL] += ((start + delay) - start) - delay
        match, norm, _ = self._products(ratios, chosen)
        angles = {"ra": chosen["ra"], "dec": np.arcsin(chosen["sin_dec"])}
        angles |= {
            "theta_jn": np.arccos(chosen["cos_theta_jn"]),
            "psi": chosen["psi"],
            "geocent_time": start + delay,
        }
        return angles | self.fast.distance.restored(match, norm, rng), finer - sampled
