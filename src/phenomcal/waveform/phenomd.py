"""IMRPhenomD at full resolution: LAL's stock waveform, on which a change of coefficients is a plain factor.

It uses no JAX, so it is always in double precision, compiles nothing, and is safe in forked pools.
"""

from collections.abc import Mapping

import lal
import lalsimulation
import numpy as np

from phenomcal.waveform.basis import anchored_shapes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary, Number

CUTOFF = 0.2
"""The Mf above which IMRPhenomD is zero."""

REFERENCE_FREQUENCY = 20.0
"""The frequency, in Hz, at which `phase` is defined unless another is given."""

Polarizations = dict[str, np.ndarray]


def binary_of(parameters: Mapping[str, Number]) -> Binary:
    """The binary that bilby's `mass_1`, `mass_2`, `chi_1` and `chi_2` describe."""
    return Binary(parameters["mass_1"] / parameters["mass_2"], parameters["chi_1"], parameters["chi_2"])


def face_on_strain(
    frequencies: np.ndarray,
    binary: Binary,
    total_mass: float,
    distance: float,
    reference_frequency: float = REFERENCE_FREQUENCY,
) -> np.ndarray:
    """Stock h̃+ at zero inclination and phase, for increasing frequencies in Hz and a distance in Mpc."""
    strain = np.zeros(len(frequencies), complex)
    inside = (frequencies > 0) & (frequencies * total_mass * SOLAR_MASS_SECONDS < CUTOFF)
    if inside.any():
        sequence = lal.CreateREAL8Vector(int(inside.sum()))
        sequence.data = frequencies[inside]
        masses = [float(mass) * lal.MSUN_SI for mass in binary.masses(total_mass)]
        spins = (0, 0, float(binary.chi1), 0, 0, float(binary.chi2))
        metres = float(distance) * 1e6 * lal.PC_SI
        plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
            0, *masses, *spins, reference_frequency, metres, 0, None, lalsimulation.IMRPhenomD, sequence
        )
        strain[inside] = plus.data.data
    return strain


def inclined(face_on: np.ndarray, theta_jn: float, phase: float) -> Polarizations:
    """Both polarizations of a (2,2) mode, from its face-on h̃+ (Eq. 2.2)."""
    strain, cosine = face_on * np.exp(2j * phase), np.cos(theta_jn)
    return {"plus": (1 + cosine**2) / 2 * strain, "cross": -1j * cosine * strain}


def correction(frequencies: np.ndarray, total_mass: float, amplitudes: np.ndarray) -> np.ndarray:
    """The factor e^(−i δφ) that turns the stock waveform into one with other coefficients."""
    return np.exp(
        -1j * (anchored_shapes(np.cbrt(frequencies * total_mass * SOLAR_MASS_SECONDS)) @ amplitudes)
    )
