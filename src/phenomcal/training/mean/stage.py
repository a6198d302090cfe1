"""The stage of the learned mean: the error bar of what its networks leave, and the tests of both."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from phenomcal.calibration.all_modes import AllModes
from phenomcal.calibration.corrected import TERMS, CorrectedModes, Remainder
from phenomcal.calibration.learned.mean import Reach
from phenomcal.calibration.learned.provenance import MeanProvenance, MeanScales
from phenomcal.calibration.provenance import ModeMeasurement, library_versions
from phenomcal.errors import InputError, warn
from phenomcal.reference.mean.mode_spectra import EARLIEST_START, SURROGATE_REFERENCE
from phenomcal.reference.mean.source_sets import LARGEST_Q, LATEST_REFERENCE, TOTAL_MASSES
from phenomcal.settings.references import REFERENCES
from phenomcal.settings.training import Box
from phenomcal.training.assessments import Assessment
from phenomcal.training.mode_shapes import UNSCALED_MODES
from phenomcal.training.modes_stage import (
    FEWEST_BINARIES,
    LIMITS,
    SET,
    ModesStage,
    next_scale,
    squared_errors,
)
from phenomcal.training.shapes import rounded
from phenomcal.training.stage import TrainingPlan
from phenomcal.waveform.difference import (
    ORDERS,
    Compared,
    Difference,
    best_fit,
    circular_parts,
    lined_up,
    model_parts,
)
from phenomcal.waveform.models import SPIN_TAYLOR
from phenomcal.waveform.view import View

RULE = (
    "each scale makes the median, over tilted binaries, of the real over the claimed squared error 1: first "
    "the networks' on simulations in the surrogate's box, then the teacher's on the others. A binary's ratio "
    f"is the geometric mean over its views. A scale stays between {LIMITS[0]:g} and {LIMITS[1]:g}, and is 1 "
    f"if fewer than {FEWEST_BINARIES} binaries vote"
)
_WHOLLY = 0.9
"""A view shows a network's own error if at least this share of that network is on."""
_LEAST_SHARE = 0.3
"""The share of a view's error that counts as the networks', however much the (2,2) mode claims."""


def reach_of(teachers: Sequence[str]) -> Reach:
    """Return where the networks fade: around the edges of the binaries that taught them.

    A final network that was taught only to q = 1.33 still took 40% off the mismatch at q = 2, and did best at
    three quarters of its strength there. So it fades slowly in q, while the error bar grows at once.
    """
    q, spin = REFERENCES[teachers[-1]].coverage
    return Reach(
        in_plane=(0, 0.1),
        q=(1.15 * LARGEST_Q, 0.85 * LARGEST_Q),
        total_mass=(0.8 * TOTAL_MASSES[0], 1.25 * TOTAL_MASSES[0]),
        total_mass_of_others=(TOTAL_MASSES[0], 1.35 * TOTAL_MASSES[0]),
        early_reference=(0.75 * EARLIEST_START, 1.1 * EARLIEST_START),
        late_reference=(1.25 * LATEST_REFERENCE, 0.95 * LATEST_REFERENCE),
        final_q=(2.5 * q, q),
        final_spin=(1.4 * spin, spin),
        final_reference=(0.5 * SURROGATE_REFERENCE, SURROGATE_REFERENCE),
        covered_q=(1.5 * q, 0.95 * q),
    )


def _compared(calibration: CorrectedModes, view: View) -> Difference:
    model = Compared(learned=calibration.correction.learned)
    return Difference.of(lined_up(view, model), model)


def _scaled(calibration: CorrectedModes, networks: float, teacher: float) -> CorrectedModes:
    return calibration.with_provenance(scales=MeanScales(networks=networks, teacher=teacher))


def _claims(calibration: CorrectedModes, difference: Difference) -> np.ndarray:
    """Return the real squared error, the claim that no scale changes, and the claim of each scale at 1."""
    errors = [
        squared_errors(_scaled(calibration, *scales), difference) for scales in ((0, 0), (1, 0), (0, 1))
    ]
    fixed, networks, teacher = (each[1:].sum() for each in errors)
    return np.array([errors[0][0], fixed, networks - fixed, teacher - fixed])


