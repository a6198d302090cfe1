"""Fig. 2: every pair of coefficients, and the first three beside the fitted Gaussian."""

from itertools import combinations

import corner
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from phenomcal.paper.figures.regions import outlines
from phenomcal.report.plots.labels import coefficient_label
from phenomcal.report.plots.style import BLUE, GREY, ORANGE, PAGE, RED, name_reference, styled

LEVELS = (0.9, 0.6)
FILLS = (to_rgba(BLUE, 0.25), to_rgba(BLUE, 0.55))
REACH = 3.5
"""Each axis spans this many standard deviations about the mean, or more if the stock value needs it."""
INSET = 3


def _draw_panels(axes: Axes, samples: pd.DataFrame, stock: pd.Series) -> None:
    """Panel (column, row) is a unit square of one Axes: hundreds of Axes would take minutes to draw."""
    size, mean, width = samples.shape[1], samples.mean(), samples.std(ddof=0)
    scores = np.ascontiguousarray(((samples - mean) / width).to_numpy().T)
    stock_scores = ((stock - mean) / width).to_numpy()
    low, high = np.minimum(-REACH, 1.15 * stock_scores), np.maximum(REACH, 1.15 * stock_scores)
    mark = (stock_scores - low) / (high - low)
    left, bottom = np.arange(size), np.arange(size)[::-1]

    regions: list[list[np.ndarray]] = [[] for _ in LEVELS]
    dots = []
    for column, row in combinations(range(size), 2):
        pair, origin = [column, row], np.array([left[column], bottom[row]])
        for found, curves in zip(regions, outlines(scores[column], scores[row], LEVELS), strict=True):
            found += [origin + ((curve - low[pair]) / (high - low)[pair]).clip(0, 1) for curve in curves]
        dots.append(origin + mark[pair])
    histograms = []
    for index, values in enumerate(scores):
        counts, edges = np.histogram(values, 24, (-REACH, REACH))
        x = (edges.repeat(2) - low[index]) / (high - low)[index]
        y = 0.88 * np.pad(counts.repeat(2), 1) / counts.max()
        histograms.append(np.column_stack([left[index] + x, bottom[index] + y]))

    frames = [[(edge, 0), (edge, min(size + 1 - edge, size))] for edge in range(size + 1)]
    frames += [[point[::-1] for point in line] for line in frames]
    stock_lines = [[(x, 0), (x, top)] for x, top in zip(left + mark, bottom + 1, strict=True)]
    stock_lines += [[(0, y), (right, y)] for y, right in zip(bottom + mark, left, strict=True)]
    axes.add_collection(LineCollection(frames, colors=GREY, linewidths=0.3, clip_on=False))
    axes.add_collection(LineCollection(stock_lines, colors=RED, linewidths=0.2))
    for shapes, fill in zip([*regions, histograms], [*FILLS, FILLS[0]], strict=True):
        axes.add_collection(PolyCollection(shapes, facecolors=[fill], edgecolors=BLUE, linewidths=0.25))
    axes.plot(*np.transpose(dots), "o", color=RED, markersize=1.6, markeredgewidth=0)

    names = [coefficient_label(name) for name in samples]
    crowded = max(map(len, samples)) > len("lambda2_00")
    axes.set_xticks(left + 0.5, names, rotation=90 if crowded else 0)
    axes.set_yticks(bottom[1:] + 0.5, names[1:])
    axes.tick_params(length=0, pad=2, labelsize=min(9, 265 / size))
    axes.set(xlim=(0, size), ylim=(0, size), frame_on=False)


def _draw_inset(inset: SubFigure, samples: pd.DataFrame, gaussian: pd.DataFrame, stock: pd.Series) -> None:
    names = list(samples.columns[:INSET])
    mean, width, truth = samples[names].mean(), samples[names].std(), stock[names]
    low = np.minimum(mean - REACH * width, truth - 0.5 * width)
    high = np.maximum(mean + REACH * width, truth + 0.5 * width)
    unit = 10 ** np.floor(np.log10(np.maximum(abs(low), abs(high))))
    labels = [rf"{coefficient_label(name)}$\,/\,10^{{{np.log10(unit[name]):.0f}}}$" for name in names]
    tables = [(samples, BLUE, "-")] + ([] if gaussian is samples else [(gaussian, ORANGE, "--")])
    for table, colour, line in tables:
        corner.corner(
            (table[names] / unit).to_numpy(),
            fig=inset,
            range=list(zip(low / unit, high / unit, strict=True)),
            bins=50,
            smooth=1,
            levels=LEVELS,
            color=colour,
            labels=labels,
            labelpad=0.08,
            max_n_ticks=4,
            quiet=True,
            plot_datapoints=False,
            plot_density=False,
            no_fill_contours=True,
            hist_kwargs={"density": True, "linestyle": line, "linewidth": 1},
            contour_kwargs={"linestyles": line, "linewidths": 1},
        )
    for histograms in inset.axes[:: INSET + 1]:
        histograms.set_ylim(0, 1.1 * histograms.dataLim.ymax)
    corner.overplot_lines(inset, (truth / unit).to_numpy(), color=RED, linewidth=0.6)
    corner.overplot_points(inset, [(truth / unit).to_numpy()], color=RED, marker="o", markersize=3)


@styled
def coefficient_corner(
    samples: pd.DataFrame | None, gaussian: pd.DataFrame, stock: pd.Series, label: str
) -> Figure:
    """`gaussian` holds draws from the calibration. They replace `samples` if there are no chains."""
    figure = Figure(figsize=(PAGE, PAGE), layout="none")  # type: ignore[arg-type]
    shown = gaussian if samples is None else samples
    axes = figure.add_axes((0.045, 0.04, 0.945, 0.925))
    _draw_panels(axes, shown, stock)
    inset = figure.add_subfigure(figure.add_gridspec()[0])
    _draw_inset(inset, shown, gaussian, stock)
    inset.subplots_adjust(left=0.6, bottom=0.58, right=0.985, top=0.965, wspace=0.05, hspace=0.05)

    size = shown.shape[1]
    axes.add_patch(Rectangle((0, size - INSET), INSET, INSET, fill=False, linewidth=0.7, clip_on=False))
    axes.annotate(
        "Enlarged",
        (0.57 * size, size - INSET / 2),
        (INSET + 0.3, size - INSET / 2),
        color=GREY,
        fontsize=8,
        verticalalignment="center",
        arrowprops={"arrowstyle": "->", "color": GREY, "linewidth": 0.5},
    )

    legend = {
        "Gaussian draws (no chains)" if samples is None else "flowMC samples": Line2D([], [], color=BLUE),
        **({} if samples is None else {"Fitted Gaussian": Line2D([], [], color=ORANGE, linestyle="--")}),
        "Original IMRPhenomD": Line2D([], [], color=RED, linewidth=0.6, marker="o", markersize=3),
    }
    figure.legend(legend.values(), legend, loc="upper right", bbox_to_anchor=(0.995, 0.97))
    figure.legend(
        [Patch(facecolor=fill, edgecolor=BLUE) for fill in FILLS],
        [f"{level:.0%} highest-density region" for level in LEVELS],
        title=f"Small panels span the mean $\\pm{REACH}\\sigma$,\nor more to reach the original value",
        title_fontsize=8,
        alignment="left",
        loc="upper right",
        bbox_to_anchor=(0.995, 0.48),
    )
    return name_reference(figure, label)
