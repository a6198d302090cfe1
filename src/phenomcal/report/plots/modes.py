"""Figures for all modes: the real against the claimed error, and the SNR at which the error matters."""

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from phenomcal.report.plots.style import BLUE, COLUMN, GREEN, GREY, ORANGE, PAGE, name_reference, styled
from phenomcal.waveform.models import ALL_MODES

_KINDS = {
    ("aligned", False): ("Aligned, all modes", GREEN, "s"),
    ("precessing", False): ("Precessing, all modes", BLUE, "o"),
    ("precessing", True): ("Precessing, (2,2) mode alone", ORANGE, "^"),
}
_PANELS = {"claimed_dominant": "the (2,2) mode's calibration", "claimed": "the calibration of all modes"}


@styled
def real_and_claimed(binaries: pd.DataFrame, label: str) -> Figure:
    """Draw real against claimed mismatch for each simulated binary, with LAL's default precession."""
    rows = binaries[(binaries["signals"] == "simulations") & (binaries["precession"] == "default")]
    figure = Figure(figsize=(PAGE, 4.0))
    shown = rows[["real", *_PANELS]].to_numpy() if len(rows) else np.array([1e-5, 0.1])
    limits = np.array([shown.min() / 2, shown.max() * 2])
    for axes, (column, title) in zip(figure.subplots(1, 2, sharey=True), _PANELS.items(), strict=True):
        near = limits / 3, limits * 3
        axes.fill_between(limits, *near, color=GREY, alpha=0.12, lw=0, label="Within a factor 3")
        axes.plot(limits, limits, color=GREY, lw=0.7)
        for kind, points in rows.groupby(["spins", "dominant_only"]):
            name, colour, marker = _KINDS[kind]
            name = f"{name} ({len(points)})"
            axes.plot(points[column], points["real"], marker, color=colour, ms=4, label=name)
        axes.set(xscale="log", yscale="log", xlim=limits, ylim=limits, xlabel=f"Mismatch claimed by {title}")
        axes.text(
            0.04, 0.96, "Error bar too small", transform=axes.transAxes, va="top", color=GREY, fontsize=8
        )
    figure.axes[0].set_ylabel(f"Real mismatch with {ALL_MODES.name}")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, columnspacing=1)
    return name_reference(figure, f"{label}\neach simulation is left out of the fit that it tests")


@styled
def threshold_map(thresholds: pd.DataFrame, label: str) -> Figure:
    """Draw the SNR at which the error starts to matter, by mass ratio and in-plane spin."""
    table = thresholds.pivot(index="in_plane_spin", columns="q", values="snr")
    figure = Figure(figsize=(1.2 * COLUMN, 3.5))
    axes, scale = figure.subplots(), LogNorm(table.min().min(), table.max().max())
    axes.imshow(table, origin="lower", aspect="auto", norm=scale, cmap="viridis")
    for (row, column), snr in np.ndenumerate(table):
        colour = "black" if scale(snr) > 0.55 else "white"
        axes.text(column, row, f"{snr:.0f}", ha="center", va="center", color=colour)
    axes.set_xticks(range(table.shape[1]), [f"{q:g}" for q in table.columns])
    axes.set_yticks(range(len(table)), [f"{spin:g}" for spin in table.index])
    axes.set(xlabel="$q = m_1/m_2$", ylabel=r"In-plane spin of the heavier body")
    axes.set_title(
        r"SNR at which the rms bias reaches $\sigma/2$; $80\,M_\odot$, median direction", fontsize=8
    )
    axes.minorticks_off()
    return name_reference(figure, f"{label}\nlinear recoveries")
