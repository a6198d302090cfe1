"""A figure for each study, from the tables of `phenomcal.paper.studies.tables`."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import binom

from phenomcal.report.plots.labels import PARAMETERS, model_name
from phenomcal.report.plots.style import (
    BLUE,
    COLUMN,
    GREEN,
    GREY,
    ORANGE,
    PAGE,
    PURPLE,
    name_reference,
    styled,
)

_SYMBOLS = {
    "chirp_mass": r"$\mathcal{M}$",
    "mass_ratio": "$m_2/m_1$",
    "mass_1": "$m_1$",
    "chi_hat": r"$\hat\chi$",
}
_COLOURS = (GREEN, BLUE, ORANGE, PURPLE)
_BIAS = "Bias [posterior widths]"


@styled
def extended_basis(mismatches: pd.DataFrame, label: str) -> Figure:
    figure = Figure(figsize=(COLUMN, 2.7))
    axes = figure.subplots()
    for colour, (model, rows) in zip(_COLOURS, mismatches.groupby("model", sort=False), strict=False):
        axes.ecdf(rows["mismatch"], color=colour, linewidth=1.5, label=model)
    axes.set(xscale="log", xlabel="Mismatch on unseen binaries", ylabel="Share below")
    figure.legend(loc="outside lower center", ncols=3)
    return name_reference(figure, label)


@styled
def bias_survey(recoveries: pd.DataFrame, label: str) -> Figure:
    models, parameters = recoveries["model"].unique(), ("chirp_mass", "mass_ratio", "chi_hat")
    figure = Figure(figsize=(PAGE, 5.6))
    style = {"cmap": "RdBu_r", "vmin": -4, "vmax": 4, "edgecolors": "black", "linewidths": 0.4, "s": 40}
    grid = figure.subplots(len(parameters), len(models), sharex=True, sharey=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        rows = recoveries[
            (recoveries["parameter"] == parameters[row]) & (recoveries["model"] == models[column])
        ]
        for marker, part in (("o", rows[rows["covered"]]), ("X", rows[~rows["covered"]])):
            points = axes.scatter(part["q"], part["chi_pn"], c=part["bias"], marker=marker, **style)
        axes.set_title(
            f"{models[column]}, {_SYMBOLS[parameters[row]]}: {rows['covered'].sum()} of {len(rows)} held"
        )
        axes.set(xlabel="$q$", ylabel=r"$\chi_\mathrm{PN}$")
        axes.label_outer()
    figure.colorbar(
        points, ax=grid, extend="both", aspect=40, label=f"{_BIAS}; crosses lie outside the 90% interval"
    )
    return name_reference(figure, label)


@styled
def broadening(recoveries: pd.DataFrame, label: str) -> Figure:
    parameters = ("chirp_mass", "mass_1", "chi_hat")
    figure = Figure(figsize=(PAGE, 4.2))
    grid = figure.subplots(2, len(parameters), sharex=True)
    for (widths, biases), parameter in zip(grid.T, parameters, strict=True):
        by_snr = recoveries[recoveries["parameter"] == parameter].groupby("snr")
        for index, (snr, rows) in enumerate(by_snr):
            original, aware = rows[rows["model"] == "original"].iloc[0], rows.dropna().sort_values("sigma_mm")
            for axes, column in ((widths, "width"), (biases, "bias")):
                axes.plot(
                    "sigma_mm", column, "o-", data=aware, color=f"C{index}", label=f"Aware, SNR {snr:g}"
                )
                axes.axhline(
                    original[column], color=f"C{index}", linestyle="--", label=f"Original, SNR {snr:g}"
                )
        biases.axhspan(-1.645, 1.645, color=GREY, alpha=0.15, linewidth=0, label="90% of a Gaussian")
        top = 1.1 * widths.get_ylim()[1]
        widths.set(xscale="log", ylabel=f"Width of {PARAMETERS[parameter]}", ylim=(0, top))
        biases.set(xlabel=r"$\sigma_\mathrm{MM}$", ylabel=f"{_SYMBOLS[parameter]} bias [widths]")
    figure.legend(*biases.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return name_reference(figure, label)


@styled
def total_mass(recoveries: pd.DataFrame, label: str) -> Figure:
    parameters, injections = ("chirp_mass", "mass_1", "chi_hat"), recoveries["injection"].unique()
    figure = Figure(figsize=(PAGE, 3.6))
    grid = figure.subplots(len(injections), len(parameters), sharex="col", sharey=True, squeeze=False)
    for (row, column), axes in np.ndenumerate(grid):
        rows = recoveries[
            (recoveries["injection"] == injections[row]) & (recoveries["parameter"] == parameters[column])
        ]
        axes.hlines(rows["model"], rows["low"], rows["high"], colors=_COLOURS, linewidth=3)
        axes.plot(rows["median"], rows["model"], "o", color="black", markersize=3)
        axes.axvline(rows["truth"].iloc[0], color="black")
        axes.set(xlabel=PARAMETERS[parameters[column]], ylim=(len(rows) - 0.5, -0.5))
        axes.label_outer()
        if column == 0:
            axes.set_title(f"Signal: {model_name(rows['source'].iloc[0])}", loc="left")
    figure.supxlabel("Medians and 90% intervals; the vertical line is the truth", fontsize=8)
    return name_reference(figure, label)


@styled
def components(shares: pd.DataFrame, label: str) -> Figure:
    figure = Figure(figsize=(COLUMN, 3.0))
    axes = figure.subplots()
    for index, (name, rows) in enumerate(shares.groupby("calibration", sort=False)):
        axes.plot("k", "by_mismatch", data=rows, color=f"C{index}", linewidth=1.5, label=name)
        axes.plot("k", "by_variance", data=rows, color=f"C{index}", linestyle="--", label="_")
    axes.axhline(0.99, color=GREY, linestyle=":")
    axes.set(
        xlabel=r"Components kept, by mismatch (solid) or variance in $\lambda$ (dashed)",
        ylabel="Share of the mismatch",
    )
    axes.xaxis.label.set_fontsize(8)
    figure.legend(loc="outside lower center", ncols=3)
    return name_reference(figure, label)


@styled
def pp_test(recoveries: pd.DataFrame, label: str) -> Figure:
    count, levels = recoveries["injection"].nunique(), np.linspace(0, 1, 201)
    figure = Figure(figsize=(COLUMN, 4.2))
    axes = figure.subplots()
    for confidence in (0.68, 0.95, 0.997):
        low, high = binom.interval(confidence, count, levels)
        axes.fill_between(levels, low / count, high / count, color=GREY, alpha=0.12, linewidth=0)
    for index, (name, ranks) in enumerate(recoveries.groupby("parameter", sort=False)["rank"]):
        axes.ecdf(ranks, color=f"C{index}", linestyle="-" if index < 7 else "--", label=name)
    axes.set(xlabel="Posterior mass below the truth", ylabel=f"Share of {count} injections")
    axes.set(xlim=(0, 1), ylim=(0, 1))
    figure.legend(loc="outside lower center", ncols=3, fontsize=7)
    return name_reference(figure, label)
