"""The sampled parameters as the columns of a position: their priors, and the blocks that move together."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from bilby.core.prior import Cosine, Gaussian, Prior, Sine, Uniform
from bilby.gw.prior import AlignedSpin, UniformInComponentsChirpMass, UniformInComponentsMassRatio

from phenomcal.likelihood.batches import Point
from phenomcal.waveform.precision import jax, jnp

SKY, ORIENTATION, SHEARED, BINARY, OTHER, NORMAL = range(6)
"""Blocks, in the order of their columns. The first two are the angles, and the rest the intrinsic parameters.

A loud signal fixes each `SHEARED` parameter once the later columns are given. A size with a normal prior
is in `NORMAL`, and a parameter that `BLOCKS` does not name is in `OTHER`.
"""
BLOCKS = {"ra": SKY, "dec": SKY, "theta_jn": ORIENTATION, "psi": ORIENTATION}
BLOCKS |= {"chirp_mass": SHEARED, "chi_1": SHEARED, "mass_ratio": BINARY, "chi_2": BINARY}
"""A new sampled parameter is a row here, and a prior in `data.priors`."""


class Coordinate(NamedTuple):
    """How parameters with one class of prior are sampled."""

    log_density: Callable[[jax.Array, jax.Array], Any] = lambda x, high: 0.0
    """ln of the prior density up to a constant, from the coordinate and its upper bound."""
    function: str = ""
    """If it is not the parameter itself, the coordinate is this function of it: "sin" or "cos"."""


COORDINATES = {
    Uniform: Coordinate(),
    Cosine: Coordinate(function="sin"),
    Sine: Coordinate(function="cos"),
    Gaussian: Coordinate(lambda x, _: -0.5 * x**2),
    UniformInComponentsChirpMass: Coordinate(lambda x, _: jnp.log(x)),
    UniformInComponentsMassRatio: Coordinate(lambda q, _: 0.4 * jnp.log1p(q) - 1.2 * jnp.log(q)),
    AlignedSpin: Coordinate(lambda chi, largest: jnp.log(jnp.log(largest / abs(chi)))),
}
"""Each class of prior's coordinate. A Gaussian must be a unit one, and a spin's magnitude uniform."""
_ANGLES = {"dec": Cosine, "theta_jn": Sine}


class Axis(NamedTuple):
    name: str
    coordinate: Coordinate
    block: int
    period: float = 0.0

    @property
    def key(self) -> str:
        """The coordinate's name in a `Point`."""
        return f"{self.coordinate.function}_{self.name}".lstrip("_")

    def forward(self, values: Any) -> np.ndarray:
        values = np.asarray(values, float)
        return getattr(np, self.coordinate.function)(values) if self.coordinate.function else values

    def back(self, values: np.ndarray) -> np.ndarray:
        return getattr(np, f"arc{self.coordinate.function}")(values) if self.coordinate.function else values


def _axis(name: str, prior: Prior, period: float | None) -> Axis:
    kinds = [_ANGLES.get(name, Uniform)] if prior.is_fixed else type(prior).__mro__
    kind = next(kind for kind in kinds if kind in COORDINATES)
    period = period or (prior.width if prior.boundary == "periodic" else 0.0)
    return Axis(name, COORDINATES[kind], BLOCKS.get(name, NORMAL if kind is Gaussian else OTHER), period)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Space:
    """A position is a vector with one coordinate for each of `axes`."""

    axes: tuple[Axis, ...] = field(metadata={"static": True})
    bounds: np.ndarray
    """(low and high, axis)"""
    fixed: dict[str, Any]
    """The coordinates that are not sampled, as in a `Point`."""

    @classmethod
    def of(cls, priors: Mapping[str, Prior], periods: Mapping[str, float] = {}) -> Self:
        """Return the space of `priors`. `periods` are the likelihood's, where shorter than the priors'."""
        every = [_axis(name, prior, periods.get(name)) for name, prior in priors.items()]
        fixed = {a.key: a.forward(priors[a.name].peak) for a in every if priors[a.name].is_fixed}
        axes = sorted((axis for axis in every if axis.key not in fixed), key=lambda axis: axis.block)
        bounds = [axis.forward([priors[axis.name].minimum, priors[axis.name].maximum]) for axis in axes]
        return cls(tuple(axes), np.sort(bounds).T, fixed)

    def columns(self, *blocks: int) -> list[int]:
        return [column for column, axis in enumerate(self.axes) if axis.block in blocks]

    @property
    def angles(self) -> int:
        """How many of the first columns are angles."""
        return len(self.columns(SKY, ORIENTATION))

    def position(self, parameters: Any) -> np.ndarray:
        """Return the position of bilby's parameters, which may be numbers or columns."""
        return np.array([axis.forward(parameters[axis.name]) for axis in self.axes]).T

    def parameters(self, positions: np.ndarray) -> pd.DataFrame:
        """The inverse of `position`, for rows."""
        return pd.DataFrame({axis.name: axis.back(x) for axis, x in zip(self.axes, positions.T, strict=True)})

    def point(self, x: Any) -> Point:
        """Return the `Point` that a likelihood takes, from one position or rows of positions."""
        fixed = {key: value + 0 * x[..., 0] for key, value in self.fixed.items()}
        return fixed | {axis.key: x[..., column] for column, axis in enumerate(self.axes)}

    def points(self, parameters: Any) -> Point:
        """Return the `Point` of bilby's parameters."""
        return self.point(self.position(parameters))

    def log_prior(self, x: jax.Array) -> jax.Array:
        """Return ln of the prior density, up to a constant."""
        (low, high), axes = self.bounds, enumerate(self.axes)
        density = sum(axis.coordinate.log_density(x[..., column], high[column]) for column, axis in axes)
        return jnp.where(((low <= x) & (x <= high)).all(axis=-1), density, -jnp.inf)
