"""A user's table of binaries, each with its own uncertainty and simulation files if it has them."""

import math
from dataclasses import dataclass
from pathlib import Path

from phenomcal.files.atomic import PathLike
from phenomcal.files.tables import Row, read_table
from phenomcal.files.text import UNKNOWN_LETTER
from phenomcal.settings.references import MAX_WAVEFORMS
from phenomcal.settings.training import SIGMA_MM_RANGE
from phenomcal.waveform.binary import Binary


@dataclass(frozen=True)
class Entry:
    """One row of a catalogue. The first body is the heavier, and the paths are absolute."""

    binary: Binary
    sigma_mm: float = math.nan
    file: Path | None = None
    lower_resolution: Path | None = None


def heavier_first(binary: Binary) -> Binary:
    """The same binary, with q of at least 1."""
    return binary if binary.q >= 1 else Binary(1 / binary.q, binary.chi2, binary.chi1)


def _binary(row: Row) -> Binary:
    binary = Binary(*map(row.number, Binary._fields))
    if not 1e-3 < binary.q < 1e3:
        raise row.error(f"q is {row.cells['q']}. Allowed: the mass ratio m1/m2, between 0.001 and 1000.")
    for column in ("chi1", "chi2"):
        if abs(getattr(binary, column)) >= 1:
            raise row.error(
                f"{column} is {row.cells[column]}. Allowed: a dimensionless spin, between -1 and 1."
            )
    return heavier_first(binary)


def _sigma_mm(row: Row) -> float:
    if row.cells["sigma_mm"].lower() in ("", "nan", "na"):  # as NumPy and R write a blank
        return math.nan
    sigma_mm, (low, high) = row.number("sigma_mm"), SIGMA_MM_RANGE
    if not low <= sigma_mm <= high:
        raise row.error(f"sigma_mm is {row.cells['sigma_mm']}. Allowed: {low:g} to {high:g}, or a blank.")
    return sigma_mm


def _file(row: Row, column: str) -> Path | None:
    if not (name := row.cells[column]):
        return None
    if UNKNOWN_LETTER in name:
        raise row.error(f"{column} {name!r} has letters in an unknown encoding. Save the table as UTF-8.")
    try:
        path = Path(row.path).absolute().parent / Path(name.replace("\\", "/")).expanduser()
        if path.is_file():
            return path
    except (OSError, RuntimeError) as error:
        raise row.error(f"{column} {name[:80]!r} cannot be read: {error}.") from None
    raise row.error(
        f"{column} is {name!r}, but there is no file at {path}. Paths start from the table's own folder."
    )


def _entry(row: Row) -> Entry:
    entry = Entry(_binary(row), _sigma_mm(row), _file(row, "file"), _file(row, "lower_resolution"))
    if entry.lower_resolution and (not entry.file or entry.lower_resolution.samefile(entry.file)):
        raise row.error("lower_resolution needs another resolution, in the column 'file', to compare with.")
    return entry


def read_catalogue(path: PathLike) -> list[Entry]:
    """Columns q, chi1 and chi2, and optionally sigma_mm, file and lower_resolution. Others are ignored."""
    rows = read_table(path, Binary._fields, ("sigma_mm", "file", "lower_resolution"), MAX_WAVEFORMS)
    return [_entry(row) for row in rows]
