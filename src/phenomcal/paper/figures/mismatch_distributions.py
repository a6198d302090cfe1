"""Fig. 4: the mismatch of a few binaries over draws of the coefficients."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from phenomcal.report.plots.labels import scientific
from phenomcal.report.plots.style import BLUE, COLUMN, GREEN, GREY, YELLOW, name_reference, styled

FLOOR = 1e-12
"""A logarithmic axis cannot show a mismatch that has rounded to zero."""


@styled
def mismatch_distributions(draws: pd.DataFrame, label: str) -> Figure:
    """`draws` is mismatch_draws.csv. The axis is logarithmic, because training can gain decades."""
    panels = draws.groupby("panel")
    figure = Figure(figsize=(COLUMN, 1.1 + 1.05 * len(panels)))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (_, rows) in zip(column, panels, strict=True):
        binary, decades = rows.iloc[0], np.log10(rows["mismatch"].clip(lower=FLOOR))
        stock, trained, median = binary[["stock", "trained", "median"]].clip(lower=FLOOR)
        density, edges = np.histogram(decades, min(30, len(rows) // 5 + 1), density=True)
        spread = binary["std"]
        axes.axvspan(
            median - spread, median + spread, color=GREEN, alpha=0.3, lw=0, label=r"Median $\pm$ s.d."
        )
        axes.stairs(density, 10**edges, fill=True, facecolor=(GREY, 0.3), edgecolor=GREY, linewidth=0.7)
        axes.axvline(median, color="black", linestyle=":", linewidth=1.2, zorder=3, label="Median")
        axes.axvline(stock, color=BLUE, linewidth=1.5, label="Before training")
        outline = [withStroke(linewidth=2.1, foreground=GREY)]
        axes.axvline(
            trained, color=YELLOW, lw=1.5, path_effects=outline, label=r"At the mean of $p(\lambda)$"
        )
        axes.set(xscale="log", ylim=(0, 1.1 * density.max()))
        axes.locator_params("y", nbins=4, integer=True)
        axes.set_title(
            rf"$\xi = \{{{binary['q']:.2f},\ {{{binary['chi1']:.2f}}},\ {{{binary['chi2']:.2f}}}\}}$",
            loc="left",
            fontsize=8,
            pad=3,
        )
        axes.set_title(f"s.d. ${scientific(spread)}$", loc="right", fontsize=8, pad=3)

    shown = draws[["mismatch", "stock", "trained"]].to_numpy().clip(FLOOR)
    column[-1].set(xlim=(shown.min() / 1.5, shown.max() * 1.5))
    column[-1].set_xlabel(r"Mismatch $\mathrm{MM}_\xi(\lambda)$ at $\xi = \{q, \chi_1, \chi_2\}$")
    figure.supylabel("Probability per decade", fontsize="medium")
    figure.legend(*column[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return name_reference(figure, label)
