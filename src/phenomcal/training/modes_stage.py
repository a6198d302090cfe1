"""The stage of all modes: how large the errors of the higher modes and of precession really are."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from phenomcal.calibration.all_modes import AllModes
from phenomcal.calibration.provenance import GROUPS, ModeMeasurement, ModeScales
from phenomcal.calibration.whole_signal import WholeSignal
from phenomcal.errors import InputError, warn
from phenomcal.likelihood.linear_modes import view_recoveries
from phenomcal.settings.training import Box
from phenomcal.training.assessments import Assessment, coverage, interval_table, per_binary, row_table
from phenomcal.training.binaries import COORDINATES, binary_numbers, coordinates
from phenomcal.training.mode_shapes import UNSCALED_MODES, fit_mode_shapes
from phenomcal.training.stage import Stage, TrainingPlan
from phenomcal.waveform.difference import ORDERS, Difference, lined_up
from phenomcal.waveform.models import ALL_MODES
from phenomcal.waveform.view import View, load_views

FEWEST_BINARIES, LIMITS = 3, (0.5, 4.0)
RULE = (
    "each scale makes the median, over binaries, of the real over the claimed squared error 1: first the "
    "higher modes' on aligned simulations, then precession's on tilted ones. A binary's ratio is the "
    f"geometric mean over its views. A scale stays between {LIMITS[0]:g} and {LIMITS[1]:g}, and is 1 if "
    f"fewer than {FEWEST_BINARIES} binaries vote"
)
SNRS = (30, 100, 300)
_SET = ["signals", "spins", "precession"]
"""The columns that tell one set of test signals from another."""


def squared_errors(calibration: AllModes, difference: Difference) -> np.ndarray:
    """Return the real squared error, and then those that the (2,2) mode and each of `GROUPS` claim."""
    view = difference.view
    error, spread = difference.error_and_spread(calibration.correction.curves(view.binary, view.mf, ORDERS))
    claims = dict(zip(calibration.normals, (difference.projected(spread) ** 2).sum(axis=1), strict=True))
    # The last normal is the whole amplitude's, which no mismatch sees.
    *by_group, _ = (sum(claims[name] for name in names) for names in calibration.normals_by_group.values())
    return np.array([(difference.projected(error) ** 2).sum(), *by_group])


def _next_scale(measurements: Sequence[ModeMeasurement], earlier: Sequence[float]) -> float:
    """Return one group's scale by `RULE`, given the scales of the groups before it."""
    if len(set(numbers := binary_numbers([each.binary for each in measurements]))) < FEWEST_BINARIES:
        return 1.0
    errors = [np.array(each.squared_errors) for each in measurements]

    def log_error_ratio(scale: float) -> float:
        squares = np.square([1, *earlier, scale])
        each = [np.log(own[:, 0] / (own[:, 1 : 1 + len(squares)] @ squares)).mean() for own in errors]
        return float(pd.Series(each).groupby(numbers).mean().median())

    if log_error_ratio(LIMITS[0]) <= 0:
        return LIMITS[0]
    return LIMITS[1] if log_error_ratio(LIMITS[1]) >= 0 else round(brentq(log_error_ratio, *LIMITS), 4)


def _assess(calibration: AllModes, view: View, signals: str, flags: Mapping[str, Any]) -> Assessment:
    """`real` and `claimed` are mismatches, to second order. `signals` names the view's set."""
    difference = Difference.of(view, flags)
    real, *claims = squared_errors(calibration, difference) / 2
    row = {
        "signals": signals,
        "spins": "precessing" if view.binary.is_tilted else "aligned",
        "precession": "SpinTaylor" if flags else "default",
        "label": view.label,
        **dict(zip(COORDINATES, np.round(coordinates(view.binary), 4), strict=True)),
        "total_mass": view.total_mass,
        "inclination": view.inclination,
        "dominant_only": view.dominant_only,
        "real": real,
        "claimed": sum(claims),
        "claimed_dominant": claims[0],
    }
    return Assessment(row, [view_recoveries(difference, calibration.correction)])


def _view_table(assessments: Sequence[Assessment]) -> pd.DataFrame:
    """Return a row for each view, with its coverage and widening at each SNR."""
    table, covered = row_table(assessments), coverage(interval_table(assessments, SNRS), ["assessment"])
    covered = covered.pivot(index="assessment", columns=["model", "snr"])
    for snr in SNRS:
        table[f"stock_holds_{snr}"] = covered["holds", "original", snr]
        table[f"aware_holds_{snr}"] = covered["holds", "aware", snr]
        table[f"widening_{snr}"] = covered["widening", "aware", snr]
    return table


