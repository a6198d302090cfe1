"""Bare columns of numbers, as programs and spreadsheets write them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.files.cells import HASH, TITLE_LINES, as_number, is_comment, not_a_number
from phenomcal.files.text import MAX_BYTES, read_text


class Columns(NamedTuple):
    """Numbers of shape (column, row), which may be NaN; each row's line; and the text above the first."""

    path: PathLike
    values: np.ndarray
    lines: np.ndarray
    preamble: str
    cut: bool
    """Whether the file seems to end inside its last number: with no line end, and short of its neighbours."""

    @property
    def headings(self) -> list[str]:
        """Those on the line above the numbers, if it has one for each column."""
        line = self.preamble.rstrip().rpartition("\n")[2].lstrip("#%/ ")
        marks = ("\t", ";", ",", r"\s\s+", " +")
        splits = ([cell.strip() for cell in re.split(mark, line)] for mark in marks)
        return next((cells for cells in splits if len(cells) == len(self.values)), [])

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")


def _cells(line: str, delimiter: str | None) -> list[str]:
    if "#" in line:
        line = re.split(HASH, line)[0]
    if delimiter == "," and '"' in line:  # the quotes may guard decimal commas
        cells = re.findall(r'"[^"]*"|[^,"\s][^,"]*', line)
    else:
        cells = line.split(delimiter)
    return [cell for cell in (cell.strip().strip('"') for cell in cells) if cell]


def _first_numbers(lines: list[str], least: int) -> tuple[int, str | None] | None:
    """The index and the delimiter of the first line that holds nothing but numbers, and enough of them."""
    for index, line in enumerate(lines[:TITLE_LINES]):
        for delimiter in (";", ",", None):
            try:
                if len([as_number(cell) for cell in _cells(line, delimiter)]) >= least:
                    return index, delimiter
            except ValueError:
                continue
    return None


def _is_damaged_row(line: str, delimiter: str | None) -> bool:
    """It is not to pass for a title: it has a number with an exponent, or is mostly numbers."""
    cells = _cells(line.partition("=")[0], delimiter)
    numbers = [cell for cell in cells if re.fullmatch(r"-?\d+[.,]?\d*([eE][-+]?\d+)?", cell)]
    fractions = any(re.search("[.,]", cell) for cell in numbers) and len(numbers) > len(cells) / 2
    exponent = re.search(r"(?:^|[\s,;])-?\d[.,]?\d*[eE]-\d+(?:$|[\s,;])", line.partition("=")[0])
    return bool(fractions or exponent) and not is_comment(line)


def _ends_inside_a_number(lines: list[str], delimiter: str | None) -> bool:
    lengths = [len(cells[-1].lstrip("+-")) for line in lines[-21:] if (cells := _cells(line, delimiter))]
    return bool(_cells(lines[-1], delimiter)) and len(lengths) > 10 and lengths[-1] < min(lengths[:-1])


def read_columns(
    path: PathLike, names: Sequence[str], max_bytes: int = MAX_BYTES, more: bool = False, alone: bool = False
) -> Columns:
    """As many columns as there are `names`, which serve for messages, or `more`. A header is skipped.

    With `alone`, the last of them may be the only one.
    """
    lines = read_text(path, max_bytes).split("\n")
    if not (found := _first_numbers(lines, 2)) and alone and (found := _first_numbers(lines, 1)):
        names = names[-1:]
    if not found:
        raise InputError(
            f"{path}: found no rows of numbers alone. It needs the columns {', '.join(names)}, and no others."
        )
    start, delimiter = found
    start -= start > 0 and _is_damaged_row(lines[start - 1], delimiter)
    values, count, first = [], len(names), _cells(lines[start], delimiter)
    numbers: list[int] = []
    # Between commas, whole numbers may be the halves of others.
    if more and not (delimiter == "," and sum("." not in cell for cell in first) > 1):
        count = max(count, len(first))
    marks: dict[str, str] = {}
    for number, line in enumerate(lines[start:], start + 1):
        if is_comment(line) or not (cells := _cells(line, delimiter)):
            continue
        unfinished = number == len(lines) and len(numbers) > 10
        if unfinished and (len(cells) < count or re.search(r"[-+eE]$", cells[-1])):
            raise InputError(f"{path}, line {number}: the file is cut short, inside this row. Copy it again.")
        if len(cells) != count:
            advice = " With decimal commas, separate the values by semicolons." if "," in line else ""
            raise InputError(
                f"{path}, line {number}: {line[:80]!r} has {len(cells)} values, not {count}: "
                f"{', '.join(names)}.{advice}"
            )
        for cell in cells:
            try:
                values.append(as_number(cell))
            except ValueError:
                raise InputError(f"{path}, line {number}: {not_a_number(cell)}") from None
            for mark in ".,":
                if mark not in marks and mark in cell:
                    marks[mark] = f"{cell!r} on line {number}"
        numbers.append(number)
    if len(marks) > 1:
        raise InputError(
            f"{path}: {' and '.join(marks.values())} cannot both have a decimal mark. "
            "Use one kind throughout, and no thousands separators."
        )
    table, cut = np.reshape(values, (-1, count)).T, _ends_inside_a_number(lines, delimiter)
    return Columns(path, table, np.array(numbers), "\n".join(lines[:start]), cut)
