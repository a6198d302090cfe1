"""The calibrations against their teacher, and against each simulation with that one left out of the fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.model import Model
from phenomcal.calibration.whole_signal import WholeSignal
from phenomcal.likelihood.linear import HALF_WIDTH, PARAMETERS, Linearised
from phenomcal.settings.training import Box
from phenomcal.training.scales import Measured
from phenomcal.training.teacher import UNSCALED
from phenomcal.waveform.models import PHENOMXAS
from phenomcal.waveform.residual import MASSES, Residual, mismatch, stock_strain
from phenomcal.waveform.spectrum import Spectrum

SNRS = np.array([30, 50, 100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000.0])
MODERATE = Box(q=(1, 8), chi=(-0.8, 0.8))
"""Mismatches are summarised over these binaries. Each of the others stands alone."""


class Tables(NamedTuple):
    simulations: pd.DataFrame
    coverage: pd.DataFrame
    residuals: pd.DataFrame


def _mismatches(calibration: Calibration, spectrum: Spectrum) -> dict[str, Any]:
    stock = stock_strain(spectrum, calibration.base)
    mean = calibration.exponent(spectrum.binary, {})(spectrum.mf)
    return {
        "base": calibration.base.name,
        **spectrum.binary._asdict(),
        "stock": mismatch(spectrum, stock),
        "mean": mismatch(spectrum, stock * np.exp(mean)),
    }


def against_teacher(calibrations: Sequence[WholeSignal], held_out: Sequence[Spectrum]) -> pd.DataFrame:
    """The fit's own error: with the mean moved all the way to the teacher."""
    taught = [calibration.rescaled(UNSCALED) for calibration in calibrations]
    rows = [_mismatches(calibration, spectrum) for calibration in taught for spectrum in held_out]
    return pd.DataFrame(rows, columns=["base", "q", "chi1", "chi2", "stock", "mean"]).rename(
        columns={"mean": "fit"}
    )


def _recoveries(models: Mapping[str, Linearised]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([MASSES, SNRS, PARAMETERS], names=["total_mass", "snr", "parameter"])
    results = {
        name: np.array([model.recover(mass, SNRS) for mass in MASSES]) for name, model in models.items()
    }
    tables = {
        name: pd.DataFrame(
            {
                "holds": (abs(result[:, 0]) < HALF_WIDTH * result[:, 1]).ravel(),
                "widening": (result[:, 1] / results["original"][:, 1]).ravel(),
            },
            index,
        )
        for name, result in results.items()
    }
    return pd.concat(tables, names=["model"]).reset_index()


def _phases(stock: Linearised, aware: Linearised) -> pd.DataFrame:
    """φ_simulation − φ_model and the claimed spread, wherever a 60-solar-mass signal has power."""
    residual = aware.residual
    weights = residual.weights(MASSES[1])
    last = np.searchsorted(np.cumsum(weights), 0.999)
    rows = np.unique(np.searchsorted(residual.mf, np.geomspace(residual.mf[0], residual.mf[last], 200)))
    phases = -residual.timeless(np.vstack([stock.error, aware.error, aware.spread]), weights).imag[:, rows]
    spread = np.linalg.norm(phases[2:], axis=0)
    return pd.DataFrame({"mf": residual.mf[rows], "stock": phases[0], "mean": phases[1], "sigma": spread})


def against_simulations(calibrations: Mapping[str, WholeSignal], simulations: Sequence[Spectrum]) -> Tables:
    measured = Measured.of(calibrations[PHENOMXAS.name], simulations)
    rows, recoveries, residuals = [], [], []
    for index, spectrum in enumerate(tqdm(simulations, "Leaving each out", mininterval=5)):
        for base, complete in calibrations.items():
            calibration = measured.scaled(complete, without=index)
            residual = Residual.of(spectrum, complete.base)
            stock, aware = (
                Linearised.of(residual, Model(complete.base, each)) for each in (None, calibration)
            )
            names = {"label": spectrum.label, "binary": measured.binaries[index], "base": base}
            ratio = np.exp(np.mean(np.log([aware.error_ratio(mass) for mass in MASSES])))
            row = names | _mismatches(calibration, spectrum) | {"error_ratio": ratio}
            row |= {"moderate": MODERATE.holds(spectrum.binary), "lowest_mf": spectrum.mf[0]}
            row["projection"] = measured.measurements[index].projection
            rows.append(row | calibration.provenance.scales.model_dump())
            recoveries.append(_recoveries({"original": stock, "aware": aware}).assign(**names))
            residuals.append(_phases(stock, aware).assign(**names))

    digest, keys = {"holds": "mean", "widening": "median"}, ["base", "model", "snr"]
    by_binary = pd.concat(recoveries).groupby([*keys, "binary"], sort=False).agg(digest)
    coverage = by_binary.groupby(keys, sort=False).agg(digest).reset_index()
    return Tables(pd.DataFrame(rows), coverage, pd.concat(residuals))


def summarise(teacher_fit: pd.DataFrame, tables: Tables) -> dict[str, Any]:
    """For each base model. Simulations of one binary count once."""
    summary = {}
    for base, rows in tables.simulations.groupby("base", sort=False):
        logs = (
            np.log(rows[["stock", "mean", "error_ratio"]])
            .assign(moderate=rows["moderate"])
            .groupby(rows["binary"])
            .mean()
        )
        moderate, fit = logs[logs["moderate"] > 0.5], teacher_fit.loc[teacher_fit["base"] == base, "fit"]
        coverage = tables.coverage[
            (tables.coverage["base"] == base) & tables.coverage["snr"].isin((300, 1000))
        ]
        summary[base] = {
            "binaries": len(logs),
            "moderate_binaries": len(moderate),
            "moderate_mismatch": np.exp(moderate[["stock", "mean"]].mean()).to_dict()
            if len(moderate)
            else None,
            "median_error_ratio": np.exp(logs["error_ratio"]).median(),
            "coverage": coverage.drop(columns="base").to_dict("records"),
            "teacher_fit": {"median": fit.median(), "largest": fit.max()} if len(fit) else None,
        }
    return summary
