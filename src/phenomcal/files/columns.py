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
    """The numbers in a text file."""

    path: PathLike
    values: np.ndarray
    """Of shape (column, row). They may be NaN."""
    lines: np.ndarray
    """Each row's line number."""
    preamble: str
    """The text above the first row."""
    cut: bool
    """Whether the file seems to end inside its last number, which is short and has no line end."""
    first_row: str

    @property
    def headings(self) -> list[str]:
        """The words on the line above the numbers, if there is one for each column. Otherwise empty."""
        line = self.preamble.rstrip().rpartition("\n")[2].lstrip("#%/ ").rstrip(",;")
        marks = ("\t", ";", ",", r"\s\s+", " +")
        splits = ([cell.strip().strip('"') for cell in re.split(mark, line)] for mark in marks)
        return next((cells for cells in splits if len(cells) == len(self.values)), [])

    def is_row_index(self, column: int, *, needs_heading: bool = True) -> bool:
        """Whether a column only numbers the rows, as pandas, R and spreadsheets may add one.

        It holds whole numbers, under a heading like "index" or a blank one. A frequency can be a data frame's
        index too, so under a blank heading they must be written as integers: 0 and not 0.0. In a table whose
        own quantities are never whole, `needs_heading` is False: steadily rising or falling is then enough.
        """
        if (self.values[column] % 1 != 0).any():
            return False
        steps = np.diff(self.values[column])
        if not needs_heading and ((steps > 0).all() or (steps < 0).all()):
            return True
        if not self.headings:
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


def _numbers(cells: list[str], line: str, names: Sequence[str], count: int) -> list[float]:
    """The `count` numbers in a line's cells. Otherwise a ValueError says what is wrong with the line."""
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


def _first_row(lines: list[str], start: int, delimiter: str | None) -> int:
    """The index of the table's first line: `start`, the first sound row, or a damaged row above it."""
    for index, line in enumerate(lines[:start]):
        header = index == 0 and _is_numbered_header(line)
        if not header and not is_comment(line) and looks_like_row(_cells(line, delimiter)):
            return index
    return start


def _column_count(lines: list[str], start: int, delimiter: str | None) -> int:
    """How many columns the first rows have, or zero if some of their commas may be decimal marks."""
    rows = (_cells(line, delimiter) for line in lines[start : start + 3] if not is_comment(line))
    leading = sorted(filter(None, rows), key=len)
    typical = leading[len(leading) // 2]  # any one row may have lost or gained a value
    header = "\n".join(lines[:start]).rstrip().rpartition("\n")[2]
    ambiguous = delimiter == "," and sum("." not in cell for cell in typical) > 1
    return 0 if ambiguous and header.count(",") < len(typical) - 1 else len(typical)


def _ends_inside_a_number(lines: list[str], delimiter: str | None) -> bool:
    lengths = [len(cells[-1].lstrip("+-")) for line in lines[-21:] if (cells := _cells(line, delimiter))]
    return bool(_cells(lines[-1], delimiter)) and len(lengths) > 10 and lengths[-1] < min(lengths[:-1])


def read_columns(
    path: PathLike, names: Sequence[str], max_bytes: int = MAX_BYTES, more: bool = False, alone: bool = False
) -> Columns:
    """The numbers below any titles and header, in as many columns as there are `names`.

    The names serve for messages. `more` allows further columns, and `alone` the last one by itself.
    """
    lines = read_text(path, max_bytes).split("\n")
    if not (found := _first_numbers(lines, 2)) and alone and (found := _first_numbers(lines, 1)):
        names = names[-1:]
    if not found:
        raise InputError(
            f"{path}: found no rows of numbers alone. It needs the columns {', '.join(names)}, and no others."
        )
    start, delimiter = found
    count = max(len(names), _column_count(lines, start, delimiter) if more else 0)
    top = _first_row(lines, start, delimiter)  # a damaged row is read, and so is refused for its own fault
    values: list[float] = []
    numbers: list[int] = []
    marks: dict[str, str] = {}  # where each decimal mark is first used
    for number, line in enumerate(lines[top:], top + 1):
        if is_comment(line) or not (cells := _cells(line, delimiter)):
            continue
        unfinished = number == len(lines) and len(numbers) > 10
        if unfinished and (len(cells) < count or re.search(r"[-+eE]$", cells[-1])):
            raise InputError(f"{path}, line {number}: the file is cut short, inside this row. Copy it again.")
        try:
            values += _numbers(cells, line, names, count)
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
    return Columns(path, table, np.array(numbers), "\n".join(lines[:start]), cut, lines[start])
