"""A calibration among bilby's waveform arguments, in a form that a Result saves whole."""

import json
import os
from collections import UserDict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from phenomcal.calibration import storage
from phenomcal.calibration.interface import Calibration, decode
from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.settings.shipped import calibration_path

Named = Calibration | PathLike | Mapping[str, str]
"""A calibration, its file, a shipped one's name, or its `Record` as a Result gives that back."""
STOCK = "stock"
"""Names no calibration at all, for a test of GR with the stock model."""


class Record(UserDict[str, str]):
    """A calibration's name and its whole file. bilby saves a UserDict as a dictionary, and logs its repr."""

    def __init__(self, calibration: Calibration) -> None:
        super().__init__(
            name=repr(calibration), json=json.dumps(storage.with_checksum(calibration.document()))
        )
        self.calibration = calibration

    def __repr__(self) -> str:
        return self["name"]


def recorded(calibration: Calibration | None) -> Record | str:
    """What stands for this calibration among the waveform arguments."""
    return Record(calibration) if calibration else STOCK


@lru_cache(maxsize=16)
def _load(path: Path, _version: tuple[int, int, int]) -> Calibration:
    return Calibration.load(path)


_decode = lru_cache(maxsize=16)(decode)


def resolve(named: Named) -> Calibration | None:
    """The calibration that is named, or None for `STOCK`.

    A source model calls this for every waveform, so a file is read again only if it changes.
    """
    if isinstance(named, Calibration):
        return named
    if isinstance(named, Record):
        return named.calibration
    if isinstance(named, Mapping):
        try:
            return _decode(str(named.get("json")))
        except InputError as error:
            raise InputError(f"The saved calibration {named.get('name')}: {error}") from None
    if not isinstance(named, str | os.PathLike):
        raise InputError(f"calibration is {named!r}. Allowed: a Calibration, a file or a shipped name")
    if named == STOCK and not Path(STOCK).is_file():
        return None
    try:
        status = (path := calibration_path(named)).stat()
    except (OSError, ValueError):
        return Calibration.load(named)  # to raise an error that says why
    return _load(path.absolute(), (status.st_ino, status.st_ctime_ns, status.st_size))
