"""What the batched models share: pieces that are short series in v = (Mf)^(1/3), and the joins between them.

Fractional powers of Mf would be nine tenths of the cost. So ripple is asked at fixed values of Mf, whose
powers the compiler works out once, and the series through those answers is summed at the frequencies wanted.
"""

from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from types import ModuleType

import numpy as np

from phenomcal.waveform.binary import MEGAPARSEC_SECONDS
from phenomcal.waveform.precision import jax, jnp

Velocity = float | np.ndarray | jax.Array
Piece = Callable[[Velocity], jax.Array]
"""An amplitude or a phase, as a function of v."""
Terms = Callable[[Velocity, ModuleType], list[Velocity]]

_ARCTAN_SERIES = (
    np.polynomial.Chebyshev.interpolate(lambda s: 2 * np.arctan(s**0.5) / s**0.5, 13, [0, 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef
)


def require_double_precision(table: jax.Array) -> None:
    if table.dtype != np.float64:
        raise ImportError(
            "ripple was imported in single precision. Import phenomcal.waveform.precision before it."
        )


@jax.custom_jvp
def arctan(x: jax.Array) -> jax.Array:
    """arctan x, to 1e-11. XLA's own calls the C library, which keeps a whole loop from being vectorised."""
    half = x / (1 + jnp.sqrt(1 + x**2))  # the tangent of half the angle
    return half * reduce(lambda total, c: total * half**2 + c, _ARCTAN_SERIES[::-1])


arctan.defjvps(lambda tangent, _, x: tangent / (1 + x**2))


def inspiral_amplitude_terms(v: Velocity, _: ModuleType) -> list[Velocity]:
    return [v**power for power in (0, 2, 3, 4, 5, 6, 7, 8, 9)]


def series(piece: Callable[[np.ndarray], jax.Array], terms: Terms, low: float, high: float) -> Piece:
    """`piece`, a sum of `terms` that takes Mf, as a function of v. It is probed from v = low to high."""
    probes = np.geomspace(low, high, len(terms(1.0, np)))
    coefficients = np.linalg.inv(np.stack(terms(probes, np), axis=1)) @ piece(probes**3)
    return lambda v: jnp.asarray(sum(c * term for c, term in zip(coefficients, terms(v, jnp), strict=True)))


def leading_amplitude(v: jax.Array, eta: jax.Array, seconds: jax.Array) -> jax.Array:
    """The Newtonian amplitude at 1 Mpc, for a total mass in seconds."""
    return jnp.sqrt(5 * eta / 24 / v**7) * np.pi ** (-2 / 3) * seconds**2 / MEGAPARSEC_SECONDS


def value_and_slope(piece: Piece, v: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A piece's value at v, and its derivative there with respect to Mf."""
    return jax.jvp(piece, (v,), (1 / (3 * v**2),))


def joined(pieces: list[Piece], starts: jax.Array) -> Piece:
    """One phase from many. Each later piece takes over at its Mf in `starts`, keeping value and slope."""
    steps, kinks = value_and_slope(
        lambda v: jnp.stack([early(v) - late(v) for early, late in pairwise(pieces)]), jnp.cbrt(starts)
    )

    def whole(v: Velocity) -> jax.Array:
        value, line = pieces[0](v), jnp.zeros(())
        for n, piece in enumerate(pieces[1:]):
            line += steps[n, n] + kinks[n, n] * (v**3 - starts[n])
            value = jnp.where(v**3 < starts[n], value, piece(v) + line)
        return value

    return whole


def bridge(early: Piece, late: Piece, start: float | jax.Array, end: jax.Array, halfway: jax.Array) -> Piece:
    """The quartic in Mf that leaves `early` at `start`, is `halfway` midway and meets `late` at `end`."""
    ends, span = jnp.cbrt(jnp.stack([start, end])), end - start
    (first, last), slopes = value_and_slope(lambda v: jnp.where(np.arange(2) == 0, early(v), late(v)), ends)
    leaving, arriving = span * slopes[0] - (last - first), (last - first) - span * slopes[1]
    bulge = 16 * halfway - 8 * (first + last) - 2 * (leaving + arriving)

    def quartic(v: Velocity) -> jax.Array:
        x = (v**3 - start) / span
        return first + x * (last - first + (1 - x) * ((1 - x) * leaving + x * arriving + x * (1 - x) * bulge))

    return quartic
