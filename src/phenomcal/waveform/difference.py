"""A `View` less IMRPhenomXPHM, and how much of that a detector would notice.

Both polarisations are whitened by Advanced LIGO's design noise. Time, polarisation angle, orbital phase
and one common turn of the in-plane spins say nothing of the model's error: the last depends on the gauge.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import lalsimulation
import numpy as np
from scipy.optimize import minimize, minimize_scalar

from phenomcal.errors import InputError
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.models import PHENOMXAS
from phenomcal.waveform.residual import design_whitening
from phenomcal.waveform.spectrum import DISTANCE
from phenomcal.waveform.splitting import stock_parts
from phenomcal.waveform.view import DURATION, View

APPROXIMANT, ORDERS = "IMRPhenomXPHM", (1, 2, 3, 4)
STEP = 1e-4
"""Of finite differences."""
LEAST_RATIO = 1.0001
"""At exactly equal masses, LAL's default precession gives a wrong waveform, even for aligned spins."""

_TURNS, _PHASES = 12, 48
_HANDEDNESS = np.array([[1], [-1]])
_M = np.array(ORDERS)


def _whitening(view: View) -> np.ndarray:
    """(2, frequency). Of a (2,2) mode alone, only the stronger circular polarisation is compared."""
    kept = _HANDEDNESS * np.cos(view.inclination) > 0 if view.dominant_only else np.ones((2, 1))
    return kept * design_whitening(view.frequencies)


