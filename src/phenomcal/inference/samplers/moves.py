"""Metropolis proposals that are shaped by the population of particles.

A loud signal confines the masses and spins to a thin, curved sheet. Subtracting from each sheared
parameter its polynomial fit in the later ones flattens it. That shear has unit Jacobian, so a proposal
that is valid in the flattened coordinates is valid in the original ones.
"""

from collections.abc import Iterable
from itertools import combinations_with_replacement
from math import prod
from typing import NamedTuple, Self

import numpy as np

from phenomcal.inference.space import BINARY, NORMAL, ORIENTATION, OTHER, SHEARED, SKY, Space
from phenomcal.waveform.precision import jax, jnp

_DEGREE = 4


def _features(space: Space, standardised: jax.Array, target: int) -> list[jax.Array]:
    """Monomials in the parameters that follow `target`. The normals enter only linearly."""
    broad = [standardised[..., column] for column in space.columns(SHEARED, BINARY, OTHER) if column > target]
    one = jnp.ones_like(standardised[..., target])
    monomials = [prod(factors) for factors in combinations_with_replacement([one, *broad], _DEGREE)]
    normals = [standardised[..., column] for column in space.columns(NORMAL)]
    return [*monomials, *(normal * factor for normal in normals for factor in (one, *broad))]  # type: ignore[list-item]


class Shear(NamedTuple):
    space: Space
    centre: jax.Array
    scale: jax.Array
    fits: dict[int, jax.Array]

    @classmethod
    def fit(cls, space: Space, x: jax.Array) -> Self:
        centre, scale = x.mean(axis=0), x.std(axis=0) + 1e-300
        fits = {}
        for target in space.columns(SHEARED):
            features = jnp.stack(_features(space, (x - centre) / scale, target), axis=1)
            gram = features.T @ features
            # A slight ridge, as neighbouring monomials are nearly collinear. It affects efficiency alone.
            fits[target] = jnp.linalg.solve(
                gram + 1e-10 * jnp.diag(gram.diagonal()), features.T @ x[:, target]
            )
        return cls(space, centre, scale, fits)

    def _shifted(self, x: jax.Array, targets: Iterable[int], sign: int) -> jax.Array:
        for target in targets:
            features = _features(self.space, (x - self.centre) / self.scale, target)
            fitted = sum(c * feature for c, feature in zip(self.fits[target], features, strict=True))
            x = x + sign * jnp.asarray(fitted)[..., None] * (np.arange(x.shape[-1]) == target)
        return x

    def flatten(self, x: jax.Array) -> jax.Array:
        return self._shifted(x, self.fits, -1)

    def restore(self, y: jax.Array) -> jax.Array:
        return self._shifted(y, reversed(self.fits), 1)


class Moves(NamedTuple):
    """Proposals in flattened coordinates y. Steps take turns among the kinds below."""

    space: Space
    population: jax.Array
    mean: jax.Array
    cholesky: jax.Array
    whitening: jax.Array
    """The matrix that whitens the intrinsic parameters. `mean` and `cholesky` are theirs too."""

    @classmethod
    def fit(cls, space: Space, y: jax.Array) -> Self:
        intrinsic = y[:, space.angles :]
        cholesky = jnp.linalg.cholesky(jnp.atleast_2d(jnp.cov(intrinsic.T)))
        return cls(space, y, intrinsic.mean(axis=0), cholesky, jnp.linalg.inv(cholesky))

    def log_gaussian(self, y: jax.Array) -> jax.Array:
        return -0.5 * (((y[..., self.space.angles :] - self.mean) @ self.whitening.T) ** 2).sum(axis=-1)

    def crank_nicolson(self, key: jax.Array, y: jax.Array) -> jax.Array:
        """Propose intrinsic parameters on the way to a fresh draw, reversibly under `log_gaussian`."""
        size_key, noise_key = jax.random.split(key)
        size = jnp.minimum(0.2 * 10 ** jax.random.uniform(size_key, (len(y), 1)), 1)
        angles, intrinsic = jnp.split(y, [self.space.angles], axis=1)
        noise = jax.random.normal(noise_key, intrinsic.shape) @ self.cholesky.T
        moved = self.mean + jnp.sqrt(1 - size**2) * (intrinsic - self.mean) + size * noise
        return jnp.concatenate([angles, moved], axis=1)

    def differential(self, key: jax.Array, y: jax.Array, block: jax.Array) -> jax.Array:
        """Propose to move a block of parameters by a multiple of the gap between two particles.

        The proposal is symmetric. A fifth of the steps take the whole gap, to carry particles between modes.
        """
        first, second, size = jax.random.uniform(key, (3, len(y)))
        gap = self.population[(first * len(y)).astype(int)] - self.population[(second * len(y)).astype(int)]
        periods = np.array([axis.period for axis in self.space.axes])
        inverse = np.divide(1, periods, where=periods > 0, out=np.zeros_like(periods))
        gap -= periods * jnp.round(gap * inverse)
        moved = y + jnp.minimum(0.1 * 18**size, 1)[:, None] * block * gap
        return moved - block * periods * jnp.floor(moved * inverse)


def schedule(space: Space) -> np.ndarray:
    """Return the columns that each step of a cycle moves. A row of zeros stands for `crank_nicolson`."""
    nothing, binary, sky, orientation = (
        np.isin([axis.block for axis in space.axes], blocks)
        for blocks in ((), (SHEARED, BINARY) if space.columns(BINARY) else (SHEARED, OTHER), SKY, ORIENTATION)
    )
    angles = [block for block in (sky, orientation, sky | orientation if sky.any() else sky) if block.any()]
    return np.array([nothing, binary, nothing, *angles], float)
