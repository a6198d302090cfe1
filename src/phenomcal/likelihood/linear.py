"""Recoveries to first order (Cutler and Vallisneri 2007), of a signal in zero noise.

The model is linear in the binary and in a correction's sizes. Their product is kept, because the
curves change with the binary and a loud signal can move a normal by several units.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import norm

from phenomcal.calibration.model import Model
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.residual import Residual

PARAMETERS = ("chirp_mass", "eta", "chi_eff")
CHI_A_WIDTH = 6**-0.5
"""(χ1 − χ2)/2 is free too, under a Gaussian as wide as it is for uniform spins."""
HALF_WIDTH = norm.ppf(0.95)
"""Of a 90% interval, in standard deviations."""

_STEP = 1e-6
_STEPS = 30


def _waveform(point: np.ndarray, mf: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """The stock strain and the curves, at ln 𝓜, η, χ_eff and χ_a, with 𝓜 in units of the true total mass."""
    log_chirp_mass, eta, chi_eff, chi_a = point
    delta, total_mass = np.sqrt(1 - 4 * eta), np.exp(log_chirp_mass) / eta**0.6
    binary = Binary((1 + delta) / (1 - delta), chi_eff + (1 - delta) * chi_a, chi_eff - (1 + delta) * chi_a)
    strain = model.base.face_on_strain(mf / (10 * SOLAR_MASS_SECONDS), binary, 10 * total_mass, 1.0)
    return strain, model.correction.curves(binary, mf * total_mass)[:, 0]


def posterior_root(slopes: np.ndarray, widths: Sequence[float]) -> np.ndarray:
    """The covariance is root @ root.T, for rows of whitened slopes and normal priors of these widths."""
    return np.linalg.inv(np.linalg.qr(np.vstack([slopes.T, np.diag(np.reciprocal(widths))]), "r"))


class Linearised(NamedTuple):
    """Curves on the frequencies of one simulation, for one model."""

    residual: Residual
    error: np.ndarray
    """Of the model's mean."""
    slopes: np.ndarray
    """With respect to ln 𝓜, η, χ_eff and χ_a."""
    spread: np.ndarray
    """The cₖ; none for a stock model."""
    spread_slopes: np.ndarray
    """(parameter, size, frequency)"""
    widths: list[float]
    """Of the sizes' priors."""

    @classmethod
    def of(cls, residual: Residual, model: Model) -> Self:
        binary, mf = residual.binary, residual.mf
        eta = min(binary.eta, 0.2499)  # the masses have no derivative at 1/4
        point = np.array([0.6 * np.log(eta), eta, binary.chi_eff, (binary.chi1 - binary.chi2) / 2])
        changes = []
        for step in _STEP * np.eye(len(point)):
            above, below = (_waveform(point + sign * step, mf, model) for sign in (1, -1))
            change = above[1] - below[1]
            change[0] += np.log(above[0] / below[0])
            changes.append(change / (2 * _STEP))
        curves, slopes = model.correction.curves(binary, mf)[:, 0], np.array(changes)
        widths = list(model.correction.widths.values())
        return cls(residual, residual.logarithm - curves[0], slopes[:, 0], curves[1:], slopes[:, 1:], widths)

    def deviations(self, weights: np.ndarray, snr: float, binary_widths: Sequence[float]) -> np.ndarray:
        """The standard deviations of ln 𝓜, η, χ_eff, χ_a and each size, if the model's mean is the signal."""
        data = snr * self.residual.visible(np.vstack([self.slopes, self.spread]), weights)
        return np.linalg.norm(posterior_root(data, [*binary_widths, *self.widths]), axis=1)

    def error_ratio(self, total_mass: float) -> float:
        """The real squared error over the claimed one."""
        weights = self.residual.weights(total_mass)
        real, claimed = (
            (self.residual.visible(each, weights) ** 2).sum() for each in (self.error, self.spread)
        )
        return real / claimed

    def recover(self, total_mass: float, snrs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bias and the standard deviation of each of `PARAMETERS`, of shape (SNR, parameter)."""
        weights, binary = self.residual.weights(total_mass), self.residual.binary
        curves = np.concatenate([self.slopes, self.spread, *self.spread_slopes])
        vectors, count = self.residual.visible(curves, weights), len(self.slopes)
        gram, overlaps = vectors @ vectors.T, vectors @ self.residual.visible(self.error, weights)
        prior = np.diag([0, 0, 0, CHI_A_WIDTH**-2, *np.power(self.widths, -2.0)])
        x, unit, biases, sigmas = np.zeros(len(prior)), np.eye(len(prior)), [], []
        for snr in snrs:
            for _ in range(_STEPS):  # Gauss–Newton, in half steps
                binary_part, normals = x[:count], x[count:]
                products = np.kron(unit[:count], normals[:, None]) + np.kron(
                    binary_part[:, None], unit[count:]
                )
                jacobian, sizes = np.vstack([unit, products]), np.append(x, np.outer(binary_part, normals))
                covariance = np.linalg.inv(snr**2 * jacobian.T @ gram @ jacobian + prior)
                x = x + covariance @ (snr**2 * jacobian.T @ (overlaps - gram @ sizes) - prior @ x) / 2
            biases.append(x[:3])
            sigmas.append(np.sqrt(covariance.diagonal()[:3]))
        units = np.array([binary.chirp_mass(total_mass), 1, 1])
        return units * biases, units * sigmas
