"""From a result file of either kind to a `FinishedRun`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py

from phenomcal.errors import InputError
from phenomcal.files.text import MEGABYTE, check_file
from phenomcal.inputs.finished.options import with_underscores
from phenomcal.inputs.finished.releases import labels_in, release_run
from phenomcal.inputs.finished.runs import FinishedRun
from phenomcal.inputs.finished.values import from_hdf5, read_json

MAX_BYTES = 8000 * MEGABYTE


def _bilby_run(stored: Any, label: str | None) -> FinishedRun:
    if not isinstance(stored, Mapping) or not stored.get("posterior"):
        raise InputError("it is neither a bilby Result with a posterior nor a PESummary HDF5 file.")
    if label:
        raise InputError(f"it is a bilby Result, which has no labels. Leave out the label '{label}'.")
    return FinishedRun.of(stored, with_underscores((stored.get("meta_data") or {}).get("command_line_args")))


def _read(path: Path, label: str | None) -> FinishedRun:
    if not h5py.is_hdf5(path):
        with path.open("rb") as file:
            if file.read(1) == b"\x80":
                raise InputError(
                    "it is a pickle. Give the result as JSON or HDF5, and any data dump after it."
                )
        return _bilby_run(read_json(path), label)
    with h5py.File(path) as file:
        if labels_in(file):
            return release_run(file, path, label)
        return _bilby_run(from_hdf5(file) if "posterior" in file else None, label)


def read_run(path: Path, label: str | None = None) -> FinishedRun:
    """A bilby Result, or the run under one `label` of a PESummary release file."""
    check_file(path, MAX_BYTES)
    try:
        return _read(path, label)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to read it. Save fewer samples.") from None
    except (OSError, ValueError, TypeError, LookupError, AttributeError, EOFError) as error:
        raise InputError(
            f"{path}: not readable as a bilby Result or a PESummary file ({error}). "
            "If it is cut short, get it again."
        ) from None
