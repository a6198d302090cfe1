"""The one place that decodes the text files that users supply."""

import gzip
import json
import os
import zlib
from pathlib import Path

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike

MEGABYTE = 1_000_000
MAX_BYTES = 20 * MEGABYTE

UNKNOWN_LETTER = "\N{REPLACEMENT CHARACTER}"
"""What `read_text` puts for a byte of a legacy code page."""


def expanded(path: PathLike) -> Path:
    """The path with ~ replaced by the home folder. As in a shell, an unknown user's name stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def check_file(path: PathLike, max_bytes: int) -> None:
    """Refuse, without reading it, anything but an ordinary file of at most `max_bytes`."""
    file = Path(path)
    try:
        if not file.is_file():
            what = "is a folder or a device" if file.exists() else "does not exist"
            raise InputError(f"{path}: should be a file, but {file.absolute()} {what}.")
        size = file.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if size > max_bytes:
        raise InputError(
            f"{path}: its {size / MEGABYTE:.4g} MB are beyond the limit of {max_bytes / MEGABYTE:g} MB "
            "for this kind of file. Check that it is the right one."
        )


def _content(path: PathLike, max_bytes: int) -> bytes:
    """The file's bytes, unpacked if it is a gzip file."""
    check_file(path, max_bytes)
    try:
        if not (content := Path(path).read_bytes()).startswith(b"\x1f\x8b"):
            return content
        with gzip.open(path) as packed:
            content = packed.read(max_bytes + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: this gzip file is damaged or cut short. Get it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(content) > max_bytes:
        raise InputError(f"{path}: unpacked, it is beyond the limit of {max_bytes / MEGABYTE:g} MB for text.")
    return content


def read_text(path: PathLike, max_bytes: int = MAX_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with no byte-order mark and with \\n for line ends.

    Legacy code pages agree on ASCII, and nothing tells them apart. So their other letters are not
    guessed: each becomes `UNKNOWN_LETTER`, which is harmless in a comment and matches no key or number.
    """
    content = _content(path, max_bytes)
    text = content.decode(json.detect_encoding(content), "replace").removesuffix("\x1a")  # DOS's end mark
    if any(chr(control) in text for control in range(8)):
        raise InputError(
            f"{path}: this is a binary file. Save it as plain text (from a spreadsheet, as CSV)."
        )
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
