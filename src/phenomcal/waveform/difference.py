"""The error of a signal with all modes, as h − h_stock, and how much of that a detector would notice.

Both polarisations are whitened by Advanced LIGO's design noise. Time, polarisation angle, orbital phase
and one common turn of the in-plane spins are fitted away. That turn depends on a simulation's gauge, and
is not fitted for a view with `exact_spins`.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import lalsimulation
import numpy as np
from scipy.optimize import minimize, minimize_scalar

from phenomcal.errors import InputError
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary, Tilted
from phenomcal.waveform.models import ALL_MODES, Variety
from phenomcal.waveform.parts import TO_CIRCULAR, Learned, Parts
from phenomcal.waveform.residual import design_whitening
from phenomcal.waveform.spectrum import DISTANCE
from phenomcal.waveform.splitting import stock_parts
from phenomcal.waveform.view import DURATION, LOWEST_FREQUENCY, View, view_frequencies

ORDERS = tuple(sorted({abs(m) for _, m in ALL_MODES.modes}))
STEP = 1e-4
"""The step of finite differences."""
LEAST_RATIO = 1.0001
"""The least q that LAL is given. At q = 1 its default precession is wrong, even for aligned spins."""

_TURNS, _PHASES = 12, 48
"""The number of spin turns and of orbital phases that are tried, before the best is refined."""
_HANDEDNESS = np.array([[1], [-1]])
_M = np.array(ORDERS)


class Compared(NamedTuple):
    """The model with which a view is compared. The default is the stock one."""

    flags: Mapping[str, Any] = {}
    """bilby's waveform arguments, such as the version of precession."""
    learned: Learned | None = None


STOCK = Compared()


def _whitening(view: View) -> np.ndarray:
    """Return weights, (polarisation, frequency). A lone (2,2) mode keeps only its stronger polarisation."""
    kept = _HANDEDNESS * np.cos(view.inclination) > 0 if view.dominant_only else np.ones((2, 1))
    return kept * design_whitening(view.frequencies)


