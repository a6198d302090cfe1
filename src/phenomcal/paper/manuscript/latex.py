"""Building the manuscript with LaTeX, in a folder of its own, where no file's name has a space."""

import os
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.files.atomic import PathLike, atomic


def require_latex() -> None:
    missing = [program for program in ("latexmk", "pdflatex", "kpsewhich") if not shutil.which(program)]
    if not missing and subprocess.run(["kpsewhich", "revtex4-2.cls"], capture_output=True).returncode:
        missing = ["revtex4-2.cls"]
    if missing:
        raise InputError(
            f"The paper needs LaTeX, and this machine lacks {', '.join(missing)}. On Debian or Ubuntu: "
            "apt install texlive-publishers latexmk. In TeX Live or MacTeX: tlmgr install revtex latexmk. "
            "report.html has the same results, and needs no LaTeX."
        )


def build_manuscript(files: Iterable[PathLike], macros: str, pdf: PathLike) -> None:
    """`files` are paper.tex and the figures that it includes."""
    require_latex()
    with TemporaryDirectory() as name:
        folder = Path(name)
        for file in files:
            shutil.copy(file, folder)
        (folder / "results.tex").write_text(macros, encoding="ascii")
        undated = os.environ | {"SOURCE_DATE_EPOCH": "0"}  # so that the same run gives the same bytes
        run = subprocess.run(
            ["latexmk", "-norc", "-pdf", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"],
            cwd=folder,
            env=undated,
            capture_output=True,
            text=True,
            errors="replace",
        )
        if run.returncode:
            _, mark, error = run.stdout.partition("\n!")
            raise PhenomcalError(
                f"LaTeX could not build the paper:{mark}{error[:1500] or run.stderr[-1500:]}"
            )
        with atomic(pdf) as partial:
            shutil.copy(folder / "paper.pdf", partial)