class ModesStage(Stage[View, AllModes]):
    calibration_type = AllModes
    training_file_key = "whole_signal.modes.training_file"
    printed = "summary", "^(?!.*(_error|300)$)"
    load = staticmethod(load_views)

    def by_simulation(self, signals: Sequence[View]) -> list[list[View]]:
        groups = groupby(signals, lambda view: (view.label, view.binary[:], view.total_mass))
        return [list(views) for _, views in groups]

    def teach(self, signals: Sequence[View], plan: TrainingPlan) -> list[AllModes]:
        dominant, box, masses, base = plan.builds_on, plan.box, plan.total_masses, ALL_MODES.base
        if not isinstance(dominant, WholeSignal) or dominant.base is not base:
            raise InputError(f"whole_signal.modes.dominant is {dominant}, but should be one of {base.name}.")
        assert masses is not None
        if plan.from_catalogue:
            box, own = Box.around([view.binary for view in signals]), [view.total_mass for view in signals]
            masses = min(own), max(*own, masses[1])
        return [fit_mode_shapes(dominant, signals, plan.teachers, box, masses)]

    def counts(self, calibration: AllModes, signal: View) -> bool:
        return round(signal.binary.q, 4) <= calibration.provenance.box.q[1]

    def measure(self, calibration: AllModes, simulation: Sequence[View]) -> ModeMeasurement:
        unscaled = calibration.with_provenance(scales=UNSCALED_MODES)
        errors = [squared_errors(unscaled, Difference.of(view)) for view in simulation]
        measurement = {
            "label": simulation[0].label,
            "binary": np.round(coordinates(simulation[0].binary), 4).tolist(),
            "squared_errors": [[float(f"{error:.5g}") for error in row] for row in errors],
        }
        return ModeMeasurement.model_validate(measurement)

    def rescale(self, calibration: AllModes, measured: Sequence[tuple[str, ModeMeasurement]]) -> AllModes:
        measurements = tuple(each for _, each in measured)
        scales: list[float] = []
        for tilted in (False, True):
            own = [each for each in measurements if any(each.binary[3:]) == tilted]
            scales.append(_next_scale(own, scales))
        fitted = ModeScales(**dict(zip(GROUPS, scales, strict=True)))
        return calibration.with_provenance(scales=fitted, measurements=measurements, rule=RULE)

    def assess_simulation(self, calibration: AllModes, signal: View) -> Iterator[Assessment]:
        for flags in ({}, ALL_MODES.precessions["SpinTaylor"]) if signal.binary.is_tilted else ({},):
            try:
                view = lined_up(signal, flags) if flags else signal
                yield _assess(calibration, view, "simulations", flags)
            except InputError as error:
                warn(f"{signal.label} is not tested from one direction. {error}")

    def assess_held_out(self, calibration: AllModes, signal: View) -> Assessment:
        return _assess(calibration, signal, f"{signal.label} at {signal.total_mass:g} solar masses", {})

    def report(self, simulated: Sequence[Assessment], held_out: Sequence[Assessment]) -> dict[str, Any]:
        """A row for each view, each binary and each set of signals. `_error` marks a standard error."""
        views = _view_table([*simulated, *held_out])
        holds, widenings = (list(views.filter(like=name)) for name in ("holds", "widening"))
        errors = ["real", "claimed", "claimed_dominant"]
        binaries = per_binary(views.drop(columns="inclination"), _SET, errors, averaged=holds + widenings)
        of_binary = views.groupby([*_SET, "binary"], sort=False)
        binaries = binaries.assign(views=of_binary.size()).join(of_binary[holds].sem().add_suffix("_error"))
        binaries["error_ratio"] = binaries["real"] / binaries["claimed"]

        dominant_ratio = binaries["real"] / binaries["claimed_dominant"]
        of_set = binaries.assign(dominant_ratio=dominant_ratio).groupby(_SET, sort=False)
        columns = [
            of_set.size().rename("binaries"),
            of_set[["real", "error_ratio", "dominant_ratio", *widenings]].median(),
            of_set[holds].mean(),
            of_set[holds].sem().add_suffix("_error"),
        ]
        summary = pd.concat(columns, axis=1).reset_index()
        return {"views": views, "binaries": binaries.reset_index(), "summary": summary}
