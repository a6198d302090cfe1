"""Finished results, reduced to the numbers that the report and the manuscript quote."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from phenomcal.calibration.gaussian import Gaussian
from phenomcal.paper.manuscript.recovery import Credible, Recovery

Numbers = dict[str, Any]


def gaussian_numbers(calibration: Gaussian) -> Numbers:
    """Where the stock values lie in each pair's marginal, and which pairs are the most degenerate."""
    widths = np.linalg.norm(calibration.cholesky, axis=1)
    rows = calibration.cholesky / widths[:, None]
    scores = (calibration.basis.stock - calibration.mean) / widths
    size, correlation = len(rows), rows @ rows.T
    first, second = np.triu_indices(size, 1)
    paired = correlation[first, second]
    across = np.linalg.norm(rows[second] - paired[:, None] * rows[first], axis=1)  # √(1 − ρ²), uncancelled
    squared = scores[first] ** 2 + ((scores[second] - paired * scores[first]) / across) ** 2
    partner = abs(correlation - np.eye(size)).argmax(axis=1)
    return {
        "dimension": size,
        "pairs": len(first),
        "pairs_holding_stock": int((squared <= -2 * np.log(1 - 0.9)).sum()),
        "tied_to_own_term": int(((partner - np.arange(size)) % len(calibration.basis.terms) == 0).sum()),
        "provenance": calibration.provenance.model_dump(mode="json"),
    }


def sampling_numbers(diagnostics: Mapping[str, Any]) -> Numbers | None:
    """The chains' diagnostics, each at its worst over the coefficients; or None if nothing was sampled."""
    if "r_hat" not in diagnostics:
        return None
    return {
        "draws": diagnostics["draws"],
        "largest_r_hat": max(diagnostics["r_hat"]),
        "fewest_effective_samples": round(min(diagnostics["effective_samples"])),
        "largest_js_divergence_bits": max(diagnostics["js_divergence_bits"]),
        "nearest_edge_sigmas": min(diagnostics["edge_distance_sigmas"]),
        "acceptance": diagnostics["acceptance"],
        "gauss_newton": diagnostics["gauss_newton"],
    }


def validation_numbers(rows: pd.DataFrame, sigma_mm: float) -> Numbers | None:
    if rows.empty:
        return None

    def extent(values: pd.Series) -> Numbers:
        return {"smallest": values.min(), "median": values.median(), "largest": values.max()}

    def worst(column: str) -> Numbers:
        return rows.loc[rows[column].idxmax(), ["q", "chi1", "chi2", "chi_pn"]].astype(float).to_dict()

    return {
        "binaries": len(rows),
        **{column: extent(rows[column]) | {"worst": worst(column)} for column in ("stock", "trained")},
        "spread_over_sigma_mm": extent(rows["std"] / sigma_mm),
        "share_improved": (rows["trained"] < rows["stock"]).mean(),
        "share_above_sigma_mm": (rows["trained"] > sigma_mm).mean(),
    }


def recovery_numbers(recovery: Recovery) -> Numbers:
    parameters = {}
    for name, samples in recovery.posterior.items():
        found = Credible.of(samples, recovery.truth[name])
        parameters[name] = {
            "median": found.median,
            "std": found.width,
            "interval_90": [found.low, found.high],
            "holds_truth": found.covered,
            "share_below_truth": found.rank,
        }
    return {
        "parameters": parameters,
        "samples": len(recovery.posterior),
        "effective_samples": round(recovery.record["effective_samples"]),
        "likelihood_error": float(recovery.record["likelihood_error"]),
        "log_bayes_factor": recovery.log_bayes_factor,
    }
