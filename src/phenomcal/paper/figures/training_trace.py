"""Fig. 1: ln L along two chains while flowMC learns."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from phenomcal.report.plots.style import BLUE, COLUMN, ORANGE, name_reference, styled

POINTS = 300
"""About this many of each chain's steps are drawn."""


def learning_table(learning: np.ndarray) -> pd.DataFrame:
    """From `Chains.learning`: a column for each chain, indexed by segment and by step within it."""
    segments, chains, steps = learning.shape
    index = pd.MultiIndex.from_product([range(segments), range(steps)], names=["segment", "step"])
    return pd.DataFrame(learning.transpose(0, 2, 1).reshape(-1, chains), index)


@styled
def training_trace(learning: pd.DataFrame, label: str) -> Figure:
    figure = Figure(figsize=(COLUMN, 3.3))
    whole, plateau = figure.subplots(2, sharex=True)
    step, thinning = learning.index.get_level_values("step"), max(len(learning) // POINTS, 1)
    thinned = learning.iloc[:, :2].reset_index(drop=True)[step % thinning == 0]
    for axes in (whole, plateau):
        chains = [
            axes.plot(thinned[chain], color=colour, linewidth=0.7)[0]
            for chain, colour in zip(thinned, (BLUE, ORANGE), strict=True)
        ]
        starts = [
            axes.axvline(start, color="black", linestyle="--", linewidth=0.7, zorder=1)
            for start in np.flatnonzero(step == 0)
        ]
        axes.set_ylabel(r"$\ln\mathcal{L}^\mathrm{train}$")
    whole.legend(
        [*chains, starts[0]],
        ["Chain 1", "Chain 2", "Start and checkpoints"],
        loc="lower right",
        frameon=True,
        framealpha=1,
        edgecolor="none",
    )

    low, high = thinned.iloc[len(thinned) // 2 :].to_numpy().min(), thinned.to_numpy().max()
    plateau.set_ylim(low - 0.3 * (high - low), high + 0.1 * (high - low))
    plateau.text(0.97, 0.07, "Detail", transform=plateau.transAxes, horizontalalignment="right", fontsize=8)
    plateau.set_xlabel("Learning step" + (f" (thinned by {thinning})" if thinning > 1 else ""))
    figure.align_ylabels()
    return name_reference(figure, label)
