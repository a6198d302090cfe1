"""The training likelihood on a few frequencies and times for each waveform.

Divide out the best fit, and the part of δφ that is a time and a phase. What is left is smooth, so it is
interpolated from Chebyshev nodes, and the data are summed against each interpolant once, at each of a few
times around the peak.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from phenomcal.paper.training.best_fit import BestFit
from phenomcal.paper.training.data import TrainingData
from phenomcal.paper.training.direct_likelihood import time_resolution
from phenomcal.waveform.interpolation import chebyshev_nodes
from phenomcal.waveform.precision import jax, jnp

NODES = 16
BLOCK = 94
"""How many waveforms are evaluated at once: few enough that the chains' arrays stay in the CPU's cache."""

# The trapezoid rule in s, for t = 8 sinh(s/8) peak widths: it is fine at the centre, yet reaches the
# shoulders that the peak grows at an SNR of 5.
_S = np.arange(-12.0, 13.0)
_TIMES, _STEPS = 8 * np.sinh(_S / 8), np.cosh(_S / 8)


def _cosine_and_sine(angle: jax.Array) -> jax.Array:
    """The cosines and then the sines, to 1e-14, by series. XLA's own take one number at a time."""
    eighth = (angle - 2 * np.pi * jnp.round(angle / (2 * np.pi))) / 8
    cosine, sine = (
        jnp.asarray(sum((-1) ** n / math.factorial(2 * n + odd) * eighth ** (2 * n + odd) for n in range(7)))
        for odd in (0, 1)
    )
    for _ in range(3):
        cosine, sine = (cosine - sine) * (cosine + sine), 2 * sine * cosine
    return jnp.concatenate([cosine, sine])


def _term_and_gradient(row: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    """One waveform's ln ∫ I0 dt, and its gradient in the amplitudes."""
    amplitudes, shapes, sums, steps, elsewhere = row
    rotation = _cosine_and_sine((amplitudes[:, None] * shapes).sum(axis=0))
    real, imaginary = jnp.split(rotation @ sums, 2)
    x = jnp.sqrt(jnp.maximum(real**2 + imaginary**2, 4.0))
    peak, u = jax.lax.stop_gradient(x.max()), 1 / x
    # The asymptotic series of I0 and I1 are good to 1e-5 above x = 10, and smaller x has no weight.
    leading = steps * jnp.exp(x - peak) * jnp.sqrt(u / (2 * np.pi))
    series, slope = 1 + (1 / 8 + (9 / 128 + 75 / 1024 * u) * u) * u, 1 / 8 + (9 / 64 + 225 / 1024 * u) * u
    integral = (leading * series).sum() + elsewhere * jnp.exp(-peak)
    weights = leading * (series * (1 - u / 2) - slope * u**2) * u * (x > 2) / integral
    by_cosine, by_sine = jnp.split(sums @ jnp.concatenate([weights * real, weights * imaginary]), 2)
    cosine, sine = jnp.split(rotation, 2)
    return peak + jnp.log(integral), (shapes * (by_sine * cosine - by_cosine * sine)).sum(axis=1)


@jax.custom_jvp
def _terms(amplitudes: jax.Array, arrays: tuple[jax.Array, ...]) -> jax.Array:
    return _terms_and_change((amplitudes, arrays), (amplitudes, None))[0]


def _terms_and_change(values: tuple, changes: tuple) -> tuple[jax.Array, jax.Array]:
    """The terms and their derivative, in one pass. A backward pass would fetch every array again."""
    terms, gradients = jax.lax.map(_term_and_gradient, (values[0], *values[1]), batch_size=BLOCK)
    return terms, (gradients * changes[0]).sum(axis=1)


_terms.defjvp(_terms_and_change)


class CompressedLikelihood(NamedTuple):
    """Call it for ln L. The first axis of each array but `centre` runs over the waveforms."""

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
        return (_terms(amplitudes, (self.shapes, self.sums, self.steps, self.elsewhere)) - self.norms).sum()
