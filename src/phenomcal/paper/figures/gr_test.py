"""How many standard deviations β lies from zero, against SNR, for signals that obey general relativity."""

import math
from collections.abc import Callable
from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from phenomcal.calibration.interface import Calibration
from phenomcal.report.plots.labels import model_name, plain
from phenomcal.report.plots.posteriors import MODELS
from phenomcal.report.plots.style import GREY, PAGE, name_reference, styled

MOST_PANELS = 40
_NAMES: dict[str, Callable] = {
    "order": lambda order: f"{order:g} PN".replace("-", "\N{MINUS SIGN}"),
    "total_mass": lambda mass: rf"$M = {mass:g}\,M_\odot$",
    "label": plain,
}


@styled
def _deviations(rows: pd.DataFrame, panels: str, lines: str, base: str, label: str) -> Figure:
    """A panel for each value of one column, and in it a line for each model and each value of another."""
    rows = rows[rows["true_beta"] == 0].assign(deviations=lambda each: each["deviations"].abs())
    groups = list(rows.groupby(panels, sort=False))[:MOST_PANELS]
    across = min(len(groups), 4 if len(groups) % 5 else 5)
    down = math.ceil(len(groups) / across)
    figure = Figure(figsize=(PAGE, 0.9 + 1.5 * down))
    grid = figure.subplots(down, across, sharex=True, sharey=True, squeeze=False)
    values = rows[lines].unique()
    told_apart = len(values) <= 4
    styles: dict = dict(zip(values, cycle(["-", "--", ":", "-."] if told_apart else ["-"]), strict=False))
    for axes, (name, panel) in zip(grid.flat, groups, strict=False):
        axes.axhspan(0, 1.645, color=GREY, alpha=0.12, linewidth=0)
        for (model, value), line in panel.groupby(["model", lines]):
            colour, false = MODELS[str(model)][1], line[line["excludes_gr"]]
            width, size = (1, 2.5) if told_apart else (0.6, 1.5)
            axes.plot("snr", "deviations", data=line, linestyle=styles[value], color=colour, linewidth=width)
            axes.plot("snr", "deviations", "o", data=false, color=colour, markersize=size)
        axes.set_title(_NAMES[panels](name), fontsize=8)
    for axes in grid.flat[len(groups) :]:
        axes.remove()
    grid[0, 0].set_ylim(0, min(1.05 * max(rows["deviations"].max(), 3), 12))
    for axes in figure.axes[-across:]:
        axes.set_xlabel("SNR")
        axes.tick_params(labelbottom=True)
    figure.supylabel(r"$|\beta|$ in standard deviations", fontsize=9)

    legend = {title.format(base=base): Line2D([], [], color=colour) for title, colour, _ in MODELS.values()}
    if told_apart:
        legend |= {
            _NAMES[lines](value): Line2D([], [], color=GREY, linestyle=styles[value]) for value in values
        }
    legend["90% interval excludes 0"] = Line2D([], [], color=GREY, marker="o", markersize=2.5, linestyle="")
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=5, columnspacing=1)
    return name_reference(figure, label)


def against_follow_up(rows: pd.DataFrame, calibration: Calibration) -> Figure:
    label = f"Signal: arXiv:2603.15765.  Calibration: {plain(model_name(calibration.provenance.reference))}"
    return _deviations(rows, "order", "total_mass", calibration.base.name, label)


def against_simulations(rows: pd.DataFrame, calibration: Calibration) -> Figure:
    label = "Signals: simulations, each left out of the calibration's fit.  A line for each order"
    if (count := rows["label"].nunique()) > MOST_PANELS:
        label += f".  The first {MOST_PANELS} of {count}"
    return _deviations(rows, "label", "order", calibration.base.name, label)
