"""IMRPhenomD (Khan et al. 2016) over the whole band: `phenomd_inspiral`, plus the merger and ringdown."""

import numpy as np

from phenomcal.waveform.base import REFERENCE_FREQUENCY
from phenomcal.waveform.batched.phenomd_inspiral import AMPLITUDE_INSPIRAL_END, before_merger, ripple
from phenomcal.waveform.batched.series import Velocity, arctan, bridge, joined, leading_amplitude
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import PHENOMD
from phenomcal.waveform.precision import jax, jnp


def amplitude_and_phase(
    cube_roots: np.ndarray | jax.Array, binary: Binary[jax.Array], total_mass: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A, φ and v at `cube_roots`³ Hz, where A e^(−iφ) is `face_on_strain` at 1 Mpc. Needs q ≥ 1."""
    # These probes keep the series' rounding below 1e-4 rad up to q = 50.
    model = before_merger(cube_roots, binary, total_mass, (0.02, 2.0))
    v, seconds, eta = model.v, model.seconds, model.eta
    ringdown, damping = model.ringdown * seconds, model.damping * seconds
    alpha2, alpha3, alpha4, alpha5 = model.fits[15:]

    def merger_phase(v: Velocity) -> jax.Array:
        mf = v**3
        turn = arctan((mf - alpha5 * ringdown) / damping)
        return (4 / 3 * alpha3 * v**2 * jnp.sqrt(jnp.sqrt(v)) - alpha2 / mf + alpha4 * turn) / eta

    def merger_amplitude(v: Velocity) -> jax.Array:
        return ripple.get_IIb_Amp(v**3, model.theta, model.fits, model.ringdown, model.damping)

    phase = joined([model.phase, merger_phase], ringdown[None] / 2)
    start, peak = AMPLITUDE_INSPIRAL_END, model.peak * seconds
    intermediate = bridge(model.inspiral_amplitude, merger_amplitude, start, peak, model.fits[3])
    shape = jnp.where(v**3 < peak, intermediate(v), merger_amplitude(v))
    shape = jnp.where(v**3 < start, model.inspiral_amplitude(v), shape)
    amplitude = jnp.where(v**3 < PHENOMD.cutoff, leading_amplitude(v, eta, seconds) * shape, 0)
    return amplitude, phase(v) - phase(REFERENCE_FREQUENCY ** (1 / 3) * model.mass_root), v
