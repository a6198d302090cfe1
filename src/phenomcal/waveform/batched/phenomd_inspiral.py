"""ripple's IMRPhenomD, arranged for millions of binaries at a few frequencies each.

It holds below half the ringdown frequency. `phenomd` adds the rest of the band, at a higher cost.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from phenomcal.waveform.base import REFERENCE_FREQUENCY
from phenomcal.waveform.basis import INSPIRAL_END
from phenomcal.waveform.batched.series import (
    Piece,
    Velocity,
    inspiral_amplitude_terms,
    leading_amplitude,
    require_double_precision,
    series,
)
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.precision import jax, jnp

# isort: split
from ripplegw.waveforms.cbc.IMRPhenomD import IMRPhenomD as ripple
from ripplegw.waveforms.cbc.IMRPhenomD.IMRPhenomD_utils import (
    PhenomD_coeff_table,
    get_coeffs,
    get_transition_frequencies,
)

require_double_precision(PhenomD_coeff_table)

AMPLITUDE_INSPIRAL_END = 0.014


class BeforeMerger(NamedTuple):
    """The early pieces, and what the later ones need to join on. Frequencies are in Hz."""

    inspiral_amplitude: Piece
    """The amplitude divided by the Newtonian one."""
    phase: Piece
    """The inspiral and intermediate phase, up to a constant."""
    v: jax.Array
    mass_root: jax.Array
    """v at 1 Hz."""
    seconds: jax.Array
    eta: jax.Array
    theta: jax.Array
    """From here on, the fields are the arguments of ripple's intermediate amplitude, in ripple's order."""
    fits: jax.Array
    matching: jax.Array
    peak: jax.Array
    ringdown: jax.Array
    damping: jax.Array


def _phase_terms(v: Velocity, xp: ModuleType) -> list[Velocity]:
    return [*(v**power for power in (-5, -3, -2, -1, 0, 1, 2, 3, 4, 5, 6)), xp.log(v), v * xp.log(v)]


def _intermediate_amplitude_terms(v: Velocity, _: ModuleType) -> list[Velocity]:
    return [v**power for power in (0, 3, 6, 9, 12)]


def before_merger(
    cube_roots: np.ndarray | jax.Array,
    binary: Binary[jax.Array],
    total_mass: jax.Array,
    probed: tuple[float, float],
) -> BeforeMerger:
    """The model below the merger. `probed` is the range of v in which ripple's inspiral phase is read."""
    seconds, eta = jnp.asarray(total_mass * SOLAR_MASS_SECONDS), jnp.asarray(binary.eta)
    theta = jnp.stack([*binary.masses(total_mass), binary.chi1, binary.chi2])
    fits = get_coeffs(theta)
    _, _, matching, peak, ringdown, damping = get_transition_frequencies(theta, fits[5], fits[6])
    mass_root = jnp.exp(jnp.log(seconds) / 3)
    v = jnp.asarray(cube_roots * mass_root)

    inspiral = series(lambda mf: ripple.get_inspiral_phase(mf, theta, fits), _phase_terms, *probed)
    v_end = INSPIRAL_END ** (1 / 3)
    at_end, slope_at_end = jax.jvp(inspiral, (v_end,), (v_end / (3 * INSPIRAL_END),))
    peak_time = jax.grad(ripple.get_IIb_raw_phase)(peak * seconds, theta, fits, ringdown, damping)

    def phase(v: Velocity) -> jax.Array:
        x = v**3 / INSPIRAL_END  # the intermediate phase joins on with the inspiral's value and slope
        bend = fits[12] * (jnp.log(x) - (x - 1)) - fits[13] / (3 * INSPIRAL_END**3) * (
            x**-3 - 1 + 3 * (x - 1)
        )
        intermediate = at_end + slope_at_end * INSPIRAL_END * (x - 1) + bend / eta
        return jnp.where(x < 1, inspiral(v), intermediate) - peak_time * v**3

    early = series(lambda mf: ripple.get_inspiral_Amp(mf, theta, fits), inspiral_amplitude_terms, 0.05, 1.5)
    return BeforeMerger(
        early, phase, v, mass_root, seconds, eta, theta, fits, matching, peak, ringdown, damping
    )


def amplitude_and_phase(
    cube_roots: np.ndarray | jax.Array, binary: Binary[jax.Array], total_mass: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A, φ and v at `cube_roots`³ Hz, where A e^(−iφ) is `face_on_strain` at 1 Mpc. Needs q ≥ 1."""
    # Released results depend on the rounding that these probes give.
    early, phase, v, mass_root, seconds, eta, *arguments = before_merger(
        cube_roots, binary, total_mass, (0.03, 4.0)
    )
    late = series(lambda mf: ripple.get_IIa_Amp(mf, *arguments), _intermediate_amplitude_terms, 0.2, 0.5)
    amplitude = leading_amplitude(v, eta, seconds) * jnp.where(
        v**3 < AMPLITUDE_INSPIRAL_END, early(v), late(v)
    )
    return amplitude, phase(v) - phase(REFERENCE_FREQUENCY ** (1 / 3) * mass_root), v
