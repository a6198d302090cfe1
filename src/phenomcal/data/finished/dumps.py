"""bilby_pipe's data dump, which holds a run's strain and noise curves. It is a pickle, and can run code."""

import pickle
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from bilby.gw.detector import Interferometer

from phenomcal.errors import InputError

SUFFIXES = (".pickle", ".pkl")


class _WithoutBilbyPipe(pickle.Unpickler):
    """Only the detectors are needed, so bilby_pipe need not be installed."""

    def find_class(self, module: str, name: str) -> Any:
        return SimpleNamespace if module.split(".")[0] == "bilby_pipe" else super().find_class(module, name)


def is_dump(path: str) -> bool:
    """By its name alone, so that no file is unpickled unless the user called it a pickle."""
    return Path(path).suffix.lower() in SUFFIXES


def read_dump(path: str) -> dict[str, Interferometer]:
    try:
        with Path(path).open("rb") as file:
            return {site.name: site for site in _WithoutBilbyPipe(file).load().interferometers}
    except Exception as error:  # damage, or another version of a library, can surface as almost any kind
        raise InputError(
            f"{path}: not readable as bilby_pipe's data dump ({error}). Give strain files and noise curves."
        ) from None
