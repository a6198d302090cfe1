"""ln L summed over a distance prior directly. bilby's table takes minutes, and its curvature is rough."""

from typing import Any

import numpy as np
from bilby.core.prior import Prior
from bilby.gw.utils import ln_i0

_STEPS = np.linspace(0, 1, 201)
_TRAPEZOID = np.convolve(np.diff(_STEPS), [0.5, 0.5])


def summed_over_distance(match: Any, norm: Any, distance: float, prior: Prior, any_phase: bool) -> Any:
    """From ⟨d|h⟩ and ⟨h|h⟩ at one `distance`, as numbers or arrays."""
    match, norm = np.broadcast_arrays(abs(match) if any_phase else np.real(match), np.real(norm))
    match, norm = match[..., None], norm[..., None]
    limits = distance / prior.maximum, distance / max(prior.minimum, 1e-3)
    best, reach = np.clip(match / norm, *limits), 8 / np.sqrt(norm)
    low, high = np.clip(best - reach, *limits), np.clip(best + reach, *limits)
    gains = low * (high / low) ** _STEPS
    distances = np.clip(distance / gains, prior.minimum, prior.maximum)
    logs = (ln_i0(gains * match) if any_phase else gains * match) - gains**2 * norm / 2
    top, weights = logs.max(axis=-1), prior.prob(distances) * distances * np.log(high / low) * _TRAPEZOID
    return top + np.log((weights * np.exp(logs - top[..., None])).sum(axis=-1))
