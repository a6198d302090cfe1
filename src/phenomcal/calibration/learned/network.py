"""A small residual network, from a binary's features to the splines of the learned mean."""

import base64
from collections.abc import Sequence
from itertools import pairwise
from types import ModuleType
from typing import Any

import numpy as np

from phenomcal.calibration.learned.form import CURVES, ORDERS, SPLINES
from phenomcal.errors import InputError

FEATURES = 19
OUTPUTS = 2 * CURVES * (SPLINES - 3)
"""The first three splines share a coefficient, as do the last two, so a factor levels off at both ends."""

Layers = Sequence[Any]
"""A matrix (inputs + 1, outputs) for each layer. Its last row is the bias."""

_GAINS = np.where(np.arange(CURVES) < len(ORDERS), 0.1, 0.02)[:, None] * np.ones(SPLINES)
_GAINS[len(ORDERS) :, [0, 1, -2, -1]] = 0  # so the addend and its slope vanish at both ends
FINAL_SPLINES = (np.arange(SPLINES) >= 5).astype(np.float32)
"""Which splines the final network has. A surrogate is too short to teach the others."""


def layer_shapes(width: int, blocks: int) -> list[tuple[int, int]]:
    sizes = [FEATURES, *[width] * (2 * blocks + 1), OUTPUTS]
    return [(inputs + 1, outputs) for inputs, outputs in pairwise(sizes)]


def coefficients(layers: Layers, features: Any, xp: ModuleType = np) -> Any:
    """(…, real or imaginary, curve, spline), for features along the last axis. NumPy and JAX both serve."""

    def linear(x: Any, layer: Any) -> Any:
        return x @ layer[:-1] + layer[-1]

    state = linear(features, layers[0])
    for first, second in zip(layers[1:-1:2], layers[2:-1:2], strict=True):
        inner = linear(state, first)
        state = state + linear(inner * (1 + xp.tanh(0.85 * inner)) / 2, second)
    outputs = linear(state, layers[-1]).reshape(*state.shape[:-1], 2, CURVES, -1)
    padded = xp.concatenate([outputs[..., :1], outputs[..., :1], outputs, outputs[..., -1:]], axis=-1)
    return padded * _GAINS.astype(state.dtype)


def encoded(layers: Layers) -> dict[str, Any]:
    """The network for a JSON file: its size, and its matrices in order as little-endian half-precision."""
    weights = np.concatenate([np.ravel(layer) for layer in layers]).astype("<f2")
    size = {"width": layers[0].shape[1], "blocks": len(layers) // 2 - 1}
    return size | {"weights": base64.b64encode(weights.tobytes()).decode()}


def decoded(document: dict[str, Any]) -> tuple[np.ndarray, ...]:
    weights = np.frombuffer(base64.b64decode(document["weights"]), "<f2").astype(float)
    if not 0 <= document["blocks"] < len(weights):
        raise InputError("a network has more blocks than weights")
    shapes = layer_shapes(int(document["width"]), int(document["blocks"]))
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    if ends[-1] != len(weights) or not np.isfinite(weights).all():
        raise InputError(f"a network should have {ends[-1]} finite weights")
    weights.flags.writeable = False
    return tuple(map(np.reshape, np.split(weights, ends[:-1]), shapes))