def source_parameters(view: View) -> dict[str, float]:
    """Its masses, spins and inclination by bilby's names, with their reference frequency."""
    binary, masses = view.binary, Binary(max(view.binary.q, LEAST_RATIO), 0, 0).masses(view.total_mass)
    angles = (view.inclination, 0, *(np.pi * (chi < 0) for chi in binary[1:]), 0, *map(abs, binary[1:]))
    if binary.is_tilted:
        angles = lalsimulation.SimInspiralTransformPrecessingWvf2PE(
            view.inclination, *np.ravel(binary.spins), *masses, view.reference_frequency, 0
        )
    names = ("mass_1", "mass_2", "theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
    return dict(zip(names, (*masses, *angles), strict=True)) | {
        "reference_frequency": view.reference_frequency
    }


def whitened_parts(view: View, flags: Mapping[str, Any], whitened: bool = True) -> np.ndarray:
    """(order, circular polarisation, frequency): the stock model at the view's parameters."""
    given: dict[str, Any] = {**source_parameters(view), "waveform_approximant": APPROXIMANT}
    given |= {"luminosity_distance": DISTANCE, "phase": 0.0}
    # SpinTaylor's angles cannot have their reference below the first frequency.
    frequencies = np.append(min(view.reference_frequency, view.frequencies[0] - 0.1), view.frequencies)
    given |= {"frequencies": frequencies, **flags}
    if view.dominant_only:
        given["mode_array"] = [(2, m) for m in (2, -2, 1, -1)]
    parts = None
    with suppress(RuntimeError):
        parts = stock_parts(PHENOMXAS, frequencies, given)
    if parts is None or not np.isfinite(parts.strain).all():
        raise InputError(f"{APPROXIMANT} failed at {view.binary} and {view.total_mass:.4g} solar masses.")
    strain = np.zeros((len(ORDERS), *view.strain.shape), complex)
    strain[np.array(parts.orders) - 1] = parts.strain[:, :1, 1:] + 1j * _HANDEDNESS * parts.strain[:, 1:, 1:]
    return strain * np.exp(1j * _M * view.phase)[:, None, None] * (_whitening(view) if whitened else 1)


def _best_fit(view: View, flags: Mapping[str, Any]) -> tuple[float, View]:
    """The mismatch at the best time, polarisation angle and orbital phase, and the view moved to those."""
    parts, signal = whitened_parts(view, flags), view.strain * _whitening(view)
    products = parts.conj() * signal / np.linalg.norm(signal)
    gram, seconds = np.einsum("mcf,ncf->mn", parts.conj(), parts), view.total_mass * SOLAR_MASS_SECONDS

    def matches(phases: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """(phase, time): the match at the best polarisation angle, times exp(2i × that angle)."""
        turned = np.exp(1j * np.outer(phases, _M))
        right, left = np.einsum("pm,mct->cpt", turned.conj(), sums)
        return (right + left.conj()) / np.sqrt(((turned.conj() @ gram) * turned).sum(axis=1).real)[:, None]

    def at(x: np.ndarray) -> complex:
        delay = np.exp(2j * np.pi * view.frequencies * x[1] * seconds)
        return matches(x[:1], (products @ delay)[..., None])[0, 0]

    size = round(4 * DURATION * (view.frequencies[-1] + 1 / DURATION))
    times = np.fft.fftfreq(size, 1 / DURATION)
    near, phases = abs(times) < 200 * seconds, np.linspace(0, 2 * np.pi, _PHASES, endpoint=False)
    sums = np.fft.ifft(products, size, norm="forward")[..., near]
    coarse = abs(matches(phases, sums * np.exp(2j * np.pi * view.frequencies[0] * times[near])))
    row, column = np.unravel_index(coarse.argmax(), coarse.shape)
    start = np.array([phases[row], times[near][column] / seconds])
    options = {"initial_simplex": start + np.array([[0, 0], [0.05, 0], [0, 1]]), "xatol": 0.02, "fatol": 1e-7}
    best = minimize(lambda x: 1 - abs(at(x)), start, method="Nelder-Mead", options=options)
    moved = np.exp(
        2j * np.pi * view.frequencies * best.x[1] * seconds - 1j * _HANDEDNESS * np.angle(at(best.x))
    )
    return best.fun, replace(view, strain=view.strain * moved, phase=view.phase + float(best.x[0]))


def lined_up(view: View, flags: Mapping[str, Any] = {}) -> View:
    """The same view with the time, angles and turn of the spins at which the stock model fits it best."""

    def turned(angle: float) -> tuple[float, View]:
        return _best_fit(replace(view, binary=view.binary.turned(angle)), flags)

    if not view.binary.is_tilted:
        return turned(0)[1]
    step = 2 * np.pi / _TURNS
    nearest = min(step * np.arange(_TURNS), key=lambda angle: turned(angle)[0])
    bounds, options = (nearest - step, nearest + step), {"xatol": 0.01}
    return turned(minimize_scalar(lambda angle: turned(angle)[0], bounds=bounds, options=options).x)[1]


def real_vectors(strains: np.ndarray) -> np.ndarray:
    """Strains (..., 2, frequency) as real vectors with the same inner products."""
    return np.ascontiguousarray(strains, complex).reshape(*strains.shape[:-2], -1).view(float)


@dataclass(frozen=True, eq=False)
class Difference:
    """Strains are whitened, and both the signal and the stock model have unit norm."""

    view: View
    flags: Mapping[str, Any]
    signal: np.ndarray
    parts: np.ndarray
    norm: float
    """The stock model's, before that."""
    gain: float
    """The logarithm of the signal's amplitude over the stock model's."""

    @classmethod
    def of(cls, view: View, flags: Mapping[str, Any] = {}) -> Self:
        """`view` has been `lined_up` with the same flags."""
        signal, parts = view.strain * _whitening(view), whitened_parts(view, flags)
        true, stock = float(np.linalg.norm(signal)), float(np.linalg.norm(parts.sum(axis=0)))
        return cls(view, flags, signal / true, parts / stock, stock, np.log(true / stock))

    @property
    def mismatch(self) -> float:
        return 1 - np.vdot(self.signal, self.parts.sum(axis=0)).real

    def slope(self, moved: Callable[[float], View]) -> np.ndarray:
        """Of the stock model, along a path of views that passes through this one at zero."""
        above, below = (whitened_parts(moved(step), self.flags).sum(axis=0) for step in (STEP, -STEP))
        return (above - below) / (2 * STEP * self.norm)

    @cached_property
    def _ignored(self) -> dict[str, np.ndarray]:
        """The stock model's slopes."""
        view, whole = self.view, self.parts.sum(axis=0)
        slopes = {"time": 1j * view.mf * whole, "polarisation": 1j * _HANDEDNESS * whole, "amplitude": whole}
        if view.binary.is_tilted:
            slopes["turn"] = self.slope(lambda angle: replace(view, binary=view.binary.turned(angle)))
        return slopes | {"phase": np.tensordot(1j * _M, self.parts, 1)}

    def visible(self, strains: np.ndarray, turn: bool = False) -> np.ndarray:
        """As real vectors, less what a change of time, angles or amplitude would absorb.

        Half a vector's square is a mismatch. With `turn`, the common turn of the spins absorbs nothing.
        """
        ignored = real_vectors(
            np.array([each for name, each in self._ignored.items() if name != "turn" or not turn])
        )
        lengths = np.linalg.norm(ignored, axis=1)[:, None] + 1e-12  # seen face-on, a turn may do nothing
        _, sizes, axes = np.linalg.svd(ignored / lengths, full_matrices=False)
        vectors, basis = real_vectors(strains), axes[sizes > 1e-4]
        return vectors - vectors @ basis.T @ basis

    def error_and_spread(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From a correction's `curves`: the signal less the corrected model, and what each normal adds."""
        corrected = self.parts * np.exp(curves[0])[:, None]
        return self.signal - corrected.sum(axis=0), np.einsum("kmf,mcf->kcf", curves[1:], corrected)
