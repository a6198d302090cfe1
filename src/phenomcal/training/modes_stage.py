"""The stage of all modes: how large the errors of the higher modes and of precession really are."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from phenomcal.calibration.all_modes import AllModes
from phenomcal.calibration.correction import Correction
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.provenance import GROUPS, ModeMeasurement, ModeScales
from phenomcal.calibration.whole_signal import WholeSignal
from phenomcal.errors import InputError, warn
from phenomcal.likelihood.linear_modes import view_recovery, with_learned
from phenomcal.settings.training import Box
from phenomcal.training.assessments import Assessment, coverage, interval_table, per_binary, row_table
from phenomcal.training.binaries import COORDINATES, binary_numbers, coordinates
from phenomcal.training.mode_shapes import UNSCALED_MODES, fit_mode_shapes
from phenomcal.training.stage import Stage, TrainingPlan
from phenomcal.waveform.difference import ORDERS, STOCK, Compared, Difference, lined_up
from phenomcal.waveform.models import ALL_MODES, SPIN_TAYLOR
from phenomcal.waveform.view import View, load_views

FEWEST_BINARIES, LIMITS = 3, (0.5, 4.0)
RULE = (
    "each scale makes the median, over binaries, of the real over the claimed squared error 1: first the "
    "higher modes' on aligned simulations, then precession's on tilted ones. A binary's ratio is the "
    f"geometric mean over its views. A scale stays between {LIMITS[0]:g} and {LIMITS[1]:g}, and is 1 if "
    f"fewer than {FEWEST_BINARIES} binaries vote"
)
SNRS = (30, 100, 300)
SET = ["signals", "spins", "precession"]
"""The columns that tell one set of test signals from another."""


def squared_errors(calibration: Calibration, difference: Difference) -> np.ndarray:
    """Return the real squared error, and then those that the (2,2) mode and each of `GROUPS` claim."""
    curves = calibration.correction.curves(difference.binary, difference.view.mf, ORDERS)
    error, spread = difference.error_and_spread(curves)
    claims = dict(zip(calibration.normals, (difference.projected(spread) ** 2).sum(axis=1), strict=True))
    # The last normal is the whole amplitude's, which no mismatch sees.
    *by_group, _ = (sum(claims[name] for name in names) for names in calibration.normals_by_group.values())
    return np.array([(difference.projected(error) ** 2).sum(), *by_group])


def next_scale(measurements: Sequence[ModeMeasurement], earlier: Sequence[float]) -> float:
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


def _view_table(assessments: Sequence[Assessment]) -> pd.DataFrame:
    """Return a row for each view, with its coverage and widening at each SNR."""
    table, covered = row_table(assessments), coverage(interval_table(assessments, SNRS), ["assessment"])
    covered = covered.pivot(index="assessment", columns=["model", "snr"])
    for snr in SNRS:
        table[f"stock_holds_{snr}"] = covered["holds", "original", snr]
        table[f"aware_holds_{snr}"] = covered["holds", "aware", snr]
        table[f"widening_{snr}"] = covered["widening", "aware", snr]
    return table


class ModesStage(Stage[View, Any]):
    """Its calibration is `AllModes`. The learned mean's stage builds on this one, with a class of its own."""

    calibration_type: type[Calibration] = AllModes
    training_file_key = "whole_signal.modes.training_file"
    printed = "summary", "^(?!.*(_error|300)$)"
    load = staticmethod(load_views)

    def by_simulation(self, signals: Sequence[View]) -> list[list[View]]:
        groups = groupby(signals, lambda view: (view.label, view.binary[:], view.total_mass))
        return [list(views) for _, views in groups]

    def teach(self, signals: Sequence[View], plan: TrainingPlan) -> list[Any]:
        dominant, box, masses, base = plan.builds_on, plan.box, plan.total_masses, ALL_MODES.base
        if not isinstance(dominant, WholeSignal) or dominant.base is not base:
            raise InputError(f"whole_signal.modes.dominant is {dominant}, but should be one of {base.name}.")
        assert masses is not None
        if plan.from_catalogue:
            box, own = Box.around([view.binary for view in signals]), [view.total_mass for view in signals]
            masses = min(own), max(*own, masses[1])
        return [fit_mode_shapes(dominant, signals, plan.teachers, box, masses)]

    def counts(self, calibration: Any, signal: View) -> bool:
        return round(signal.binary.q, 4) <= calibration.provenance.box.q[1]

    def errors(self, calibration: Any, view: View) -> np.ndarray:
        """Return one row of a measurement's `squared_errors`."""
        return squared_errors(calibration.with_provenance(scales=UNSCALED_MODES), Difference.of(view))

    def measure(self, calibration: Any, simulation: Sequence[View]) -> ModeMeasurement:
        errors = [self.errors(calibration, view) for view in simulation]
        measurement = {
            "label": simulation[0].label,
            "binary": np.round(coordinates(simulation[0].binary), 4).tolist(),
            "squared_errors": [[float(f"{error:.5g}") for error in row] for row in errors],
        }
        return ModeMeasurement.model_validate(measurement)

    def rescale(self, calibration: Any, measured: Sequence[tuple[str, ModeMeasurement]]) -> Any:
        measurements = tuple(each for _, each in measured)
        scales: list[float] = []
        for tilted in (False, True):
            own = [each for each in measurements if any(each.binary[3:]) == tilted]
            scales.append(next_scale(own, scales))
        fitted = ModeScales(**dict(zip(GROUPS, scales, strict=True)))
        return calibration.with_provenance(scales=fitted, measurements=measurements, rule=RULE)

    def further_columns(self, calibration: Any, stock: Difference, aware: Difference) -> dict[str, float]:
        """Return any further columns of a view's row."""
        return {}

    def _assess(self, calibration: Any, view: View, signals: str, model: Compared = STOCK) -> Assessment:
        """`real` and `claimed` are mismatches, to second order. `signals` names the view's set."""
        aware = with_learned(stock := Difference.of(view, model), calibration.correction)
        real, *claims = squared_errors(calibration, aware) / 2
        row = {
            "signals": signals,
            "spins": "precessing" if view.binary.is_tilted else "aligned",
            "precession": "SpinTaylor" if model.flags else "default",
            "label": view.label,
            **dict(zip(COORDINATES, np.round(coordinates(view.binary), 4), strict=True)),
            "total_mass": view.total_mass,
            "inclination": view.inclination,
            "dominant_only": view.dominant_only,
            "real": real,
            "claimed": sum(claims),
            "claimed_dominant": claims[0],
            **self.further_columns(calibration, stock, aware),
        }
        return Assessment(
            row, [(view_recovery(stock, Correction()), view_recovery(aware, calibration.correction))]
        )

    def assess_simulation(self, calibration: Any, signal: View) -> Iterator[Assessment]:
        for model in (STOCK, Compared(SPIN_TAYLOR)) if signal.binary.is_tilted else (STOCK,):
            try:
                view = lined_up(signal, model) if model.flags else signal
                yield self._assess(calibration, view, "simulations", model)
            except InputError as error:
                warn(f"{signal.label} is not tested from one direction. {error}")

    def assess_held_out(self, calibration: Any, signal: View) -> Assessment:
        return self._assess(calibration, signal, f"{signal.label} at {signal.total_mass:g} solar masses")

    def report(self, simulated: Sequence[Assessment], held_out: Sequence[Assessment]) -> dict[str, Any]:
        """A row for each view, each binary and each set of signals. `_error` marks a standard error."""
        views = _view_table([*simulated, *held_out])
        holds, widenings = (list(views.filter(like=name)) for name in ("holds", "widening"))
        errors = ["real", "claimed", "claimed_dominant", *views.filter(["stock", "corrected"])]
        binaries = per_binary(views.drop(columns="inclination"), SET, errors, averaged=holds + widenings)
        of_binary = views.groupby([*SET, "binary"], sort=False)
        binaries = binaries.assign(views=of_binary.size()).join(of_binary[holds].sem().add_suffix("_error"))
        binaries["error_ratio"] = binaries["real"] / binaries["claimed"]

        dominant_ratio = binaries["real"] / binaries["claimed_dominant"]
        of_set = binaries.assign(dominant_ratio=dominant_ratio).groupby(SET, sort=False)
        columns = [
            of_set.size().rename("binaries"),
            of_set[["real", "error_ratio", "dominant_ratio", *widenings]].median(),
            of_set[holds].mean(),
            of_set[holds].sem().add_suffix("_error"),
        ]
        summary = pd.concat(columns, axis=1).reset_index()
        return {"views": views, "binaries": binaries.reset_index(), "summary": summary}
