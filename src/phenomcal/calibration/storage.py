"""The calibration file: JSON with a version and a checksum."""

import hashlib
import json
from collections.abc import Callable
from typing import Any, TypeVar

from phenomcal.calibration import published
from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.files.text import MAX_BYTES, check_file, read_text
from phenomcal.settings.shipped import NAMES_HELP, calibration_path

NEWEST_FORMAT = 4
"""Each kind of calibration is written in the oldest format that holds it."""

Built = TypeVar("Built")


def _checksum(document: dict[str, Any]) -> str:
    """A hash of the values and not of the bytes, so that new line endings or indentation do no harm."""

    def number(text: str) -> float:
        return float(text) + 0.0  # JSON tools write 1.0 as 1, and may drop the sign of zero

    content = {key: value for key, value in document.items() if key != "checksum"}
    canonical = json.loads(json.dumps(content), parse_int=number, parse_float=number)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()


def with_checksum(document: dict[str, Any]) -> dict[str, Any]:
    return document | {"checksum": _checksum(document)}


def checked(text: str) -> dict[str, Any]:
    """The document that this text holds, if it is whole and of a format that we know."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"it is truncated, or is not a calibration ({error}). Copy or build it again"
        ) from None
    found = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(found, int | float) or found < 1 or found % 1:
        raise InputError("it is not a calibration: it has no valid format_version")
    if found > NEWEST_FORMAT:
        raise InputError(
            f"its format, {found}, is newer than this phenomcal's, {NEWEST_FORMAT}. Upgrade phenomcal"
        )
    if document.get("checksum") != _checksum(document):
        raise InputError("it has been edited or damaged: its checksum does not match. Copy or build it again")
    return document


def read(path: PathLike, build: Callable[[dict[str, Any]], Built]) -> Built:
    """What `build` makes of the file's document. Every error is reported with the file's name."""
    file = calibration_path(path)
    try:
        check_file(file, MAX_BYTES)
    except InputError as error:
        advice = "" if file.suffix else f" {NAMES_HELP}."
        raise InputError(f"{error}{advice}") from None
    try:
        text = read_text(file)
    except InputError:
        raise InputError(
            f"{path}: it cannot be read as text, so it is neither a calibration.json nor a bilby prior "
            "file. A pickle is never opened"
        ) from None
    is_prior = published.MARKER in text and not text.lstrip().startswith("{")
    try:
        return build(published.prior_as_document(text) if is_prior else checked(text))
    except InputError as error:
        raise InputError(f"{path}: {str(error).rstrip('.')}") from None
