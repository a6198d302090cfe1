"""Bare columns of numbers, as programs and spreadsheets write them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.files.cells import (
    HASH,
    TITLE_ADVICE,
    TITLE_LINES,
    as_number,
    is_comment,
    looks_like_row,
    not_a_number,
)
from phenomcal.files.text import MAX_BYTES, read_text

_INDEX_HEADING = re.compile(
    r"(?i)(?:.*[ _])?(?:index|idx|bin)|level_0|unnamed: ?0.*|row.*|line|sample|count|id|no\.?|nr|num.*|[ikn#]"
)


class Columns(NamedTuple):
    """Numbers of shape (column, row), which may be NaN; each row's line; and the text above the first."""

    path: PathLike
    values: np.ndarray
    lines: np.ndarray
    preamble: str
    cut: bool
    """Whether the file seems to end inside its last number: with no line end, and short of its neighbours."""
    first_row: str
    """As it is written."""

    @property
    def headings(self) -> list[str]:
        """Those on the line above the numbers, if it has one for each column."""
        line = self.preamble.rstrip().rpartition("\n")[2].lstrip("#%/ ").rstrip(",;")
        marks = ("\t", ";", ",", r"\s\s+", " +")
        splits = ([cell.strip().strip('"') for cell in re.split(mark, line)] for mark in marks)
        return next((cells for cells in splits if len(cells) == len(self.values)), [])

    def headed_as_index(self, column: int) -> bool:
        """Whether a column holds whole numbers, under a heading like "index" or under a blank one.

        pandas and R leave their row index's heading blank. A quantity can serve as that index too, so under
        a blank heading the numbers must also be written as integers: 0 and not 0.0.
        """
        if not self.headings or (self.values[column] % 1 != 0).any():
            return False
        if heading := self.headings[column]:
            return _INDEX_HEADING.fullmatch(heading) is not None
        return column == 0 and re.match(r'\W*\d+"?[,;\s]', self.first_row) is not None

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")


def _is_numbered_header(line: str) -> bool:
    """pandas heads the columns that have no names 0, 1, 2 and so on, after a blank for its row index."""
    cells = re.split(r"[,;\s]", line)
    numbered = cells[1:] if cells[0] == "" else cells
    return len(cells) > 1 and numbered == [str(number) for number in range(len(numbered))]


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
        for delimiter in () if index == 0 and _is_numbered_header(line) else (";", ",", None):
            try:
                if len([as_number(cell) for cell in _cells(line, delimiter)]) >= least:
                    return index, delimiter
            except ValueError:
                continue
    return None


def _row(cells: list[str], line: str, names: Sequence[str], count: int) -> list[float]:
    """The `count` numbers in a line's cells. Otherwise a ValueError says what is wrong with it."""
    if len(cells) != count:
        advice = " With decimal commas, separate the values by semicolons." if "," in line else ""
        raise ValueError(f"{line[:80]!r} has {len(cells)} values, not {count}: {', '.join(names)}.{advice}")
    values = []
    for cell in cells:
        try:
            values.append(as_number(cell))
        except ValueError:
            raise ValueError(not_a_number(cell)) from None
    return values


def _first_damaged(titles: list[str], delimiter: str | None) -> int | None:
    """Among the lines above the first sound row, the index of the first that is a row too."""
    for index, line in enumerate(titles):
        header = index == 0 and _is_numbered_header(line)
        if not header and not is_comment(line) and looks_like_row(_cells(line, delimiter)):
            return index
    return None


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
    count, preamble = len(names), "\n".join(lines[:start])
    rows = (_cells(line, delimiter) for line in lines[start : start + 3] if not is_comment(line))
    leading = sorted(filter(None, rows), key=len)
    typical = leading[len(leading) // 2]  # any one of them may have lost or gained a value
    values: list[float] = []
    numbers: list[int] = []
    # Between commas, whole numbers may be the halves of others, unless each has a heading.
    halves = delimiter == "," and sum("." not in cell for cell in typical) > 1
    if more and (not halves or preamble.rstrip().rpartition("\n")[2].count(",") >= len(typical) - 1):
        count = max(count, len(typical))
    damaged = _first_damaged(lines[:start], delimiter)
    top = start if damaged is None else damaged  # a damaged row is read, and so is refused for its own fault
    marks: dict[str, str] = {}
    for number, line in enumerate(lines[top:], top + 1):
        if is_comment(line) or not (cells := _cells(line, delimiter)):
            continue
        unfinished = number == len(lines) and len(numbers) > 10
        if unfinished and (len(cells) < count or re.search(r"[-+eE]$", cells[-1])):
            raise InputError(f"{path}, line {number}: the file is cut short, inside this row. Copy it again.")
        try:
            values += _row(cells, line, names, count)
        except ValueError as error:
            advice = f" {TITLE_ADVICE}" if number <= start else ""
            raise InputError(f"{path}, line {number}: {error}{advice}") from None
        for mark in ".,":
            if mark not in marks and (cell := next((cell for cell in cells if mark in cell), None)):
                marks[mark] = f"{cell!r} on line {number}"
        numbers.append(number)
    if len(marks) > 1:
        raise InputError(
            f"{path}: {' and '.join(marks.values())} cannot both have a decimal mark. "
            "Use one kind throughout, and no thousands separators."
        )
    table, cut = np.reshape(values, (-1, count)).T, _ends_inside_a_number(lines, delimiter)
    return Columns(path, table, np.array(numbers), preamble, cut, lines[start])
