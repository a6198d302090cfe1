"""The (2,2) mode's figure: each simulation's phase error in the claimed band, and coverage against SNR."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter

from phenomcal.likelihood.linear import HALF_WIDTH
from phenomcal.report.plots.labels import plain
from phenomcal.report.plots.style import BLUE, GREY, ORANGE, PAGE, SKY, name_reference, styled
from phenomcal.waveform.models import ANCHOR

COLUMNS, MOST_PANELS = 4, 12
SHOWN = ANCHOR.name


def _panel_rows(simulations: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each binary or, if there are too many, for a spread from the best to the worst."""
    rows = simulations[simulations["base"] == SHOWN].drop_duplicates("binary")
    if len(rows) > MOST_PANELS:
        ranks = np.linspace(0, len(rows) - 1, MOST_PANELS).round().astype(int)
        rows = rows.sort_values("error_ratio").iloc[ranks]
    return rows.sort_values(["moderate", "q"], ascending=[False, True], kind="stable")


def _draw_phase_errors(axes: Axes, row: pd.Series, curves: pd.DataFrame) -> None:
    for index, (_, one) in enumerate(curves.groupby("label", sort=False)):
        if not index:
            band = HALF_WIDTH * one["sigma"]
            axes.fill_between(one["mf"], -band, band, color=SKY, alpha=0.4, lw=0, label="Claimed 90% band")
        axes.plot(one["mf"], one["stock"], color=ORANGE, lw=0.8, label=f"Simulation − {SHOWN}")
        axes.plot(one["mf"], one["mean"], color=BLUE, lw=0.8, label="Simulation − calibrated mean")
    others = curves["label"].nunique() - 1
    name = plain(row["label"][:24]) + (f" and {others} more" if others else "")
    spins = ", ".join(f"{{{round(row[key], 2) + 0.0:g}}}" for key in ("chi1", "chi2"))
    axes.set_title(f"{name}\n$q = {row['q']:.3g}$, $\\chi = ({spins})$", fontsize=7)
    reach = 1.25 * max(
        curves[["stock", "mean"]].abs().max().max(), HALF_WIDTH * curves["sigma"].quantile(0.9)
    )
    axes.set(xscale="log", ylim=(-reach, reach))
    axes.set_xticks((0.01, 0.03, 0.1), ("0.01", "0.03", "0.1"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_locator(MaxNLocator(4, symmetric=True))


def _draw_coverage(held: Axes, widened: Axes, coverage: pd.DataFrame) -> None:
    held.axhline(0.9, color=GREY, lw=0.6, linestyle=":")
    for (base, model), rows in coverage.groupby(["base", "model"], sort=False):
        aware = model == "aware"
        style = {"color": BLUE if aware else ORANGE, "linestyle": "-" if base == SHOWN else "--"}
        held.plot("snr", "holds", data=rows, label=f"{base}, {'aware' if aware else 'original'}", **style)
        if aware:
            widened.plot("snr", "widening", data=rows, **style)
    held.set(ylabel="90% intervals that hold the truth", ylim=(0, 1.04))
    held.yaxis.set_major_formatter(PercentFormatter(1))
    widened.set(ylabel="Aware interval over original, median", ylim=(1, None))
    widened.legend(*held.get_legend_handles_labels(), loc="upper left")
    for axes in (held, widened):
        axes.set(xscale="log", xlabel="SNR")
        axes.set_xticks((30, 100, 300, 1000, 3000), ("30", "100", "300", "1000", "3000"))


@styled
def whole_signal(
    simulations: pd.DataFrame, coverage: pd.DataFrame, residuals: pd.DataFrame, label: str
) -> Figure:
    shown = _panel_rows(simulations)
    rows = math.ceil(len(shown) / COLUMNS)
    figure = Figure(figsize=(PAGE, 1.5 * rows + 2.9))
    halves = figure.add_gridspec(2, height_ratios=(1.5 * rows + 0.4, 2.3))
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    panels = upper.subplots(rows, COLUMNS, squeeze=False, sharex=True)
    residuals = residuals[residuals["base"] == SHOWN]
    for axes, (_, row) in zip(panels.flat, shown.iterrows(), strict=False):
        _draw_phase_errors(axes, row, residuals[residuals["binary"] == row["binary"]])
    for axes in panels.flat[len(shown) :]:
        axes.set_visible(False)
    for axes in panels.flat[max(len(shown) - COLUMNS, 0) : len(shown)]:
        axes.set_xlabel("$Mf$")
        axes.tick_params(labelbottom=True)
    for axes in panels[:, 0]:
        axes.set_ylabel("Phase error [rad]")
    handles, names = panels[0, 0].get_legend_handles_labels()
    upper.legend(handles[:3], names[:3], loc="outside upper center", ncols=3)
    held, widened = lower.subplots(1, 2)
    _draw_coverage(held, widened, coverage)
    return name_reference(
        figure, f"{label}\neach simulation is left out of the fit that it tests; linear recoveries"
    )
