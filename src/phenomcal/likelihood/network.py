"""The detectors' response in JAX, from bilby's geometry (Anderson et al. 2001, App. B)."""

from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
from bilby.core.utils import speed_of_light
from bilby_cython.time import greenwich_mean_sidereal_time

from phenomcal.likelihood.batches import Point
from phenomcal.waveform.precision import jax, jnp


def _sky_axes(longitude: Any, sin_dec: Any, xp: ModuleType) -> tuple[Any, Any, Any]:
    """The unit vectors towards a source, and south and east from it."""
    cos_dec, cosine, sine = xp.sqrt(1 - sin_dec**2), xp.cos(longitude), xp.sin(longitude)
    towards = xp.stack([cos_dec * cosine, cos_dec * sine, sin_dec])
    south = xp.stack([sin_dec * cosine, sin_dec * sine, -cos_dec])
    return towards, south, xp.stack([-sine, cosine, 0 * sine])


def _rotated(points: Point, rotation: np.ndarray, before: float, after: float) -> Point:
    """Columns of angles in another frame. `before` and `after` are the two frames' sidereal times."""
    towards, _, east = (rotation @ each for each in _sky_axes(points["ra"] - before, points["sin_dec"], np))
    longitude = np.arctan2(towards[1], towards[0])
    _, new_south, new_east = _sky_axes(longitude, towards[2], np)
    psi = points["psi"] + np.arctan2((east * new_south).sum(axis=0), (east * new_east).sum(axis=0))
    return {**points, "ra": (longitude + after) % (2 * np.pi), "sin_dec": towards[2], "psi": psi % np.pi}


class Baseline(NamedTuple):
    """A frame whose pole lies along the line between two detectors.

    Arrival times confine a source to a ring about that line, which is then one of constant `dec`.
    """

    rotation: np.ndarray
    sidereal_time: float

    def into(self, points: Point) -> Point:
        return _rotated(points, self.rotation, self.sidereal_time, 0)

    def out_of(self, points: Point) -> Point:
        return _rotated(points, self.rotation.T, 0, self.sidereal_time)


class Network(NamedTuple):
    tensors: jax.Array
    vertices: jax.Array
    """In light seconds."""
    sidereal_time: jax.Array

    @classmethod
    def of(cls, interferometers: Any, gps_time: float) -> Self:
        return cls(
            jnp.asarray(np.array([site.geometry.detector_tensor for site in interferometers])),
            jnp.asarray(np.array([site.geometry.vertex for site in interferometers]) / speed_of_light),
            jnp.asarray(greenwich_mean_sidereal_time(gps_time) % (2 * np.pi)),
        )

    def along(self, first: int, second: int) -> tuple[Self, Baseline]:
        """The same network in the frame of the line between two detectors, and that frame."""
        tensors, vertices, sidereal_time = map(np.asarray, self)
        rotation = np.linalg.svd((vertices[first] - vertices[second])[None])[2][::-1]
        rotation = rotation * np.linalg.det(rotation)
        turned = rotation @ tensors @ rotation.T, vertices @ rotation.T, 0 * sidereal_time
        return type(self)(*map(jnp.asarray, turned)), Baseline(rotation, float(sidereal_time))

    def response(self, point: Point) -> tuple[jax.Array, jax.Array]:
        """Each detector's complex factor on the face-on strain, and its delay from the geocentre."""
        ra, sin_dec, cos_theta_jn, psi = (point[key] for key in ("ra", "sin_dec", "cos_theta_jn", "psi"))
        towards, south, east = _sky_axes(ra - self.sidereal_time, sin_dec, jnp)
        tensors = self.tensors.reshape(-1, 9)
        plus = tensors @ (jnp.outer(east, east) - jnp.outer(south, south)).ravel()
        cross = tensors @ (2 * jnp.outer(east, south)).ravel()
        turn_cosine, turn_sine = jnp.cos(2 * psi), jnp.sin(2 * psi)
        plus, cross = plus * turn_cosine + cross * turn_sine, cross * turn_cosine - plus * turn_sine
        factors = jax.lax.complex(plus * (1 + cos_theta_jn**2) / 2, -cross * cos_theta_jn)
        return factors, -self.vertices @ towards
