"""The training likelihood on a few frequencies and times for each waveform.

Divide out the best fit, and the part of δφ that is a time and a phase. What is left is smooth, so it is
interpolated from Chebyshev nodes, and the data are summed against each interpolant once, at each of a few
times around the peak.
"""

from typing import NamedTuple, Self

import numpy as np

from phenomcal.training.best_fit import BestFit
from phenomcal.training.data import TrainingData
from phenomcal.training.direct_likelihood import time_resolution
from phenomcal.waveform.interpolation import chebyshev_nodes
from phenomcal.waveform.precision import jax, jnp

NODES = 16

# The trapezoid rule in s, for t = 8 sinh(s/8) peak widths: it is fine at the centre, yet reaches the
# shoulders that the peak grows at an SNR of 5.
_S = np.arange(-12.0, 13.0)
_TIMES, _STEPS = 8 * np.sinh(_S / 8), np.cosh(_S / 8)


class CompressedLikelihood(NamedTuple):
    """Arrays whose first axis, but for `centre`'s, runs over waveforms."""

    centre: jax.Array
    functions: jax.Array
    """(waveform, term)"""
    shapes: jax.Array
    """(waveform, shape, node)"""
    sums: jax.Array
    """(waveform, cosine and sine at each node, real and imaginary part at each time), scaled by ρ²."""
    steps: jax.Array
    """(waveform, time), as fractions of the segment."""
    elsewhere: jax.Array
    """The fraction of the segment far from the peak, where I0 is 1."""
    norms: jax.Array
    """(‖h_train‖² + ‖h‖²) / 2"""

    @classmethod
    def of(cls, data: TrainingData, fit: BestFit) -> Self:
        rows = []
        for overlap, snr in zip(fit.overlaps, data.snrs, strict=True):
            nodes, interpolation = chebyshev_nodes(overlap.mf, NODES)
            width = time_resolution(overlap, snr)
            times, steps = width * _TIMES, width * _STEPS * (overlap.mf[1] - overlap.mf[0])
            if data.fixed_time:
                times, steps = np.zeros(1), np.ones(1)
            shifted = overlap.integrand[:, None] * np.exp(2j * np.pi * np.outer(overlap.mf, times))
            sums = snr**2 * overlap.norm_ratio * interpolation.T @ shifted
            rows.append(
                (
                    data.basis.functions(overlap.binary),
                    data.visible_shapes(overlap, nodes).T,
                    np.block([[sums.real, sums.imag], [-sums.imag, sums.real]]),
                    steps,
                    1 - steps.sum(),
                    snr**2 * (1 + overlap.norm_ratio**2) / 2,
                )
            )
        return cls(
            jnp.asarray(fit.mean), *(jnp.asarray(np.array(column)) for column in zip(*rows, strict=True))
        )

    def __call__(self, coefficients: jax.Array) -> jax.Array:
        """ln L, equal to `direct_log_likelihood`."""
        amplitudes = self.functions @ (coefficients - self.centre).reshape(-1, self.functions.shape[1]).T
        phases = jnp.einsum("ws,wsn->wn", amplitudes, self.shapes)
        rotation = jnp.concatenate([jnp.cos(phases), jnp.sin(phases)], axis=1)
        real, imaginary = jnp.split(jnp.einsum("wn,wnt->wt", rotation, self.sums), 2, axis=1)
        x = jnp.sqrt(jnp.maximum(real**2 + imaginary**2, 4.0))
        peak = jax.lax.stop_gradient(x.max(axis=1))
        # I0's asymptotic series is good to 1e-5 above x = 10, and smaller x has no weight.
        series = 1 + (1 / 8 + (9 / 128 + 75 / 1024 / x) / x) / x
        i0 = jnp.exp(x - peak[:, None]) * series * jax.lax.rsqrt(2 * np.pi * x)
        integral = (self.steps * i0).sum(axis=1) + self.elsewhere * jnp.exp(-peak)
        return (peak + jnp.log(integral) - self.norms).sum()
