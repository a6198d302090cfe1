"""Read a simulation's modes and metadata, from any of the formats that groups use."""

import json
import math
import re
import zipfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phenomcal.errors import InputError, warn
from phenomcal.files.atomic import PathLike
from phenomcal.files.columns import read_columns
from phenomcal.files.digests import content_digest, digest
from phenomcal.files.text import MEGABYTE, check_file
from phenomcal.reference.lvcnr_files import read_lvcnr
from phenomcal.reference.simulation import MODE_KEYS, ModeKeys, Simulation
from phenomcal.reference.sxs_files import metadata_files, read_sxs, with_metadata
from phenomcal.waveform.binary import Binary

MAX_TEXT_BYTES = 200 * MEGABYTE
MAX_ARRAY_BYTES = 2000 * MEGABYTE


def _stated_binary(stated: Mapping[str, Any]) -> Binary | None:
    """Return the binary that a file states, with NaN for each missing value, or None if all are missing."""

    def number(name: str) -> float:
        try:
            return float(stated[name])
        except (KeyError, TypeError, ValueError):
            return math.nan

    binary = Binary(*map(number, Binary._fields))
    return None if np.isnan(binary).all() else binary


def _header_binary(preamble: str) -> Binary | None:
    """Return the binary from phrases like "q = 2" in a text file's header."""
    pattern = r"\b(q|mass[_ ]ratio|chi_?[12]_?z?|s(?:pin)?_?[12]_?z) *[=:] *([-+.\de]+(?:,\d[-+\de]*)?)"
    names = {"": "q", "1": "chi1", "2": "chi2"}
    return _stated_binary(
        {
            names[re.sub(r"\D", "", name)]: value.replace(",", ".").rstrip(".")
            for name, value in re.findall(pattern, preamble.lower())
        }
    )


def _time_and_mode(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return time and mode from three columns in any order: with amplitude and phase, or with Re and Im.

    Re and Im need not be told apart, because exchanging them only reverses the phase's sign.
    """
    # Time spans the most, unless it is in seconds: then it is a first column too short to be a phase.
    steady = abs(np.sign(np.diff(columns[0])).sum()) > 0.95 * columns.shape[1]
    column = 0 if steady and np.ptp(columns[0]) < 50 else int(np.argmax(np.ptp(columns, axis=1)))
    first, second = np.delete(columns, column, axis=0)
    for amplitude, phase in ((first, second), (second, first)):
        if amplitude.min() >= 0 and np.ptp(phase) > max(6, 4 * amplitude.max()):
            return columns[column], amplitude * np.exp(1j * phase)
    return columns[column], first + 1j * second


def _read_text(path: Path) -> Simulation:
    names = ("t/M", "Re(r h22/M) or its amplitude", "Im(r h22/M) or its phase")
    table = read_columns(path, names, MAX_TEXT_BYTES)
    if any(map(table.is_row_index, range(len(names)))):
        raise InputError(f"{path}: one of its three columns is a row index. It needs {', '.join(names)}.")
    finite = np.isfinite(table.values).all(axis=0)
    if not finite.all():
        raise table.error(int(np.argmin(finite)), "a value is not finite. Mend or remove this row.")
    if table.cut:
        warn(f"{path}, line {table.lines[-1]}: the file seems cut short, in a number. This row is left out.")
    columns = table.values[:, : -1 if table.cut else None]
    return Simulation(path.stem, *_time_and_mode(columns), _header_binary(table.preamble))


def _read_npz(path: Path, wanted: ModeKeys) -> Simulation:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > MAX_ARRAY_BYTES:
            raise ValueError(f"it unpacks to more than the limit of {MAX_ARRAY_BYTES / MEGABYTE:g} MB")
        with np.load(path, allow_pickle=False) as file:
            found, mode_names = file.files, [f"h_{key}" for key in wanted]
            known = ("t", "h22", *Binary._fields, "sxs_name", "sxs_metadata", *mode_names)
            arrays = {key.lower(): file[key] for key in found if key.lower() in known}
    except Exception as error:  # damage can surface as almost any kind
        raise InputError(
            f"{path}: cannot be read ({error}). If it is damaged or cut short, copy it again. "
            "Save plain arrays with numpy.savez(file, t=..., h22=...)."
        ) from None
    modes = {mode: arrays[f"h_{key}"] for key, mode in wanted.items() if f"h_{key}" in arrays}
    time, mode = np.asarray(arrays.get("t")), np.asarray(arrays.get("h22", modes.get((2, 2))))
    sound = all(each.shape == time.shape and each.dtype.kind == "c" for each in (mode, *modes.values()))
    if time.ndim != 1 or time.dtype.kind not in "fiu" or not sound:
        raise InputError(
            f"{path}: should hold a real array 't' and a complex array 'h22' of the same length, or one "
            f"like 'h_l2_m2' and 'h_l3_m-3' for each mode. It holds {', '.join(found) or 'nothing'}."
        )
    stated, modes = _stated_binary(arrays), {key: each.astype(complex) for key, each in modes.items()}
    simulation = Simulation(path.stem, time.astype(float), mode.astype(complex), stated, modes=modes)
    try:  # as `write_sxs_mode` stores them
        name, metadata = str(arrays["sxs_name"]), json.loads(str(arrays["sxs_metadata"]))
    except (KeyError, ValueError):
        return simulation
    return replace(with_metadata(simulation, metadata), label=name)


def _read_hdf5(path: Path, wanted: ModeKeys) -> Simulation:
    import h5py

    advice = "If it is damaged or cut short, copy it again."
    try:
        with h5py.File(path) as file:
            if "amp_l2_m2" in file:
                return read_lvcnr(path.stem, file, wanted)
            if not (compressed := "sxs_format" in file.attrs) and "Extrapolated_N2.dir" not in file:
                advice = "It needs SXS's Strain_N2 or Extrapolated_N2.dir, or LVCNR's amp_l2_m2."
                raise ValueError(f"it holds {', '.join(list(file)[:5]) or 'nothing'}")
        advice = "Use SXS's strain file, with its .json and its metadata beside it, all unchanged."
        return read_sxs(path, compressed)
    except InputError:
        raise
    except Exception as error:  # damage can surface as almost any kind
        cause = f"{error} is missing" if isinstance(error, KeyError) else " ".join(str(error).split())
        raise InputError(f"{path}: cannot be read as a waveform: {cause.rstrip('.')}. {advice}") from None


_READERS = {".h5": _read_hdf5, ".hdf5": _read_hdf5, ".hdf": _read_hdf5, ".npz": _read_npz}


def read_simulation(path: Path, all_modes: bool = False) -> Simulation:
    """Read a file in the format that its suffix names. Any other suffix means text, with the (2,2) mode."""
    check_file(path, MAX_ARRAY_BYTES)
    if reader := _READERS.get(path.suffix.lower()):
        return reader(path, MODE_KEYS if all_modes else {"l2_m2": (2, 2)})
    return _read_text(path)


def simulation_digest(file: PathLike) -> str:
    """Return a digest of the simulation's file, and of the metadata files that are read with it."""
    path = Path(file)
    beside = [path.with_suffix(".json"), *metadata_files(path)]
    hdf5 = _READERS.get(path.suffix.lower()) is _read_hdf5
    return digest([content_digest(each) for each in ([path, *beside] if hdf5 else [path])])
