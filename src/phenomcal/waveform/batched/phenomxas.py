"""IMRPhenomXAS (Pratten et al. 2020) over the whole band, for millions of binaries at a few frequencies each.

The inspiral, the remnant and the fits are ripple's. The later pieces are put through the fitted values here,
because ripple evaluates the fits and calls LAPACK anew for every value and slope that it needs.
"""

from types import ModuleType
from typing import NamedTuple, Self

import numpy as np

from phenomcal.waveform.base import REFERENCE_FREQUENCY
from phenomcal.waveform.batched.series import (
    Piece,
    Velocity,
    arctan,
    bridge,
    inspiral_amplitude_terms,
    joined,
    leading_amplitude,
    require_double_precision,
    series,
    value_and_slope,
)
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.precision import jax, jnp

# isort: split
from ripplegw.waveforms.cbc.IMRPhenomX import IMRPhenomX_utils as fits
from ripplegw.waveforms.cbc.IMRPhenomX import IMRPhenomXAS as ripple

require_double_precision(fits.PhenomX_phase_coeff_table)

CUTOFF = fits.fM_CUT
"""The Mf above which IMRPhenomXAS is zero, unless χ_eff exceeds 0.99."""

_HIGH_SPIN_CUTOFF = 0.33  # as in LAL; ripple stops at CUTOFF for every spin
_PHASE_TABLE = np.asarray(fits.PhenomX_phase_coeff_table)
_AMPLITUDE_TABLE = np.asarray(fits.PhenomX_amp_coeff_table)
_NODES = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2


class _Source(NamedTuple):
    """A binary in the variables of the fits, and its landmarks in Mf."""

    theta: tuple[jax.Array, ...]
    """Masses as fractions of the total, and spins."""
    eta: jax.Array
    spin: jax.Array
    spin_difference: jax.Array
    delta: jax.Array
    ringdown: jax.Array
    damping: jax.Array
    meco: jax.Array
    isco: jax.Array

    @classmethod
    def of(cls, binary: Binary[jax.Array]) -> Self:
        theta = m1, m2, chi1, chi2 = tuple(map(jnp.asarray, (*binary.masses(1.0), binary.chi1, binary.chi2)))
        spin = (m1**2 * chi1 + m2**2 * chi2) / (m1**2 + m2**2)
        return cls(theta, m1 * m2, spin, chi1 - chi2, m1 - m2, *fits.get_cutoff_fMs(*theta))


def _phase_fits(source: _Source) -> jax.Array:
    """The four fits of the intermediate phase's slope, then the five of the ringdown's."""
    none, equal, unequal = np.split(_PHASE_TABLE[4:].T, [ripple.eqspin_indx, ripple.uneqspin_indx])
    return (
        fits.nospin_CV(none, source.eta)
        + fits.Eqspin_CV(equal, source.eta, source.spin)
        + fits.Uneqspin_CV(unequal, source.eta, source.spin, source.spin_difference)
    )


def _amplitude_fits(source: _Source) -> jax.Array:
    """The amplitude halfway through the intermediate piece, the ringdown's decay and width, and the peak."""
    none, equal, unequal = np.split(
        _AMPLITUDE_TABLE[3:].T, [ripple.amp_eqspin_indx, ripple.amp_uneqspin_indx]
    )
    return (
        fits.Amp_Nospin_CV(none, source.eta)
        + fits.Amp_Eqspin_CV(equal, source.eta, source.spin)
        + fits.Amp_Uneqspin_CV(unequal, source.eta, source.spin, source.spin_difference)
    )


def _collocate(terms: list[jax.Array], values: jax.Array) -> jax.Array:
    """The coefficients with which `terms` sum to `values`. Distinct nodes leave no pivot zero."""
    rows = jnp.stack([*terms, values], axis=1)
    for n in range(len(terms)):
        pivot = rows[n, 1:] / rows[n, 0]
        rows = jnp.where(np.arange(len(terms))[:, None] == n, pivot, rows[:, 1:] - rows[:, :1] * pivot)
    return rows[:, 0]


def _inspiral_phase_terms(v: Velocity, xp: ModuleType) -> list[Velocity]:
    # Powers of 1/v share one division.
    powers = [*((1 / v) ** n for n in (5, 3, 2, 1)), *(v**n for n in range(1, 7))]
    return [*powers, xp.log(v), v * xp.log(v), v**3 * xp.log(v)]


