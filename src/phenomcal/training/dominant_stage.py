"""The stage of the (2,2) mode: how far the mean follows the teacher, and how wide the error bar is.

A simulation's error against the anchor model is split into its projection on the teacher's disagreement, and
the rest. Each part is taken as Gaussian, and each scale is the value that makes its own part most likely.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from phenomcal.calibration.model import Model
from phenomcal.calibration.provenance import Measurement, Scales
from phenomcal.calibration.whole_signal import WholeSignal, weight
from phenomcal.likelihood.linear import Linearised
from phenomcal.settings.training import Box
from phenomcal.training.assessments import Assessment, coverage, interval_table, per_binary, row_table
from phenomcal.training.binaries import binary_numbers
from phenomcal.training.dominant_curves import UNSCALED, fit_curves
from phenomcal.training.stage import Stage, TrainingPlan
from phenomcal.waveform.models import ANCHOR
from phenomcal.waveform.residual import MASSES, Residual, mismatch, stock_strain
from phenomcal.waveform.spectrum import Spectrum, load_spectra

RULE = (
    "halfway: least squares on each simulation's projection on the disagreement; local: their rms scatter; "
    "shapes: the rms of the remaining error over that of the shapes. Simulations of one binary share one vote"
)
SNRS = (30.0, 50, 100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000)
SUMMARISED_SNRS = (300, 1000)
MODERATE = Box(q=(1, 8), chi=(-0.8, 0.8))
"""The binaries whose mismatches the summary averages. More extreme ones are listed one by one."""


def _mismatches(calibration: WholeSignal, spectrum: Spectrum) -> tuple[float, float]:
    """Return the spectrum's mismatch with the stock model, and with the calibration's mean."""
    stock = stock_strain(spectrum, calibration.base)
    mean = calibration.exponent(spectrum.binary, {})(spectrum.mf)
    return mismatch(spectrum, stock), mismatch(spectrum, stock * np.exp(mean))


def _phase_errors(stock: Linearised, aware: Linearised) -> pd.DataFrame:
    """Return φ_simulation − φ_model and the claimed spread, wherever a 60-solar-mass signal has power."""
    residual = aware.residual
    weights = residual.weights(MASSES[1])
    last = np.searchsorted(np.cumsum(weights), 0.999)
    rows = np.unique(np.searchsorted(residual.mf, np.geomspace(residual.mf[0], residual.mf[last], 200)))
    curves = np.vstack([stock.error, aware.error, aware.spread])
    phases = -residual.without_time_and_phase(curves, weights).imag[:, rows]
    spread = np.linalg.norm(phases[2:], axis=0)
    return pd.DataFrame({"mf": residual.mf[rows], "stock": phases[0], "mean": phases[1], "sigma": spread})


def _summary(binaries: pd.DataFrame, covered: pd.DataFrame, teacher_fit: pd.DataFrame) -> dict[str, Any]:
    """Return one base model's entry in summary.json, from that model's rows of each table."""
    moderate = binaries.loc[binaries["moderate"] > 0.5, ["stock", "mean"]]
    covered, fit = covered[covered["snr"].isin(SUMMARISED_SNRS)], teacher_fit["fit"]
    return {
        "binaries": len(binaries),
        "moderate_binaries": len(moderate),
        "moderate_mismatch": np.exp(np.log(moderate).mean()).to_dict() if len(moderate) else None,
        "median_error_ratio": binaries["error_ratio"].median(),
        "coverage": covered.drop(columns="base").to_dict("records"),
        "teacher_fit": {"median": fit.median(), "largest": fit.max()} if len(fit) else None,
    }


class DominantStage(Stage[Spectrum, WholeSignal]):
    calibration_type = WholeSignal
    training_file_key = "whole_signal.training_file"
    fewest_binaries = 3
    printed = "simulations", "^(label|base|stock|mean|error_ratio)$"
    load = staticmethod(load_spectra)

    def teach(self, signals: Sequence[Spectrum], plan: TrainingPlan) -> list[WholeSignal]:
        inside = [spectrum for spectrum in signals if plan.box.holds(spectrum.binary)]
        box = Box.around([spectrum.binary for spectrum in inside]) if plan.from_catalogue else plan.box
        return fit_curves(plan.teachers[0], inside, box)

    def counts(self, calibration: WholeSignal, signal: Spectrum) -> bool:
        return calibration.provenance.box.holds(signal.binary)

    def measure(self, calibration: WholeSignal, simulation: Sequence[Spectrum]) -> Measurement:
        """Every base model is measured as the anchor, so that all get the same scales."""
        [spectrum], table, polynomials = simulation, calibration.table, calibration.layout.polynomials
        anchored = replace(calibration.rescaled(UNSCALED), table=table._replace(offset=0 * table.offset))
        residual = Residual.of(spectrum, ANCHOR)
        weights = residual.weights(*MASSES)
        disagreement, _, *shapes = residual.projected(anchored.curves(spectrum.binary, spectrum.mf), weights)
        vectors = np.vstack([residual.projected(residual.logarithm, weights), *shapes])
        along = vectors @ disagreement / (disagreement @ disagreement)
        left = ((vectors - np.outer(along, disagreement)) ** 2).sum(axis=1)
        size = table.metric @ (polynomials(polynomials.nearest(spectrum.binary)[0]) @ table.disagreement)
        return Measurement(
            binary=spectrum.binary,
            mismatch=size @ size,
            projection=along[0],
            remainder=left[0] / left[1:].sum(),
        )

    def rescale(self, calibration: WholeSignal, measured: Sequence[tuple[str, Measurement]]) -> WholeSignal:
        numbers = binary_numbers([each.binary for _, each in measured])
        votes = 1 / np.bincount(numbers)[numbers]
        values = [(each.mismatch, each.projection, each.remainder) for _, each in measured]
        mismatches, projections, remainders = np.array(values).T

        def scatter(log_halfway: float) -> float:
            errors = projections - weight(mismatches, 10**log_halfway)
            return float(np.sqrt(np.average(errors**2, weights=votes)))

        coarse = min(np.arange(-12, 6.1, 0.25), key=scatter)
        best = minimize_scalar(scatter, bounds=(coarse - 0.25, coarse + 0.25))
        shapes = np.sqrt(np.average(remainders, weights=votes))
        return calibration.rescaled(Scales(halfway=10**best.x, local=best.fun, shapes=shapes), measured, RULE)

    def assess_simulation(self, calibration: WholeSignal, signal: Spectrum) -> list[Assessment]:
        base, residual = calibration.base, Residual.of(signal, calibration.base)
        stock, aware = (Linearised.of(residual, Model(base, each)) for each in (None, calibration))
        row = {
            "label": signal.label,
            "base": base.name,
            **signal.binary._asdict(),
            **dict(zip(("stock", "mean"), _mismatches(calibration, signal), strict=True)),
            "error_ratio": np.exp(np.mean(np.log([aware.error_ratio(mass) for mass in MASSES]))),
            "moderate": MODERATE.holds(signal.binary),
            "lowest_mf": signal.mf[0],
            "projection": self.measure(calibration, [signal]).projection,
            **calibration.provenance.scales.model_dump(),
        }
        recoveries = [(stock.recovery(mass), aware.recovery(mass)) for mass in MASSES]
        return [Assessment(row, recoveries, _phase_errors(stock, aware))]

    def assess_held_out(self, calibration: WholeSignal, signal: Spectrum) -> Assessment:
        """With the mean moved all the way to the teacher, whose signal this is, the fit's error is left."""
        stock, fit = _mismatches(calibration.rescaled(UNSCALED), signal)
        row = {"base": calibration.base.name, **signal.binary._asdict(), "stock": stock, "fit": fit}
        return Assessment(row)

    def report(self, simulated: Sequence[Assessment], held_out: Sequence[Assessment]) -> dict[str, Any]:
        rows = row_table(simulated)
        teacher_fit = row_table(held_out).reindex(columns=["base", "q", "chi1", "chi2", "stock", "fit"])
        intervals = interval_table(simulated, SNRS).join(rows[["base", "binary"]], on="assessment")
        covered = coverage(coverage(intervals, ["base", "binary"]), ["base"])
        binaries = per_binary(rows, ["base"], errors=["stock", "mean", "error_ratio"], averaged=["moderate"])
        curves = pd.concat({number: assessment.curves for number, assessment in enumerate(simulated)})
        summary = {
            base: _summary(own, covered[covered["base"] == base], teacher_fit[teacher_fit["base"] == base])
            for base, own in binaries.groupby("base", sort=False)
        }
        return {
            "simulations": rows,
            "coverage": covered,
            "residuals": curves.droplevel(1).join(rows[["label", "binary", "base"]]),
            "teacher_fit": teacher_fit,
            "summary": summary,
        }
