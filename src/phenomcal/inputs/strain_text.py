"""Strain as text: columns of time and strain, or the Open Science Center's one column under a header."""

import re
from pathlib import Path

import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.files.columns import Columns, read_columns
from phenomcal.files.text import MEGABYTE

MAX_BYTES = 200 * MEGABYTE
_LONGEST_GAPS = 10
"""With its gaps, a file may span at most this many times the samples that it holds."""

Series = tuple[float, float, np.ndarray]
"""The GPS start, the sampling rate in Hz, and the values."""


def _without_times(table: Columns) -> Series:
    """A lone column, with its times from the header or from a name like H-H1_X-1126259446-32.txt."""
    [values], header = table.values, table.preamble
    given = re.search(r"(?i)GPS\W+(\d[\d.]*)\W+duration\W+(\d+)", header)
    if not (given := given or re.search(r"-(\d{9,10})-(\d+)\.", Path(table.path).name)):
        raise InputError(f"{table.path}: it has one column, and no times. Put a column of GPS times first.")
    start, duration = float(given[1]), int(given[2])
    stated = re.search(r"(\d+) samples per second", header)
    rate = float(stated[1]) if stated else 2.0 ** round(np.log2(len(values) / max(duration, 1)))
    if len(values) != rate * duration:
        raise InputError(
            f"{table.path}: it has {len(values)} rows, but {duration} s at {rate:g} Hz need "
            f"{rate * duration:.0f}. Rows were lost or added: copy it again."
        )
    return start, rate, values


def _time_grid(table: Columns, times: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The start, the rate, and each row's index on that grid. Times may be rounded, and rows missing."""
    steps = np.diff(times, prepend=-np.inf)
    if len(times) < 3 or not (steps > 0).all():
        row = int(np.argmin(steps > 0))
        raise table.error(
            row,
            f"the time {times[row]:.6f} does not rise from the row before. Sort the rows, remove repeated "
            "ones, or write the times with six decimals.",
        )
    usual = steps[steps < 1.6 * np.median(steps)].mean()
    rate = round(1 / usual) if abs(1 / usual - round(1 / usual)) < 0.2 < 1 / usual - 1 else 1 / usual
    places = np.rint((times - times[0]) * rate)
    offsets = times - times[0] - places / rate
    if (uneven := abs(offsets) * rate > 0.45).any() or (uneven := np.diff(places, prepend=-1) < 1).any():
        raise table.error(int(np.argmax(uneven)), f"the times are not evenly spaced at {rate:g} Hz.")
    if places[-1] > _LONGEST_GAPS * len(times):
        raise table.error(int(np.argmax(steps[1:])) + 1, "the time leaps. Split the file there.")
    return float(times[0] + offsets.mean()), rate, places.astype(int)


def text_series(path: PathLike) -> dict[str, Series]:
    """Each column of strain, by its heading. A lone column is named after any detector in the header."""
    table = read_columns(path, ("time", "strain"), MAX_BYTES, more=True, alone=True)
    names = table.headings or [f"column {number + 1}" for number in range(len(table.values))]
    if kept := [n for n in range(len(names)) if not table.is_row_index(n, needs_heading=False)]:
        table, names = table._replace(values=table.values[kept]), [names[n] for n in kept]
    if table.cut and abs(table.values[-1, -1]) > 1e3 * abs(table.values[-1, -21:-1]).max():
        raise table.error(-1, "the file is cut short, inside a number. Copy it again.")
    named = set(re.findall(r"(?<![^\W_])[GHKLV]1(?![^\W_])", table.preamble))
    lone = f"{named.pop()}:strain" if len(named) == 1 else "strain"
    if len(table.values) == 1:
        return {lone: _without_times(table)}

    clock = int(np.argmax(np.median(abs(np.nan_to_num(table.values)), axis=1)))  # times dwarf the rest
    if not (finite := np.isfinite(table.values[clock])).all():
        raise table.error(int(np.argmin(finite)), "its time is not a number. Mend or remove this row.")
    rows = np.arange(len(table.lines))[:: 1 if table.values[clock, 0] <= table.values[clock, -1] else -1]
    table = table._replace(values=table.values[:, rows], lines=table.lines[rows])
    start, rate, places = _time_grid(table, table.values[clock])
    filled = np.full((len(table.values), places[-1] + 1), np.nan)
    filled[:, places] = table.values
    columns = [n for n in range(len(filled)) if n != clock]
    return {lone if len(columns) == 1 else names[n]: (start, rate, filled[n]) for n in columns}
