"""Rebuild the (2,0) mode, which many files leave out, from the four other modes of ℓ = 2.

About the orbit's own axis, the m = 0 mode is nearly zero. Once that axis tilts, the inertial (2,0) mode takes
a share of the dominant one: a fifth of the power, for q = 4 and a spin of 0.6 in the orbital plane. The (3,0)
and (4,0) modes then hold under 1%, and are not rebuilt: the method would add as much noise as it removes.
A tilt that stays near 55°, or beyond, leaves the (2,0) mode uncertain.
Indices: t time, m and n order, a Cartesian axis.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from phenomcal.reference.simulation import Modes

ROUNDS = 30
STEADY_CYCLES = 0.3
"""The number of the signal's cycles over which the orbit's axis is averaged."""
FAINTEST = 1e-4
"""The least share of the power that any order is expected to have about the orbit's axis."""
_ORDERS, _ZERO = np.arange(-2, 3), 2
_RAISING = np.diag(np.sqrt(6 - _ORDERS[:-1] * _ORDERS[1:]), -1)
ANGULAR_MOMENTUM = np.array([(_RAISING + _RAISING.T) / 2, (_RAISING - _RAISING.T) / 2j, np.diag(_ORDERS)])
"""The angular momentum operators for ℓ = 2: (a, m, n)."""


def _emission_axis(modes: np.ndarray) -> np.ndarray:
    """Return the axis of the strongest emission, (t, a) (O'Shaughnessy et al. 2011, arXiv:1109.5224)."""
    unit = modes / (np.linalg.norm(modes, axis=1, keepdims=True) + 1e-300)
    turned = np.einsum("amn,tn->tam", ANGULAR_MOMENTUM, unit)
    moments = (turned.conj() @ turned.swapaxes(1, 2)).real.reshape(len(unit), -1)
    cycles = np.cumsum(np.linalg.norm(np.gradient(unit, axis=0), axis=1)) / (2 * np.pi)
    even = np.arange(0, cycles[-1] + STEADY_CYCLES, STEADY_CYCLES / 8)
    steady = [np.interp(cycles, even, gaussian_filter1d(np.interp(even, cycles, x), 8)) for x in moments.T]
    return np.linalg.eigh(np.transpose(steady).reshape(-1, 3, 3)).eigenvectors[..., -1]


def _likeliest_order_zero(modes: np.ndarray) -> np.ndarray:
    """Return the likeliest (2,0) mode, if each order about the axis is Gaussian with its own mean power."""
    frames = np.linalg.eigh(np.tensordot(_emission_axis(modes), ANGULAR_MOMENTUM, 1)).eigenvectors
    about_axis = np.einsum("tmn,tm->tn", frames.conj(), modes)
    powers = (abs(about_axis) ** 2).sum(axis=0) * (_ORDERS != 0)
    powers = powers + powers[::-1]  # the axis has no sign
    weights = frames[:, _ZERO] / np.maximum(powers / powers.sum(), FAINTEST)
    excess = (weights * about_axis).sum(axis=1) / (weights * frames[:, _ZERO].conj()).sum(axis=1)
    return modes[:, _ZERO] - excess


def order_zero(modes: Modes) -> np.ndarray:
    """Return the inertial (2,0) mode, by estimating the orbit's axis and that mode in turn."""
    stacked = np.transpose([modes.get((2, m), 0 * modes[2, 2]) for m in _ORDERS.tolist()])
    for _ in range(ROUNDS):
        stacked[:, _ZERO] = _likeliest_order_zero(stacked)
    return stacked[:, _ZERO]
