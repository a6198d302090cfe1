"""ln L summed over a distance prior directly. bilby's table takes minutes, and its curvature is rough."""

from typing import Any

import numpy as np
from bilby.core.prior import Prior
from bilby.gw.utils import ln_i0

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def summed_over_distance(match: Any, norm: Any, distance: float, prior: Prior, any_phase: bool) -> Any:
    """From ⟨d|h⟩ and ⟨h|h⟩ at one `distance`, as numbers or arrays.

    Gauss–Legendre in ln D, over distances whose optimal SNR is within 7 of the matched one.
    """
    root = np.sqrt(np.real(norm))[..., None]
    snr, reach = np.asarray(abs(match) if any_phase else np.real(match))[..., None] / root, root * distance
    quietest, loudest = reach / prior.maximum, reach / max(prior.minimum, 1e-9)
    centre = np.clip(snr, quietest, loudest)
    low, high = np.log(np.maximum(centre - 7, quietest)), np.log(np.minimum(centre + 7, loudest))
    optimal = np.exp((high + low) / 2 + (high - low) / 2 * _NODES)
    logs = (ln_i0(snr * optimal) if any_phase else snr * optimal) - optimal**2 / 2
    top, weights = (
        logs.max(axis=-1),
        prior.prob(reach / optimal) * reach / optimal * _WEIGHTS * (high - low) / 2,
    )
    return top + np.log((weights * np.exp(logs - top[..., None])).sum(axis=-1))
