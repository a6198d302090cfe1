"""Recoveries to first order with IMRPhenomXPHM, of a `View` as a signal in zero noise."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from phenomcal.calibration.correction import Correction
from phenomcal.likelihood.linear import posterior_root
from phenomcal.waveform.binary import Tilted
from phenomcal.waveform.difference import LEAST_RATIO, ORDERS, STEP, Difference
from phenomcal.waveform.view import View

JUDGED = ("chirp_mass", "mass_ratio", "chi_eff", "chi_1_in_plane")
"""The last is left out for aligned spins."""
_WIDTHS = np.array([np.inf, 0.6, 0.7, *[0.3] * 6])
"""Of the normal priors on ln 𝓜, ln q, the inclination, both aligned spins, and the in-plane components."""


def _moved(view: View, x: np.ndarray) -> View:
    """By these changes in the parameters of `_WIDTHS`."""
    old, (first, second) = view.binary, np.add(view.binary.in_plane, x[5::2] + 1j * x[6::2]).tolist()
    new = Tilted(
        max(old.q, LEAST_RATIO + 2 * STEP) * np.exp(x[1]), old.chi1 + x[3], old.chi2 + x[4], (first, second)
    )
    total_mass = old.chirp_mass(view.total_mass) * np.exp(x[0]) / new.chirp_mass(1.0)
    return replace(view, binary=new, total_mass=total_mass, inclination=view.inclination + x[2])


class LinearView(NamedTuple):
    """Vectors are given in a small basis of their own, less time, angles and amplitude."""

    slopes: np.ndarray
    spread: np.ndarray
    errors: np.ndarray
    """Of the stock model, and of the corrected one."""
    judged: np.ndarray
    """(judged, parameter): the slopes of `JUDGED`."""

    @classmethod
    def of(cls, difference: Difference, correction: Correction) -> Self:
        view, binary = difference.view, difference.view.binary
        units = np.eye(len(_WIDTHS))[: None if binary.is_tilted else 5]
        slopes = [difference.slope(lambda step, x=x: _moved(view, step * x)) for x in units]  # type: ignore[misc]
        error, spread = difference.error_and_spread(correction.curves(binary, view.mf, ORDERS))
        strains = np.array([*slopes, *spread, difference.signal - difference.parts.sum(axis=0), error])
        vectors = np.linalg.qr(difference.visible(strains, turn=True).T).R.T
        judged: Any = np.zeros((len(JUDGED), len(_WIDTHS)))
        judged[0, 0] = judged[1, 1] = 1
        judged[2, [1, 3, 4]] = binary.eta * (binary.chi1 - binary.chi2), *binary.masses(1.0)
        judged[3, 5:7] = np.cos(angle := np.angle(binary.in_plane[0])), np.sin(angle)
        kept = judged[: 3 + binary.is_tilted, : len(units)]
        return cls(vectors[: len(units)], vectors[len(units) : -2], vectors[-2:], kept)

    def _estimator(self, snr: float, aware: bool) -> tuple[np.ndarray, np.ndarray]:
        """The matrix from an error to the bias of each judged quantity, and their standard deviations."""
        count, vectors = (
            len(self.slopes),
            snr * (np.vstack([self.slopes, self.spread]) if aware else self.slopes),
        )
        root = posterior_root(vectors, [*_WIDTHS[:count], *np.ones(len(vectors) - count)])
        return snr * self.judged @ root[:count] @ root.T @ vectors, np.linalg.norm(
            self.judged @ root[:count], axis=1
        )

    def recover(self, snr: float, aware: bool) -> tuple[np.ndarray, np.ndarray]:
        """The bias and the standard deviation of each judged quantity."""
        estimator, deviations = self._estimator(snr, aware)
        return estimator @ self.errors[int(aware)], deviations

    def expected_bias(self, snr: float) -> float:
        """The stock model's largest, in its standard deviations: the rms over the calibration's normals."""
        estimator, deviations = self._estimator(snr, aware=False)
        return float((np.linalg.norm(estimator @ self.spread.T, axis=1) / deviations).max())
