"""A test of general relativity: a correction of one curve, whose size β has a flat prior.

It is the parameterised post-Einsteinian phase (Yunes and Pretorius 2009): h → h exp[−iβ (π𝓜f)^((2n − 5)/3)].
"""

from collections.abc import Mapping
from types import ModuleType

import lalsimulation
import numpy as np
from numpy.typing import ArrayLike

from phenomcal.calibration.correction import FLAT, Correction, Summand, orbital
from phenomcal.errors import InputError
from phenomcal.settings.ppe import known_order
from phenomcal.waveform.basis import INSPIRAL_END
from phenomcal.waveform.binary import Array, Binary
from phenomcal.waveform.parts import Curve

BETA, ORDER, FRACTION = "ppe_beta", "ppe_order", "ppe_delta_phi"


def phase(order: float, binary: Binary, mf: Array, xp: ModuleType = np) -> Array:
    """The term at β = 1, less its value and tangent at the inspiral's end, and zero above it."""
    power, x = (2 * order - 5) / 3, xp.minimum(mf / INSPIRAL_END, 1)
    at_end = xp.exp(power * (xp.log(np.pi * INSPIRAL_END) + 0.6 * xp.log(binary.eta)))
    return at_end[..., None] * (xp.exp(power * xp.log(x)) - 1 - power * (x - 1))


def _curve(order: float, binary: Binary, beta: Array, xp: ModuleType) -> Curve:
    return orbital(lambda mf: -1j * (beta * phase(order, binary, mf, xp)))


def correction(order: float) -> Correction:
    """The term at this post-Newtonian order, which is held as an array so that all share compiled code."""
    return Correction((Summand(_curve, (BETA,), FLAT),), (order,))


def derived(samples: Mapping[str, ArrayLike], order: float) -> dict[str, np.ndarray]:
    return {FRACTION: ppe_delta_phi(samples, order)}


def _pn_coefficient(k: int, mass_ratio: float) -> float:
    """φₖ/φ₀ without spin, and 1 where general relativity has no such term."""
    if k <= 1:
        return 1.0
    series = lalsimulation.SimInspiralTaylorF2AlignedPhasing(1.0, mass_ratio, 0.0, 0.0, None).v
    return series[k] / series[0]


def _mass_ratio(samples: Mapping[str, ArrayLike]) -> np.ndarray:
    """m2/m1, from any two masses in one frame, or from the symmetric mass ratio."""
    if "mass_ratio" in samples:
        return np.asarray(samples["mass_ratio"], float)
    from bilby.gw import conversion  # slow to import

    if "symmetric_mass_ratio" in samples:
        return conversion.symmetric_mass_ratio_to_mass_ratio(
            np.asarray(samples["symmetric_mass_ratio"], float)
        )
    for frame in ("", "_source"):
        names = (f"{name}{frame}" for name in ("mass_1", "mass_2", "chirp_mass", "total_mass"))
        given = {
            name.removesuffix(frame): np.asarray(samples[name], float) for name in names if name in samples
        }
        if {"mass_1", "mass_2"} <= set(masses := conversion.generate_component_masses(given)):
            return masses["mass_2"] / masses["mass_1"]
    raise InputError("the samples lack mass_ratio, and two masses that would give it")


def ppe_delta_phi(samples: Mapping[str, ArrayLike], order: float) -> np.ndarray:
    """δφ̂, the fractional change of a post-Newtonian coefficient's non-spinning part, as in LAL's TIGER.

    At −1.5, −1, −0.5 and 0.5 PN the coefficient is zero, and δφ̂ is in units of the Newtonian one.

    Args:
        samples: A Result, or rows with `ppe_beta` and either the mass ratio or two masses.
        order: The post-Newtonian order, from −1.5 to 3.5.

    Examples:
        ```python
        delta_phi = phenomcal.ppe_delta_phi({"ppe_beta": 0.01, "mass_1": 36, "mass_2": 29}, order=1)
        ```
    """
    samples = getattr(samples, "posterior", samples)
    if BETA not in samples:
        raise InputError(f"the samples lack {BETA}")
    k, mass_ratio = round(2 * known_order(order)), _mass_ratio(samples)
    eta = mass_ratio / (1 + mass_ratio) ** 2
    coefficient = np.vectorize(_pn_coefficient, [float], excluded={0})(k, mass_ratio)
    return 128 / 3 * np.asarray(samples[BETA], float) * eta ** (k / 5) / coefficient