def _networks_error(
    unit: CorrectedModes, signals: Sequence[View], teacher: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return `log_size` and `largest`. The first teacher's views are compared with its network alone."""
    without_final, terms, sizes = replace(unit, final=()), [], []
    for view in tqdm(signals, "Sizing the remainder", mininterval=5):
        own = without_final if view.label == teacher else unit
        if (difference := _compared(own, view)).binary.shares.first >= _WHOLLY:
            real, fixed, claimed, _ = _claims(own, difference)
            terms.append(unit.layout.terms(difference.binary))
            sizes.append(np.sqrt(max(real - fixed, _LEAST_SHARE * real) / claimed))
    if len(sizes) < 2 * TERMS:
        raise InputError(
            f"{len(sizes)} signals size the mean's error bar, and {2 * TERMS} are needed. "
            "Raise whole_signal.mean.held_out."
        )
    log_size = np.linalg.lstsq(terms, np.log(sizes), rcond=1e-4)[0]
    return log_size, np.exp(np.dot(terms, log_size)).max()


def _teachers_error(unit: CorrectedModes, surrogates: Sequence[View]) -> float:
    """Return the first network's distance from the surrogate, over the stock model's unscaled error bar."""
    first, unscaled = replace(unit, final=()), unit.error_bar.with_provenance(scales=UNSCALED_MODES)
    errors = np.array([squared_errors(unscaled, _compared(first, view)) for view in surrogates])
    return float(np.sqrt(np.median(errors[:, 0] / errors[:, 2:].sum(axis=1)))) if surrogates else 1.0


def least_mismatch(view: View, calibration: CorrectedModes | None, flags: dict[str, Any]) -> float:
    """Return the stock or the corrected model's mismatch, with the spins as they are in `view`."""
    parts = model_parts(view, Compared(flags, calibration.correction.learned if calibration else None))
    strain = circular_parts(view, parts)
    if calibration:
        strain *= np.exp(calibration.correction.curves(parts.binary, view.mf, ORDERS)[0])[:, None]
    return best_fit(view, strain)[0]


class MeanStage(ModesStage):
    calibration_type = CorrectedModes
    printed = "summary", "^(?!.*(_error|30|300|dominant_ratio)$)"

    def teach(self, signals: Sequence[View], plan: TrainingPlan) -> list[CorrectedModes]:
        """`signals` taught neither network."""
        assert isinstance(plan.builds_on, AllModes)
        teacher, most = plan.teachers[0], REFERENCES[plan.teachers[0]].coverage.chi
        (first, count), (final, final_count) = [*plan.networks, ((), 0)][:2]
        provenance = MeanProvenance(
            reference=" and ".join(plan.teachers),
            box=Box(q=(1, LARGEST_Q), chi=(-most, most)),
            total_masses=TOTAL_MASSES,
            from_mf=plan.builds_on.provenance.from_mf,
            waveforms=(count, final_count),
            reach=reach_of(plan.teachers),
            scales=MeanScales(networks=1, teacher=1),
            versions=library_versions(),
        )
        unit = CorrectedModes(
            plan.builds_on, first, final, Remainder(np.zeros(TERMS), np.ones(()), np.ones(())), provenance
        )
        own_error = _teachers_error(unit, [view for view in signals if view.label != teacher])
        remainder = *_networks_error(unit, signals, teacher), np.array(own_error)
        return [replace(unit, remainder=Remainder(*map(rounded, remainder)))]

    def counts(self, calibration: CorrectedModes, signal: View) -> bool:
        return signal.binary.is_tilted and super().counts(calibration, signal)

    def errors(self, calibration: CorrectedModes, view: View) -> np.ndarray:
        return _claims(calibration, _compared(calibration, view))

    def rescale(
        self, calibration: CorrectedModes, measured: Sequence[tuple[str, ModeMeasurement]]
    ) -> CorrectedModes:
        measurements, scales = tuple(each for _, each in measured), list[float]()
        for inside in (True, False):  # the surrogate leaves the teacher's claim below the networks'
            own = [
                each
                for each in measurements
                if inside == (each.squared_errors[0][3] < each.squared_errors[0][2] / 4)
            ]
            scales.append(next_scale(own, scales))
        return _scaled(calibration, *scales).with_provenance(measurements=measurements, rule=RULE)

    def assess_held_out(self, calibration: CorrectedModes, signal: View) -> Assessment:
        """The row also has both models' mismatches with SpinTaylor."""
        assessment = super().assess_held_out(calibration, signal)
        if signal.label in calibration.provenance.reference.split(" and ")[1:]:  # of many masses
            assessment.row["signals"] = signal.label
        try:
            for name, model in (("stock", None), ("corrected", calibration)):
                assessment.row[f"{name}_spin_taylor"] = least_mismatch(signal, model, SPIN_TAYLOR)
        except InputError as error:
            warn(f"A signal of {signal.label} is not tested with SpinTaylor. {error}")
        return assessment

    def further_columns(
        self, calibration: CorrectedModes, stock: Difference, aware: Difference
    ) -> dict[str, float]:
        """Both models' mismatches; and ln of the signal's amplitude over theirs, which no mismatch sees."""
        return {
            "stock": stock.mismatch,
            "corrected": least_mismatch(aware.view, calibration, dict(aware.model.flags)),
            "stock_amplitude": stock.log_amplitude_ratio,
            "corrected_amplitude": aware.log_amplitude_ratio,
        }

    def report(self, simulated: Sequence[Assessment], held_out: Sequence[Assessment]) -> dict[str, Any]:
        """The summary adds those columns' medians and 90% quantiles, and the share that comes `closer`."""
        tables = super().report(simulated, held_out)
        binaries = tables["binaries"].assign(closer=lambda rows: rows["corrected"] < rows["stock"])
        of_set = binaries.groupby(SET, sort=False)
        names = list(binaries.filter(regex="^(stock|corrected)(_spin_taylor|_amplitude)?$"))
        added = [
            of_set[names].median(),
            of_set[names].quantile(0.9).add_suffix("_90"),
            of_set["closer"].mean(),
        ]
        return tables | {"summary": tables["summary"].join(pd.concat(added, axis=1), on=SET)}
