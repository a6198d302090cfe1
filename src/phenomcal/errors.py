"""Failures that the user can mend, and so sees as a message and not as a traceback."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class PhenomcalError(Exception):
    """The base of phenomcal's errors. The message says what is wrong, where, and what to do."""


class InputError(PhenomcalError, ValueError):
    """A setting, an argument or a file is wrong."""


class NoMeaningError(InputError, AttributeError):
    """One kind of calibration was asked for what only another has."""


class ConvergenceError(PhenomcalError, RuntimeError):
    """A fit or a sampler ran, but its answer cannot be trusted."""


class InputWarning(UserWarning):
    """An input is used, but perhaps not as the user meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


@contextmanager
def collected(notes: list[str]) -> Iterator[None]:
    """Add our own warnings to `notes`, for a page. Others, such as the libraries', are dropped."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", InputWarning)
        yield
    notes += dict.fromkeys(str(each.message) for each in caught if each.category is InputWarning)


def show_warnings_plainly() -> None:
    """For phenomcal's own processes: an `InputWarning` is about the user's file, and not about our code."""
    usual = warnings.formatwarning

    def plain(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> str:
        return (
            f"Warning: {message}\n" if category is InputWarning else usual(message, category, *place, **more)
        )

    warnings.formatwarning = plain
