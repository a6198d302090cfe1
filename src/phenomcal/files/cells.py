"""Numbers and comments, as they are typed in any kind of table.

pandas and the CSV sniffers do not serve: they fail on titles and decimal commas, and drop damaged rows.
"""

import re
from collections.abc import Sequence

from phenomcal.files.text import UNKNOWN_LETTER

HASH = r"#(?!(?:N/A|[A-Z/0]+[!?])(?:[\t,;\"]|$| +[-+.#\d]))"
"""A # that starts a comment. A spreadsheet's #N/A or #DIV/0! does not, or its row would vanish silently."""
_COMMENT = re.compile(rf'[ \t"]*(?:{HASH}|%|//)')
TITLE_LINES = 1000
"""How far down a file its header or first row of numbers is looked for."""

# A decimal comma, a typeset minus sign, Fortran's exponent; and no underscore, which Python would skip.
_AS_PYTHON = str.maketrans(",\N{MINUS SIGN}\N{EN DASH}dD_", ".--ee?")

_NUMBER = re.compile(r"[-+]?\d*[.,]?\d+(?:[eEdD][-+]?\d+)?")
_SMALL_NUMBER = re.compile(r"(?:\d[eEdD]|^[eE])-\d")
_BEGINS_AS_NUMBER = re.compile(r"(?!\d+([-./])\d\d?\1\d+$)\W{0,2}\d")  # a date does not
_LOST_NUMBER = re.compile(r"(?i)#?n/?a|#[A-Z/0]+[!?]|null|none|\?+")
_STATED_VALUES = re.compile(r"^(\W*[^\W\d][^=]*?)(?:=|: ).*")
TITLE_ADVICE = "If this line is a title, begin it with #."


def as_number(cell: str) -> float:
    return float(cell.translate(_AS_PYTHON))


def not_a_number(cell: str) -> str:
    advice = "Save the file as UTF-8." if UNKNOWN_LETTER in cell else "Write one like 1500, -0.25 or 1e-4."
    return f"{cell[:40]!r} is not a number. {advice}"


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def looks_like_row(cells: Sequence[str]) -> bool:
    """Whether a line above a table is a row of numbers, perhaps damaged, and so must not pass for a title.

    Any of these makes it a row: a word with a negative exponent; most cells being numbers; every word
    beginning as a number does; or half of the words doing so, if the line starts with a number or has a
    fraction or a mark like #N/A. Values that a title states by name, as in "q = 1.5", do not count.
    """
    if not (words := _STATED_VALUES.sub(r"\1", " ".join(cells)).split()):
        return False
    if any(map(_SMALL_NUMBER.search, words)):
        return True
    numeric = [word for word in words if _BEGINS_AS_NUMBER.match(word) or _LOST_NUMBER.fullmatch(word)]
    if numeric == words or 2 * sum(_NUMBER.fullmatch(cell) is not None for cell in cells) > len(cells):
        return True
    has_data = any(re.search(r"\d[.,]\d", word) or _LOST_NUMBER.fullmatch(word) for word in numeric)
    return 2 * len(numeric) >= len(words) and (has_data or _NUMBER.fullmatch(words[0]) is not None)