def _phase(source: _Source) -> Piece:
    """The phase up to a constant, with the sign of the paper and LAL's origin of time."""
    ringdown, damping = source.ringdown, source.damping
    transition = 0.6 * (ringdown / 2 + source.isco)
    margin = 0.03 * (transition - source.meco)
    start, end = source.meco - margin, transition + margin / 2
    # Most of the slopes are fitted as differences from another.
    second_over_ring, third_over_ring, second, fourth_over_third, *late = _phase_fits(source)
    at_ring = late[3]
    at_transition = late[0] + late[1] + at_ring

    inspiral = series(
        lambda mf: ripple.get_inspiral_phase(mf, source.theta, _PHASE_TABLE), _inspiral_phase_terms, 0.03, 4.0
    )

    # The constant term of each slope is dropped, since the joins set it.
    mf = jnp.where(
        np.arange(5) == 3, ringdown, transition + _NODES * (ringdown + 1.25 * damping - transition)
    )
    _, c1, c2, c4, height = _collocate(
        [mf**0, 1 / jnp.cbrt(mf), mf**-2, mf**-4, 1 / (damping**2 + (mf - ringdown) ** 2)],
        jnp.stack([at_transition, late[1] + at_ring, late[2] + at_ring, at_ring, late[4] + at_ring]),
    )

    def merger(v: Velocity) -> jax.Array:
        turn = height / damping * arctan((v**3 - ringdown) / damping)
        return 1.5 * c1 * v**2 - c2 * (1 / v) ** 3 - c4 / 3 * (1 / v) ** 9 + turn

    mf = start + _NODES * (end - start)
    slopes = [
        value_and_slope(inspiral, jnp.cbrt(start))[1],
        0.75 * (second_over_ring + at_ring) + 0.25 * second,
        third_over_ring + at_ring,
        fourth_over_third + third_over_ring + at_ring,
        at_transition,
    ]
    _, b1, b2, b3, b4 = _collocate(
        [mf**-n for n in range(5)], jnp.stack(slopes) - height / (damping**2 + (mf - ringdown) ** 2 / 4)
    )

    def intermediate(v: Velocity) -> jax.Array:
        turn = 2 * height / damping * arctan((v**3 - ringdown) / (2 * damping))
        return 3 * b1 * jnp.log(v) - b2 * (1 / v) ** 3 - b3 / 2 * (1 / v) ** 6 - b4 / 3 * (1 / v) ** 9 + turn

    whole = joined([inspiral, intermediate, merger], jnp.stack([start, end]))
    _, fitted_slope, psi4_to_strain = fits.calc_phaseatpeak(
        source.eta, source.spin, source.spin_difference, source.delta
    )
    slope = value_and_slope(whole, jnp.cbrt(ringdown - damping))[1] / source.eta
    shift = fitted_slope - slope - 2 * np.pi * (500 + psi4_to_strain)
    return lambda v: whole(v) / source.eta + shift * v**3


def _amplitude(source: _Source) -> Piece:
    """The amplitude divided by the Newtonian one."""
    halfway, decay, stretch, at_peak = _amplitude_fits(source)
    width = stretch * source.damping
    start = source.meco + (source.isco - source.meco) / 4
    peak = abs(source.ringdown + width * (jnp.sqrt(jnp.maximum(1 - decay**2, 0)) - 1) / decay)

    inspiral = series(
        lambda mf: ripple.get_inspiral_Amp(mf, source.theta, _AMPLITUDE_TABLE),
        inspiral_amplitude_terms,
        0.05,
        1.5,
    )

    def merger(v: Velocity) -> jax.Array:
        lorentzian = (width**2 + (peak - source.ringdown) ** 2) / (width**2 + (v**3 - source.ringdown) ** 2)
        return at_peak * lorentzian * jnp.exp(-decay / width * (v**3 - peak))

    # Between them, the reciprocal of the whole amplitude is a quartic in Mf.
    def reciprocal(piece: Piece) -> Piece:
        return lambda v: v**3 * jnp.sqrt(v) / piece(v)

    intermediate = reciprocal(bridge(reciprocal(inspiral), reciprocal(merger), start, peak, 1 / halfway))
    return lambda v: jnp.where(v**3 < start, inspiral(v), jnp.where(v**3 < peak, intermediate(v), merger(v)))


@jax.jit  # tracing it takes seconds, and its callers then share one trace
def amplitude_and_phase(
    cube_roots: np.ndarray | jax.Array, binary: Binary[jax.Array], total_mass: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A, φ and v at `cube_roots`³ Hz, where A e^(−iφ) is LAL's face-on h̃+ at 1 Mpc. Needs q ≥ 1."""
    source, seconds = _Source.of(binary), jnp.asarray(total_mass) * SOLAR_MASS_SECONDS
    mass_root = jnp.cbrt(seconds)
    v = jnp.asarray(cube_roots) * mass_root
    m1, m2, chi1, chi2 = source.theta
    cutoff = jnp.where(m1 * chi1 + m2 * chi2 > 0.99, _HIGH_SPIN_CUTOFF, CUTOFF)
    amplitude = jnp.where(v**3 < cutoff, leading_amplitude(v, source.eta, seconds) * _amplitude(source)(v), 0)
    phase = _phase(source)
    # At the reference frequency LAL gives the mode a phase of π/4, and h̃+ the opposite sign.
    return amplitude, phase(REFERENCE_FREQUENCY ** (1 / 3) * mass_root) - phase(v) + 0.75 * np.pi, v
