"""Tables with a header, as people and spreadsheets write them."""

import csv
import difflib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from phenomcal.errors import InputError, warn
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
from phenomcal.files.text import read_text

_TRAILING_COMMENT = re.compile(rf'(?:\s+#\s|\s\s+{HASH})[^"]*$')
_SUMMARY = re.compile(r"(?:grand |sub-?)?(?:total|sum|average|mean|median)s?:?", re.IGNORECASE)


@dataclass(frozen=True)
class Row:
    """One line of a table with a header. An optional column that is absent has a blank cell."""

    path: PathLike
    line: int
    cells: dict[str, str]
    headings: Mapping[str, str]
    """Each column's heading in the file, in lower case and without punctuation."""

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {problem}")

    def number(self, column: str) -> float:
        """A finite number, in which a comma is the decimal mark."""
        if (cell := self.cells.get(column)) is None:
            raise self.error(f"no column is headed {column}, and this row needs one.")
        try:
            if math.isfinite(value := as_number(cell)):
                return value
        except ValueError:
            pass
        raise self.error(f"{column} {not_a_number(cell)}" if cell else f"{column} is blank. Fill it in.")


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower().replace("χ", "chi").replace("σ", "sigma"))


def _records(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record's last line number, and its cells. A quoted cell may span lines."""
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _uncommented(line: str) -> str:
    head = _TRAILING_COMMENT.sub("", line) if "#" in line else line
    return line if head.count('"') % 2 else head


class _Wanted(NamedTuple):
    """The columns that `read_table` is asked for."""

    required: Sequence[str]
    optional: Sequence[str]
    instead: str
    aliases: Mapping[str, Sequence[str]]
    derived: Mapping[str, Sequence[str]]

    def positions(self, headings: Sequence[str]) -> dict[str, list[int]]:
        """For each wanted name, the indices of the columns with that heading, or else with an alias."""
        keys, found = list(map(_key, headings)), {}
        for name in (*self.required, *self.optional, *self.aliases):
            if present := [key for key in map(_key, (name, *self.aliases.get(name, ()))) if key in keys]:
                found[name] = [index for index, key in enumerate(keys) if key == present[0]]
        return found

    def missing(self, headings: Sequence[str]) -> list[str]:
        found = set(self.positions(headings))
        found |= {name for name, sources in self.derived.items() if set(sources) <= found}
        return [name for name in self.required if name not in found]


def _find_header(path: PathLike, lines: list[str], wanted: _Wanted) -> tuple[int, str, list[str]]:
    """The header's line number, delimiter and headings. Failing all else it is a comment, as from NumPy."""
    required, instead = wanted.required, wanted.instead
    fewest, candidates = list(required), []
    for number, line in enumerate(lines[:TITLE_LINES], 1):
        text, comment = _uncommented(line.lstrip("#%/ ")), is_comment(line)
        for delimiter in [mark for mark in "\t;, " if mark in text.rstrip(" ")] or ["\t"]:
            _, headings = next(_records([text], delimiter))
            missing = wanted.missing(headings)
            if not missing and not comment:
                return number, delimiter, headings
            if not missing or (instead and _key(instead) in map(_key, headings)):
                prose = bool(missing) and delimiter == " "  # one word may well be part of a title
                candidates.append(((prose, comment, len(missing)), (number, delimiter, headings)))
            fewest = min(fewest, missing, key=len)
    if candidates:
        return min(candidates, key=lambda candidate: candidate[0])[1]
    raise InputError(
        f"{path}: no column is headed {' or '.join(fewest)}. "
        f"The table needs a header line that names {', '.join(required)}{instead and f', or else {instead}'}."
    )


def _refuse_rows_above(path: PathLike, titles: list[str], delimiter: str, needed: int) -> None:
    """Rows stand above the header if a table was sorted with it, or if two were joined and one lacked it."""
    for number, line in enumerate(titles, 1):
        _, cells = next(_records([line], delimiter))
        filled = [cell for cell in cells if cell]
        if not is_comment(line) and len(filled) >= needed and looks_like_row(filled):
            raise InputError(
                f"{path}, line {number}: {line[:80]!r} looks like a row, but the header is on line "
                f"{len(titles) + 1}. Move the header above every row. {TITLE_ADVICE}"
            )


def _positions(where: str, headings: list[str], wanted: _Wanted) -> dict[str, int]:
    """Each wanted column's index. A misspelt heading would lose its column, so it is refused."""
    found = wanted.positions(headings)
    for name, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"{where}: two columns are headed {name}. Remove or rename one.")
    others = [heading for index, heading in enumerate(headings) if heading and [index] not in found.values()]
    for name, heading in product((*wanted.required, *wanted.optional), others):
        key, right = _key(heading), _key(name)
        similar = key[:1] == right[0] and difflib.SequenceMatcher(None, key, right).ratio() >= 0.75
        if name not in found and (similar or key.startswith(right[:5])):
            raise InputError(
                f"{where}: unknown column '{heading}'. Did you mean '{name}'? "
                "If it is something else, give it a less similar heading."
            )
    if others:
        warn(f"{where}: these columns are not used: {', '.join(others)[:200]}.")
    return {name: columns[0] for name, columns in found.items()}


