"""The figure of the learned mean: every model's mismatch with the same signals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phenomcal.report.plots.style import BLUE, GREEN, GREY, ORANGE, PAGE, name_reference, styled
from phenomcal.waveform.models import ALL_MODES

_OURS = {
    "stock": ALL_MODES.name,
    "stock_spin_taylor": "… with SpinTaylor",
    "corrected_spin_taylor": "Corrected, SpinTaylor",
    "corrected": f"Corrected {ALL_MODES.name}",
}


def _strips(axes: Axes, mismatches: pd.DataFrame) -> None:
    """A dot for each signal, and a bar at each model's median."""
    heights = np.random.default_rng(0).uniform(-0.25, 0.25, len(mismatches))
    for row, (name, values) in enumerate(mismatches.items()):
        colour = BLUE if str(name).startswith("corrected") else GREY
        axes.plot(values, row + heights, ".", color=colour, ms=2, alpha=0.6)
        axes.plot([values.median()] * 2, [row - 0.38, row + 0.38], color="black", lw=1.4)
        axes.text(
            0.99,
            row,
            f"{values.median():.1e}",
            transform=axes.get_yaxis_transform(),
            ha="right",
            va="center",
            fontsize=7,
        )
    axes.set_yticks(range(mismatches.shape[1]), [_OURS.get(name, name) for name in mismatches])
    axes.set(xscale="log", ylim=(mismatches.shape[1] - 0.5, -0.5), xlim=(None, 8 * mismatches.max().max()))
    axes.tick_params(axis="y", which="both", length=0)


def _pairs(axes: Axes, simulations: pd.DataFrame) -> None:
    shown = simulations[["stock", "corrected"]].to_numpy() if len(simulations) else np.array([1e-4, 0.1])
    limits = np.array([shown.min() / 2, shown.max() * 2])
    axes.plot(limits, limits, color=GREY, lw=0.7)
    for alone, points in simulations.groupby("dominant_only"):
        name, colour, marker = ("(2,2) mode alone", ORANGE, "^") if alone else ("All modes", GREEN, "o")
        axes.plot(
            points["stock"], points["corrected"], marker, color=colour, ms=4, label=f"{name} ({len(points)})"
        )
    axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    axes.set(xlabel=f"Mismatch of {ALL_MODES.name}", ylabel="Mismatch once corrected")
    axes.set_title("Precessing simulations", fontsize=8)
    if len(simulations):
        axes.legend(loc="upper left", handletextpad=0.2)


@styled
def model_mismatches(binaries: pd.DataFrame, rivals: pd.DataFrame, label: str) -> Figure:
    """`rivals` has a column for each other model, and a row for each signal of the first held-out set."""
    simulated = binaries["signals"] == "simulations"
    name = binaries.loc[~simulated, "signals"].iloc[0]
    ours = binaries.loc[binaries["signals"] == name, list(_OURS)].reset_index(drop=True)
    figure = Figure(figsize=(PAGE, 3.0))
    left, right = figure.subplots(1, 2, width_ratios=(1.35, 1))
    _strips(left, pd.concat([ours.iloc[:, :2], rivals, ours.iloc[:, 2:]], axis=1))
    left.set_xlabel("Mismatch; the bar and the number are its median")
    left.set_title(f"{len(ours)} unseen signals of {name}, a teacher", fontsize=8)
    _pairs(
        right,
        binaries[simulated & (binaries["precession"] == "default") & (binaries["spins"] == "precessing")],
    )
    return name_reference(figure, f"{label}\nno simulation taught the correction")
