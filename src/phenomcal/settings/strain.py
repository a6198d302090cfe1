"""How a user names strain files, detectors and times."""

import os
import re
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from phenomcal.files.digests import content_digest
from phenomcal.migrations import only_if_set
from phenomcal.settings.section import Positive, Section, existing, words

DETECTOR = r"[A-Z]\d|GEO600|ET\d|CE"


def detector_name(text: str) -> str:
    """The detector's name as bilby spells it."""
    if not re.fullmatch(DETECTOR, name := text.strip().upper()):
        raise ValueError("should be a detector's name, such as H1")
    return {"G1": "GEO600"}.get(name, name)


def labelled(entry: str | os.PathLike[str]) -> tuple[str | None, str]:
    """The detector and the path in H1=FILE. A bare path has no detector."""
    match = re.fullmatch(rf"({DETECTOR})=(.+)", text := os.fspath(entry), re.IGNORECASE)
    if not match or os.path.isfile(text):  # noqa: PTH113
        return None, text
    return detector_name(match[1]), match[2]


def strain_digest(entry: str) -> str:
    """A digest of the content of the file in H1=FILE, or in a bare path."""
    detector, path = labelled(entry)
    return f"{detector}={content_digest(path)}" if detector else content_digest(path)


def _strain_file(entry: str) -> str:
    detector, path = labelled(entry)
    return f"{detector}={existing(path)}" if detector else existing(path)


def _as_list(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _entries(given: Any) -> Any:
    """A section of detectors, each with one value or a list, becomes a list of H1=VALUE."""
    if not isinstance(given, Mapping):
        return _as_list(given)
    lists = {name: each if isinstance(each, list) else [each] for name, each in given.items()}
    return [f"{name}={value}" for name, values in lists.items() for value in values]


def _gps(given: Any) -> Any:
    """GPS seconds. A date with a time is taken as UTC, unless it has an offset; a number passes through."""
    text = re.sub(r"(?i)\s*(UTC|GMT)$", "", str(given).strip())
    if not isinstance(given, date) and not re.search(r"\d:\d|\d-\d+-\d|/", text):
        return given
    try:
        moment = datetime.fromisoformat(text if re.search(r"\d:\d\d:\d\d", text) else "")
    except ValueError:
        raise ValueError("should be GPS seconds, or a time in UTC like 2015-09-14T09:50:45.4") from None
    import lal

    moment = moment.astimezone(UTC) if moment.tzinfo else moment
    if moment.year < 1981:
        raise ValueError("should be after 1980, when GPS time began")
    return lal.UTCToGPS(tuple(moment.timetuple())) + moment.microsecond / 1e6


Time = Annotated[Positive, BeforeValidator(_gps)]
DetectorName = Annotated[str, AfterValidator(detector_name)]
StrainFiles = Annotated[
    tuple[Annotated[str, AfterValidator(_strain_file)], ...], BeforeValidator(_entries), Field(max_length=200)
]


class StrainChoice(Section, use_attribute_docstrings=True):
    """Which detectors and channels to read from strain files."""

    detectors: Annotated[tuple[DetectorName, ...], BeforeValidator(words)] = only_if_set(())
    """The detectors to use. By default, all that have data."""
    channels: Annotated[tuple[str, ...], BeforeValidator(_entries)] = only_if_set(())
    """The strain's channel, in a file that has several. Give one for each detector."""
