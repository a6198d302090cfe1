"""Fig. 3: the mismatch over the (q, χ_PN) plane, before and after training."""

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from phenomcal.report.plots.style import PAGE, name_reference, styled

PANELS = {"stock": "Before training: original IMRPhenomD", "trained": r"After training: mean of $p(\lambda)$"}
SETS = {"validation": ("Held out", "o", 24), "training": ("Training set", "*", 75)}
DECADES = 4
"""The colours span no more than this, so that one very good fit does not wash out the rest."""


@styled
def mismatch_map(validation: pd.DataFrame, label: str) -> Figure:
    """`validation` is validation.csv. Where binaries overlap, the worse lies on top."""
    figure = Figure(figsize=(PAGE, 3.3))
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    table = validation.assign(**{key: np.log10(validation[key].clip(lower=1e-16)) for key in PANELS})
    lowest, highest = table[list(PANELS)].to_numpy().min(), table[list(PANELS)].to_numpy().max()
    scale = Normalize(max(lowest, highest - DECADES), highest)

    handles = {}
    for name, (title, marker, area) in SETS.items():
        if (rows := table[table["set"] == name]).empty:
            continue
        for axes, key in zip(panels, PANELS, strict=True):
            q, chi_pn, mismatch = rows.sort_values(key, kind="stable")[["q", "chi_pn", key]].to_numpy().T
            edge = "black" if name == "training" else "none"
            size = area * min(1, (300 / len(rows)) ** 0.5)
            axes.scatter(q, chi_pn, size, mismatch, marker=marker, norm=scale, edgecolors=edge, lw=0.3)
        handles[f"{title} ({len(rows)})"] = Line2D(
            [], [], marker=marker, markersize=area**0.5, linestyle="", color="0.6", mec=edge, mew=0.3
        )

    for axes, title in zip(panels, PANELS.values(), strict=True):
        axes.set(title=title, xlabel="$q = m_1/m_2$")
    panels[0].set_ylabel(r"$\chi_\mathrm{PN}$")
    figure.colorbar(
        ScalarMappable(scale),
        ax=panels,
        label=r"$\log_{10}$ mismatch",
        ticks=MaxNLocator(5, integer=True),
        extend="min" if lowest < highest - DECADES else "neither",
        pad=0.015,
    )
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=2, handletextpad=0.2)
    return name_reference(figure, label)
