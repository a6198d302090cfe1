"""Linear recoveries (Cutler and Vallisneri 2007): the bias and width of a posterior, in zero noise.

`LinearRecovery` does the algebra for any kind of signal. `Linearised` sets one up for a (2,2) mode, and
`linear_modes.py` for a signal with all its modes.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import norm

from phenomcal.calibration.model import Model
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.residual import Residual

HALF_WIDTH = norm.ppf(0.95)
"""Half the width of a 90% interval, in standard deviations."""
PARAMETERS = ("chirp_mass", "eta", "chi_eff")
"""The quantities that a (2,2) mode's recovery reports."""
CHI_A_WIDTH = 6**-0.5
"""χ_a = (χ1 − χ2)/2 is free too, under a Gaussian prior as wide as uniform spins give."""

_STEP = 1e-6
_GAUSS_NEWTON_STEPS = 30


def _posterior_root(slopes: np.ndarray, widths: Sequence[float]) -> np.ndarray:
    """Return R, with the covariance R Rᵀ, for rows of whitened slopes and normal priors of these widths."""
    return np.linalg.inv(np.linalg.qr(np.vstack([slopes.T, np.diag(np.reciprocal(widths))]), "r"))


def in_own_basis(vectors: np.ndarray) -> np.ndarray:
    """Return rows with the same inner products, each no longer than the number of rows."""
    return np.linalg.qr(vectors.T).R.T


class Estimates(NamedTuple):
    """The outcome of a linear recovery. Arrays are (SNR, quantity)."""

    bias: np.ndarray
    sigma: np.ndarray

    @property
    def holds_truth(self) -> np.ndarray:
        """Whether the 90% interval holds the true value."""
        return abs(self.bias) < HALF_WIDTH * self.sigma


