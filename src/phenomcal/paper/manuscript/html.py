"""The page that sets a run's numbers and figures beside the paper's."""

from collections.abc import Iterable

from phenomcal.files.atomic import PathLike
from phenomcal.paper.manuscript import tables
from phenomcal.paper.manuscript.measurements import Numbers
from phenomcal.report.page import render


def render_report(summary: Numbers, figures: Iterable[PathLike]) -> str:
    """`figures` are PNG files, each named after its rule."""
    return render("paper/manuscript/report", figures, **summary, summary=summary, tables=tables)