def read_table(
    path: PathLike,
    required: Sequence[str],
    optional: Sequence[str],
    max_rows: int,
    instead: str = "",
    aliases: Mapping[str, Sequence[str]] | None = None,
    derived: Mapping[str, Sequence[str]] | None = None,
) -> list[Row]:
    """The rows below a header, whose headings match in any order, letter case and punctuation.

    `instead` is an optional column that may stand for the required ones, in the header or in a row.
    `aliases` gives columns' other headings, and may add columns. `derived` gives those that can replace one.
    """
    lines = read_text(path).split("\n")
    wanted = _Wanted(required, optional, instead, aliases or {}, derived or {})
    rows: list[Row] = []
    try:
        start, delimiter, headings = _find_header(path, lines, wanted)
        _refuse_rows_above(path, lines[: start - 1], delimiter, min(2, len(headings)))
        positions = _positions(f"{path}, line {start}", headings, wanted)
        keys = {name: _key(headings[i]) for name, i in positions.items()}
        # Only optional cells may be left off a row's end: any other gap may have shifted its neighbours.
        spare = [] if delimiter == " " else [positions.get(name) for name in optional]
        needed = 1 + max((i for i, heading in enumerate(headings) if heading and i not in spare), default=0)
        width = 1 + max(i for i, heading in enumerate(headings) if heading)
        body = ["" if is_comment(line) else line for line in lines[start:]]
        for index, line in enumerate(body):  # in a cell that others follow, a hash is text
            if (head := _uncommented(line)) != line and len(next(_records([head], delimiter))[1]) >= needed:
                body[index] = head
        for number, cells in _records(body, delimiter):
            if not any(cells) or cells == headings:
                continue
            named = {name: cells[i] for name, i in positions.items() if i < len(cells)}
            row = Row(path, start + number, dict.fromkeys([*optional, *positions], "") | named, keys)
            if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in cells):
                raise row.error("a quotation mark on a line above is never closed. Close or remove it.")
            if rows and (label := next(filter(_SUMMARY.fullmatch, cells), "")):
                raise row.error(f"the row marked '{label}' looks like a summary. Remove it, or reword that.")
            alone = len(cells) == 1 and instead in named
            if (len(cells) < needed and not alone) or any(cells[width:]):
                raise row.error(
                    f"{lines[row.line - 1][:80]!r} has {len(cells)} cells, but the header has {width}. "
                    "Give each column one cell; with decimal commas, separate the cells by semicolons."
                )
            if len(rows) == max_rows:
                raise row.error(f"the table has more than the limit of {max_rows} rows. Shorten it.")
            rows.append(row)
    except csv.Error as error:
        raise InputError(f"{path}: not a table ({error}). Look for a quotation mark left open.") from None
    if not rows:
        raise InputError(f"{path}: the table has a header but no rows.")
    return rows
