"""Set up the linear recoveries of a signal with all its modes."""

from dataclasses import replace
from functools import partial

import numpy as np

from phenomcal.calibration.correction import Correction
from phenomcal.likelihood.linear import LinearRecovery, in_own_basis
from phenomcal.waveform.binary import Binary, Tilted
from phenomcal.waveform.difference import LEAST_RATIO, ORDERS, STEP, Difference
from phenomcal.waveform.view import View

JUDGED = ("chirp_mass", "mass_ratio", "chi_eff", "chi_1_in_plane")
"""The quantities that a recovery reports, the first two as logarithms. Aligned spins lack the last."""
_WIDTHS = (np.inf, 0.6, 0.7, *[0.3] * 6)
"""The widths of the normal priors on ln 𝓜, ln q, the inclination, χ1z, χ2z, χ1x, χ1y, χ2x and χ2y."""


def _moved(view: View, direction: np.ndarray, step: float) -> View:
    """Return the view after a step in the parameters that `_WIDTHS` lists."""
    old, change = view.binary, step * direction
    first, second = np.add(old.in_plane, change[5::2] + 1j * change[6::2]).tolist()
    q = max(old.q, LEAST_RATIO + 2 * STEP) * np.exp(change[1])
    new = Tilted(q, old.chi1 + change[3], old.chi2 + change[4], (first, second))
    total_mass = old.chirp_mass(view.total_mass) * np.exp(change[0]) / new.chirp_mass(1.0)
    return replace(view, binary=new, total_mass=total_mass, inclination=view.inclination + change[2])


def _judged_slopes(binary: Binary) -> np.ndarray:
    """Return the derivative of each of `JUDGED` in each parameter that the binary has."""
    slopes = np.zeros((len(JUDGED), len(_WIDTHS)))
    slopes[0, 0] = slopes[1, 1] = 1
    slopes[2, [1, 3, 4]] = binary.eta * (binary.chi1 - binary.chi2), *binary.masses(1.0)
    slopes[3, 5:7] = np.cos(angle := np.angle(binary.in_plane[0])), np.sin(angle)
    return slopes if binary.is_tilted else slopes[:3, :5]


def view_recoveries(difference: Difference, correction: Correction) -> tuple[LinearRecovery, LinearRecovery]:
    """Return the view's recovery by the stock model and by the corrected one, in one basis of vectors."""
    view, quantities = difference.view, _judged_slopes(difference.view.binary)
    count = quantities.shape[1]
    slopes = [difference.slope(partial(_moved, view, unit)) for unit in np.eye(count, len(_WIDTHS))]
    error, spread = difference.error_and_spread(correction.curves(view.binary, view.mf, ORDERS))
    strains = np.array([*slopes, *spread, difference.signal - difference.parts.sum(axis=0), error])
    vectors = in_own_basis(difference.projected(strains, keep_spin_turn=True))
    stock = LinearRecovery(vectors[-2], vectors[:count], _WIDTHS[:count], quantities)
    aware = LinearRecovery(vectors[-1], vectors[:-2], [*stock.widths, *np.ones(len(spread))], quantities)
    return stock, aware