@dataclass(frozen=True, eq=False)
class LinearRecovery:
    """A signal and a model, expanded about the true binary.

    Strains are real vectors, whitened, at an SNR of 1, and less what time, angles and distance absorb.
    """

    error: np.ndarray
    """The signal less the model's mean."""
    slopes: np.ndarray
    """The model's derivative in each parameter: first the binary's, and then a correction's sizes."""
    widths: Sequence[float]
    """The standard deviation of each parameter's normal prior."""
    quantities: np.ndarray
    """(quantity, binary's parameter): the derivatives of the quantities to report."""
    mixed_slopes: np.ndarray | None = None
    """(binary's parameter, size, vector). They matter if a loud signal moves a size by several units."""

    def _expanded_at(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the error that is left, and the slopes, with the parameters moved by `point`."""
        left = self.error - point @ self.slopes
        if self.mixed_slopes is None:
            return left, self.slopes
        binary, sizes = np.split(point, [len(self.mixed_slopes)])
        by_binary, by_size = sizes @ self.mixed_slopes, np.tensordot(binary, self.mixed_slopes, 1)
        return left - binary @ by_binary, self.slopes + np.vstack([by_binary, by_size])

    def recover(self, snrs: Iterable[float]) -> Estimates:
        """Return the bias and the standard deviation of each quantity, at each of these increasing SNRs."""
        # One Gauss–Newton step solves a linear model. With mixed slopes, many half steps do.
        steps, length = (1, 1.0) if self.mixed_slopes is None else (_GAUSS_NEWTON_STEPS, 0.5)
        count, point, biases, sigmas = self.quantities.shape[1], np.zeros(len(self.slopes)), [], []
        for snr in snrs:
            for _ in range(steps):
                left, slopes = self._expanded_at(point)
                root = _posterior_root(snr * slopes, self.widths)
                gradient = snr**2 * slopes @ left - point / np.square(self.widths)
                point = point + length * root @ (root.T @ gradient)
            biases.append(self.quantities @ point[:count])
            sigmas.append(np.linalg.norm(self.quantities @ root[:count], axis=1))
        return Estimates(np.array(biases), np.array(sigmas))

    def rms_bias(self, spread: np.ndarray, snr: float) -> np.ndarray:
        """Return each quantity's rms bias in standard deviations, if the error is unit normals @ `spread`."""
        root = _posterior_root(snr * self.slopes, self.widths)
        reported = self.quantities @ root[: self.quantities.shape[1]]
        biases = snr**2 * reported @ root.T @ self.slopes @ spread.T
        return np.linalg.norm(biases, axis=1) / np.linalg.norm(reported, axis=1)


def _strain_and_curves(point: np.ndarray, mf: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return the stock strain and the correction's curves at ln(𝓜 / true total mass), η, χ_eff and χ_a."""
    log_chirp_mass, eta, chi_eff, chi_a = point
    delta, total_mass = np.sqrt(1 - 4 * eta), np.exp(log_chirp_mass) / eta**0.6
    binary = Binary((1 + delta) / (1 - delta), chi_eff + (1 - delta) * chi_a, chi_eff - (1 + delta) * chi_a)
    strain = model.base.face_on_strain(mf / (10 * SOLAR_MASS_SECONDS), binary, 10 * total_mass, 1.0)
    return strain, model.correction.curves(binary, mf * total_mass)[:, 0]


class Linearised(NamedTuple):
    """A (2,2) mode and a model, expanded about the true binary. Each array is a change of ln h against Mf."""

    residual: Residual
    error: np.ndarray
    """The signal less the model's mean."""
    slopes: np.ndarray
    """The model's derivatives in ln 𝓜, η, χ_eff and χ_a."""
    spread: np.ndarray
    """The curve of each of the correction's sizes. A stock model has none."""
    spread_slopes: np.ndarray
    """(binary's parameter, size, frequency): the derivatives of those curves."""
    widths: list[float]
    """The standard deviation of each size's prior."""

    @classmethod
    def of(cls, residual: Residual, model: Model) -> Self:
        binary, mf = residual.binary, residual.mf
        eta = min(binary.eta, 0.2499)  # the masses have no derivative at 1/4
        point = np.array([0.6 * np.log(eta), eta, binary.chi_eff, (binary.chi1 - binary.chi2) / 2])
        changes = []
        for step in _STEP * np.eye(len(point)):
            above, below = (_strain_and_curves(point + sign * step, mf, model) for sign in (1, -1))
            change = above[1] - below[1]
            change[0] += np.log(above[0] / below[0])
            changes.append(change / (2 * _STEP))
        curves, slopes = model.correction.curves(binary, mf)[:, 0], np.array(changes)
        widths = list(model.correction.widths.values())
        return cls(residual, residual.logarithm - curves[0], slopes[:, 0], curves[1:], slopes[:, 1:], widths)

    def deviations(self, weights: np.ndarray, snr: float, binary_widths: Sequence[float]) -> np.ndarray:
        """Return the standard deviations of ln 𝓜, η, χ_eff, χ_a and each size, for a signal with no error."""
        slopes = self.residual.projected(np.vstack([self.slopes, self.spread]), weights)
        return np.linalg.norm(_posterior_root(snr * slopes, [*binary_widths, *self.widths]), axis=1)

    def error_ratio(self, total_mass: float) -> float:
        """Return the real squared error over the claimed one."""
        weights = self.residual.weights(total_mass)
        real, claimed = (self.residual.projected(each, weights) for each in (self.error, self.spread))
        return (real**2).sum() / (claimed**2).sum()

    def recovery(self, total_mass: float) -> LinearRecovery:
        """Return the recovery of `PARAMETERS` at this total mass."""
        curves = np.vstack([self.error, self.slopes, self.spread, *self.spread_slopes])
        vectors = in_own_basis(self.residual.projected(curves, self.residual.weights(total_mass)))
        widths = [np.inf, np.inf, np.inf, CHI_A_WIDTH, *self.widths]
        (error,), slopes, mixed = np.split(vectors, [1, 1 + len(widths)])
        quantities = np.diag([self.residual.binary.chirp_mass(total_mass), 1, 1, 0])[: len(PARAMETERS)]
        mixed_slopes = mixed.reshape(len(self.slopes), len(self.spread), -1) if self.widths else None
        return LinearRecovery(error, slopes, widths, quantities, mixed_slopes)
