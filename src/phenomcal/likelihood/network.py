"""The detectors' response in JAX, from bilby's geometry (Anderson et al. 2001, App. B)."""

from typing import Any, NamedTuple, Self

import numpy as np
from bilby.core.utils import speed_of_light
from bilby_cython.time import greenwich_mean_sidereal_time

from phenomcal.likelihood.batches import Point
from phenomcal.waveform.precision import jax, jnp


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

    def response(self, point: Point) -> tuple[jax.Array, jax.Array]:
        """Each detector's complex factor on the face-on strain, and its delay from the geocentre."""
        ra, sin_dec, cos_theta_jn, psi = (point[key] for key in ("ra", "sin_dec", "cos_theta_jn", "psi"))
        cos_dec, longitude = jnp.sqrt(1 - sin_dec**2), ra - self.sidereal_time
        cosine, sine = jnp.cos(longitude), jnp.sin(longitude)
        towards = jnp.stack([cos_dec * cosine, cos_dec * sine, sin_dec])
        south = jnp.stack([sin_dec * cosine, sin_dec * sine, -cos_dec])
        east = jnp.stack([-sine, cosine, 0 * sine])
        tensors = self.tensors.reshape(-1, 9)
        plus = tensors @ (jnp.outer(east, east) - jnp.outer(south, south)).ravel()
        cross = tensors @ (2 * jnp.outer(east, south)).ravel()
        turn_cosine, turn_sine = jnp.cos(2 * psi), jnp.sin(2 * psi)
        plus, cross = plus * turn_cosine + cross * turn_sine, cross * turn_cosine - plus * turn_sine
        return jax.lax.complex(
            plus * (1 + cos_theta_jn**2) / 2, -cross * cos_theta_jn
        ), -self.vertices @ towards
