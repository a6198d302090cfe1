"""The data dump of bilby_pipe or parallel-bilby, which holds a run's strain and noise curves.

It is a pickle, and can run code.
"""

import pickle
from pathlib import Path
from typing import Any

from bilby.gw.detector import Interferometer

from phenomcal.errors import InputError

SUFFIXES = (".pickle", ".pkl")


class _Placeholder:
    """Stands for a class or a function that this environment lacks."""

    def __init__(self, *_: Any, **__: Any) -> None: ...


class _DetectorsOnly(pickle.Unpickler):
    """Only the detectors are needed, so the program that wrote the dump need not be installed."""

    def find_class(self, module: str, name: str) -> Any:
        if module.split(".")[0] in ("bilby_pipe", "parallel_bilby"):
            return _Placeholder
        try:
            return super().find_class(module, name)
        except (ImportError, AttributeError):
            return _Placeholder


def is_dump(path: str) -> bool:
    """Whether the file's name says that it is a pickle. No other file is ever unpickled."""
    return Path(path).suffix.lower() in SUFFIXES


def read_dump(path: str) -> dict[str, Interferometer]:
    try:
        with Path(path).open("rb") as file:
            dump = _DetectorsOnly(file).load()
        sites = dump["ifo_list"] if isinstance(dump, dict) else dump.interferometers
        for site in sites:
            vars(site).setdefault("reference_time", None)  # which bilby has had only since 2.8
        return {site.name: site for site in sites}
    except Exception as error:  # damage, or another version of a library, can surface as almost any kind
        raise InputError(
            f"{path}: not readable as a data dump of bilby_pipe or parallel-bilby ({error}). "
            "Give strain files and noise curves."
        ) from None
