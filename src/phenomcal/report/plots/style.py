"""What all figures share: the style sheet, widths, colours, the line that names the reference, saving."""

from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec, TypeVar

import matplotlib.style
from matplotlib.figure import Figure

from phenomcal.files.atomic import PathLike, atomic

SHEET = Path(__file__).with_name("journal.mplstyle")

COLUMN, PAGE = 3.4, 7.05
"""The widths of one column and of both in Physical Review, in inches."""

BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = matplotlib.rc_params_from_file(
    SHEET, use_default_template=False
)["axes.prop_cycle"].by_key()["color"]
GREY = "#555555"

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def styled(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Run `function` under the style sheet, whatever the caller's settings, and leave those as they were."""
    return matplotlib.style.context(["default", SHEET])(function)


def name_reference(figure: Figure, label: str) -> Figure:
    """Head the figure with `labels.reference_label`. Its clauses share a line where there is room for one."""
    text = label.replace("\n", ";  ", 1) if figure.get_figwidth() > COLUMN else label
    top = None if figure.get_constrained_layout() else 0.995
    figure.suptitle(text, x=0.01, y=top, horizontalalignment="left", fontsize=8, color=GREY)
    return figure


@styled
def save(figure: Figure, *paths: PathLike) -> None:
    """Save a figure as PDF or PNG, by each path's suffix. The same figure gives the same bytes."""
    for path in paths:
        with atomic(path) as partial:
            figure.savefig(partial, metadata={"CreationDate": None} if partial.suffix == ".pdf" else {})
        figure.set_layout_engine("none")  # once is enough, and the formats then agree