def source_parameters(view: View) -> dict[str, float]:
    """Return the view's masses, spins, inclination and reference frequency, by bilby's names."""
    binary, masses = view.binary, Binary(max(view.binary.q, LEAST_RATIO), 0, 0).masses(view.total_mass)
    angles = (view.inclination, 0, *(np.pi * (chi < 0) for chi in binary[1:]), 0, *map(abs, binary[1:]))
    if binary.is_tilted:
        angles = lalsimulation.SimInspiralTransformPrecessingWvf2PE(
            view.inclination, *np.ravel(binary.spins), *masses, view.reference_frequency, 0
        )
    names = ("mass_1", "mass_2", "theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
    named = dict(zip(names, (*masses, *angles), strict=True))
    return named | {"reference_frequency": view.reference_frequency}


def model_parts(view: View, model: Compared) -> Parts:
    """Return the model at the view's parameters and zero `phase`, with one more frequency below the band."""
    given: dict[str, Any] = {**source_parameters(view), "waveform_approximant": ALL_MODES.name}
    given |= {"luminosity_distance": DISTANCE, "phase": 0.0}
    # SpinTaylor's angles cannot have their reference below the first frequency.
    frequencies = np.append(min(view.reference_frequency, view.frequencies[0] - 0.1), view.frequencies)
    given |= {"frequencies": frequencies, **model.flags}
    if view.dominant_only:
        given["mode_array"] = [(2, m) for m in (2, -2, 1, -1)]
    parts = None
    with suppress(RuntimeError):
        parts = stock_parts(ALL_MODES.base, frequencies, given)
    if parts is None or not np.isfinite(parts.strain).all():
        raise InputError(
            f"{given['waveform_approximant']} failed at {view.binary} and {view.total_mass:.4g} solar masses."
        )
    if not model.learned:
        return parts
    if view.dominant_only:
        strain = np.zeros((len(ORDERS), *parts.strain.shape[1:]), complex)
        variety = Variety.of(given | {"mode_array": None})
        strain[np.array(parts.orders) - 1] = parts.strain
        parts = parts._replace(orders=ORDERS, strain=strain, variety=variety, highest_degree=2)
    return model.learned([parts], 1.0)[0]


def circular_parts(view: View, parts: Parts) -> np.ndarray:
    """Return `model_parts` at the view's orbital phase: (order, circular polarisation, frequency)."""
    strain = np.zeros((len(ORDERS), *view.strain.shape), complex)
    strain[np.array(parts.orders) - 1] = TO_CIRCULAR @ parts.strain[..., 1:]
    return strain * np.exp(1j * _M * view.phase)[:, None, None]


def whitened_parts(view: View, model: Compared) -> np.ndarray:
    return circular_parts(view, model_parts(view, model)) * _whitening(view)


def stock_view(binary: Tilted, total_mass: float, inclination: float, phase: float = 0.0) -> View:
    """Return the stock model's own signal, with the spins given at the start of the band."""
    empty = np.zeros((2, len(view_frequencies(total_mass))))
    view = View("", binary, total_mass, LOWEST_FREQUENCY, inclination, empty, phase=phase)
    return replace(view, strain=circular_parts(view, model_parts(view, STOCK)).sum(axis=0))


def best_fit(view: View, parts: np.ndarray, orders: Sequence[int] = ORDERS) -> tuple[float, View]:
    """Return the least mismatch over time, polarisation and orbital phase, and the view shifted there.

    `parts` are like `circular_parts`, for a model with these orders.
    """
    parts, signal = parts * _whitening(view), view.strain * _whitening(view)
    products = parts.conj() * signal / np.linalg.norm(signal)
    gram, seconds = np.einsum("mcf,ncf->mn", parts.conj(), parts), view.total_mass * SOLAR_MASS_SECONDS

    def matches(phases: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """(phase, time): the match at the best polarisation angle, times exp(2i × that angle)."""
        turned = np.exp(1j * np.outer(phases, orders))
        right, left = np.einsum("pm,mct->cpt", turned.conj(), sums)
        return (right + left.conj()) / np.sqrt(((turned.conj() @ gram) * turned).sum(axis=1).real)[:, None]

    def match_at(x: np.ndarray) -> complex:
        """At the orbital phase x[0], and a delay of x[1] in M."""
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
    best = minimize(lambda x: 1 - abs(match_at(x)), start, method="Nelder-Mead", options=options)
    delay = 2j * np.pi * view.frequencies * best.x[1] * seconds
    moved = np.exp(delay - 1j * _HANDEDNESS * np.angle(match_at(best.x)))
    return best.fun, replace(view, strain=view.strain * moved, phase=view.phase + float(best.x[0]))


def lined_up(view: View, model: Compared = STOCK) -> View:
    """Return the view with the time, angles and turn of the spins at which the model fits it best."""

    def turned(angle: float) -> tuple[float, View]:
        tried = replace(view, binary=view.binary.turned(angle))
        return best_fit(tried, circular_parts(tried, model_parts(tried, model)))

    if not view.spins_may_turn:
        return turned(0)[1]
    step = 2 * np.pi / _TURNS
    nearest = min(step * np.arange(_TURNS), key=lambda angle: turned(angle)[0])
    bounds, options = (nearest - step, nearest + step), {"xatol": 0.01}
    return turned(minimize_scalar(lambda angle: turned(angle)[0], bounds=bounds, options=options).x)[1]


def _real_vectors(strains: np.ndarray) -> np.ndarray:
    """Return strains (..., 2, frequency) as real vectors with the same inner products."""
    return np.ascontiguousarray(strains, complex).reshape(*strains.shape[:-2], -1).view(float)


@dataclass(frozen=True, eq=False)
class Difference:
    """A view beside a model. Both are whitened, and scaled to unit norm."""

    view: View
    model: Compared
    binary: Binary
    """The view's, as a calibration's curves take it."""
    signal: np.ndarray
    parts: np.ndarray
    """The model: (order, circular polarisation, frequency)."""
    norm: float
    """The norm by which the model was divided."""
    log_amplitude_ratio: float
    """The logarithm of the signal's amplitude over the model's."""

    @classmethod
    def of(cls, view: View, model: Compared = STOCK) -> Self:
        """`view` must have been `lined_up` with the same model."""
        made, weights = model_parts(view, model), _whitening(view)
        signal, parts = view.strain * weights, circular_parts(view, made) * weights
        binary = made.binary if model.learned else view.binary
        true, stock = float(np.linalg.norm(signal)), float(np.linalg.norm(parts.sum(axis=0)))
        return cls(view, model, binary, signal / true, parts / stock, stock, np.log(true / stock))

    @property
    def mismatch(self) -> float:
        return 1 - np.vdot(self.signal, self.parts.sum(axis=0)).real

    def slope(self, moved: Callable[[float], View]) -> np.ndarray:
        """Return the model's derivative along the path `moved(step)`, which is this view at step 0."""
        above, below = (whitened_parts(moved(step), self.model).sum(axis=0) for step in (STEP, -STEP))
        return (above - below) / (2 * STEP * self.norm)

    @cached_property
    def _nuisance_slopes(self) -> dict[str, np.ndarray]:
        """The model's derivative in each parameter that is fitted away."""
        view, whole = self.view, self.parts.sum(axis=0)
        slopes = {"time": 1j * view.mf * whole, "polarisation": 1j * _HANDEDNESS * whole, "amplitude": whole}
        if view.spins_may_turn:
            slopes["turn"] = self.slope(lambda angle: replace(view, binary=view.binary.turned(angle)))
        return slopes | {"phase": np.tensordot(1j * _M, self.parts, 1)}

    def projected(self, strains: np.ndarray, keep_spin_turn: bool = False) -> np.ndarray:
        """Return strains as real vectors, less what time, angles, amplitude and a turn of the spins absorb.

        Half a vector's square is a mismatch. A recovery, in which the spins are free, needs `keep_spin_turn`.
        """
        kept = "turn" if keep_spin_turn else None
        slopes = [slope for name, slope in self._nuisance_slopes.items() if name != kept]
        nuisances = _real_vectors(np.array(slopes))
        lengths = np.linalg.norm(nuisances, axis=1)[:, None] + 1e-12  # seen face-on, a turn may do nothing
        _, sizes, axes = np.linalg.svd(nuisances / lengths, full_matrices=False)
        vectors, basis = _real_vectors(strains), axes[sizes > 1e-4]
        return vectors - vectors @ basis.T @ basis

    def error_and_spread(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the signal less the corrected model, and each normal's strain, from `Correction.curves`."""
        corrected = self.parts * np.exp(curves[0])[:, None]
        return self.signal - corrected.sum(axis=0), np.einsum("kmf,mcf->kcf", curves[1:], corrected)
