"""JSON and HDF5 files as dictionaries of plain values. bilby's own readers import whatever a file names."""

import gzip
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.text import MEGABYTE

MAX_JSON, MAX_ARRAY = 1000 * MEGABYTE, 2000 * MEGABYTE
"""Limits on unpacked sizes. The catalogues' largest posteriors take a quarter of `MAX_JSON`."""
_WORDS = {"True": True, "False": False} | dict.fromkeys(("__none__", "None", "none", "NaN"))
"""What bilby and PESummary store as text."""
UNREAD = {"nested_samples", "samples", "walkers", "loaded_modules", "environment", "skymap", "injection_data"}
"""Large members that nothing here needs."""


def _from_json(found: dict[str, Any]) -> Any:
    if found.get("__array__") or found.get("__dataframe__") or found.get("__series__"):
        return found["content"]
    return complex(found["real"], found["imag"]) if found.get("__complex__") else found


def from_json(text: str | bytes) -> Any:
    return json.loads(text, object_hook=_from_json)


def _too_large(what: str, limit: int) -> InputError:
    return InputError(f"{what} is beyond the limit of {limit / MEGABYTE:g} MB. Save fewer samples.")


def read_json(path: Path) -> Any:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    with gzip.open(path) if packed else path.open("rb") as file:
        file.seek(MAX_JSON)  # which keeps nothing in memory
        if file.read(1):
            raise _too_large("its JSON text", MAX_JSON)
        file.seek(0)
        return from_json(file.read())


def _plain(value: Any) -> Any:
    if isinstance(value, bytes | str):
        text = value.decode() if isinstance(value, bytes) else value
        return _WORDS.get(text, text)
    if isinstance(value, np.ndarray) and value.dtype.kind in "SO":
        return [_plain(each) for each in value]
    return value.item() if isinstance(value, np.generic) else value


def from_hdf5(node: h5py.Group | h5py.Dataset, singles: bool = False) -> Any:
    """An HDF5 node as plain values. `singles` unwraps arrays of one element, as PESummary's files need."""
    if isinstance(node, h5py.Dataset):
        if node.nbytes > MAX_ARRAY:
            raise _too_large(f"its array {node.name}", MAX_ARRAY)
        value = node[()]
        return _plain(value[0] if singles and node.shape == (1,) else value)
    inside = (
        key
        for key in node
        if key not in UNREAD and not isinstance(node.get(key, getlink=True), h5py.ExternalLink)
    )
    return {key: from_hdf5(node[key], singles) for key in inside}


def name_of(stored: Any) -> str:
    """Text that ends in the name of a class or a function, however that was stored."""
    return str(stored["__name__"] if isinstance(stored, dict) else stored).partition(" at 0x")[0].strip("<>'")
