"""Set up the linear recoveries of a signal with all its modes."""

from dataclasses import replace
from functools import partial

import numpy as np

from phenomcal.calibration.correction import Correction
from phenomcal.likelihood.linear import LinearRecovery, in_own_basis
from phenomcal.waveform.binary import Binary, Tilted
from phenomcal.waveform.difference import LEAST_RATIO, ORDERS, STEP, Difference, lined_up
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


def view_recovery(difference: Difference, correction: Correction) -> LinearRecovery:
    """Return the recovery by the model of `difference`, times the correction's factor."""
    view, quantities = difference.view, _judged_slopes(difference.view.binary)
    count = quantities.shape[1]
    slopes = [difference.slope(partial(_moved, view, unit)) for unit in np.eye(count, len(_WIDTHS))]
    error, spread = difference.error_and_spread(correction.curves(difference.binary, view.mf, ORDERS))
    vectors = in_own_basis(difference.projected(np.array([*slopes, *spread, error]), keep_spin_turn=True))
    return LinearRecovery(vectors[-1], vectors[:-1], [*_WIDTHS[:count], *np.ones(len(spread))], quantities)


def with_learned(difference: Difference, correction: Correction) -> Difference:
    """Return the stock model's `difference` for the model with any learned mean, lined up anew."""
    if not correction.learned:
        return difference
    model = difference.model._replace(learned=correction.learned)
    return Difference.of(lined_up(difference.view, model), model)


def view_recoveries(difference: Difference, correction: Correction) -> tuple[LinearRecovery, LinearRecovery]:
    """Return the view's recovery by the stock model, whose `difference` this is, and by the corrected one."""
    corrected = with_learned(difference, correction)
    return view_recovery(difference, Correction()), view_recovery(corrected, correction)
