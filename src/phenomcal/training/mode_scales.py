"""How wide the errors of the higher modes and of precession are, from simulations."""

from collections.abc import Sequence
from itertools import compress, groupby

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from phenomcal.calibration.all_modes import AllModes
from phenomcal.calibration.provenance import GROUPS, ModeMeasurement, ModeScales
from phenomcal.training.scales import differing, numbered
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.difference import ORDERS, Difference
from phenomcal.waveform.view import View

FEWEST_BINARIES, LIMITS = 3, (0.5, 4.0)
RULE = (
    "each scale makes the median, over binaries, of the real over the claimed squared error 1: first the "
    "higher modes' on aligned simulations, then precession's on tilted ones. A binary's ratio is the "
    f"geometric mean over its views. A scale stays between {LIMITS[0]:g} and {LIMITS[1]:g}, and is 1 if "
    f"fewer than {FEWEST_BINARIES} binaries vote"
)


def squared_errors(calibration: AllModes, difference: Difference) -> np.ndarray:
    """The real one, and what the (2,2) mode and each of `GROUPS` claim."""
    view = difference.view
    error, spread = difference.error_and_spread(calibration.correction.curves(view.binary, view.mf, ORDERS))
    claims = dict(zip(calibration.normals, (difference.visible(spread) ** 2).sum(axis=1), strict=True))
    by_group = [sum(claims[name] for name in names) for names in calibration.normals_by_group.values()]
    return np.array(
        [(difference.visible(error) ** 2).sum(), *by_group[:-1]]
    )  # no mismatch sees the amplitude


def point(binary: Binary) -> list[float]:
    """What tells one binary from another, as in `ModeMeasurement.binary`."""
    return np.round([*binary, *map(abs, binary.in_plane)], 4).tolist()


def by_simulation(views: Sequence[View]) -> list[list[View]]:
    return [
        list(own) for _, own in groupby(views, lambda view: (view.label, view.binary[:], view.total_mass))
    ]


def measure(calibration: AllModes, views: Sequence[View]) -> ModeMeasurement:
    """From one simulation's views."""
    unscaled, binary = (
        calibration.with_provenance(scales=ModeScales(higher_modes=1, precession=1)),
        views[0].binary,
    )
    errors = [[float(f"{x:.5g}") for x in squared_errors(unscaled, Difference.of(view))] for view in views]
    return ModeMeasurement.model_validate(
        {"label": views[0].label, "binary": point(binary), "squared_errors": errors}
    )


def _scale(measurements: Sequence[ModeMeasurement], fitted: Sequence[float]) -> float:
    """The next group's, after those that are `fitted`."""
    if len(set(binaries := numbered([each.binary for each in measurements]))) < FEWEST_BINARIES:
        return 1.0
    errors = [np.array(each.squared_errors) for each in measurements]

    def log_ratio(scale: float) -> float:
        squares = np.square([1, *fitted, scale])
        each = [np.log(own[:, 0] / (own[:, 1 : 1 + len(squares)] @ squares)).mean() for own in errors]
        return float(pd.Series(each).groupby(binaries).mean().median())

    if log_ratio(LIMITS[0]) <= 0 or log_ratio(LIMITS[1]) >= 0:
        return LIMITS[log_ratio(LIMITS[0]) > 0]
    return round(brentq(log_ratio, *LIMITS), 4)


def scaled(calibration: AllModes, measurements: Sequence[ModeMeasurement]) -> AllModes:
    """A simulation beyond the box's mass ratios has no vote."""
    voting = [each for each in measurements if each.binary[0] <= calibration.provenance.box.q[1]]
    scales: list[float] = []
    for tilted in (False, True):
        scales.append(_scale([each for each in voting if any(each.binary[3:]) == tilted], scales))
    fitted = ModeScales(**dict(zip(GROUPS, scales, strict=True)))
    return calibration.with_provenance(scales=fitted, measurements=tuple(voting), rule=RULE)


def left_out(calibration: AllModes, binary: Binary) -> AllModes:
    """Its groups' scales, fitted again without the simulations of this binary."""
    measured = calibration.provenance.measurements
    return scaled(
        calibration, list(compress(measured, differing(point(binary), [each.binary for each in measured])))
    )
