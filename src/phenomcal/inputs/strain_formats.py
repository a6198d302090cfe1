"""The time series in an HDF5, GWF or text file, of which only the stretch that is asked for is read."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.files.text import MEGABYTE, check_file
from phenomcal.inputs.strain_text import text_series

MAX_BYTES = 4000 * MEGABYTE
FASTEST = 65_536
"""The highest sampling rate that is read, in Hz."""
_AXES = (("Xstart", "Xspacing"), ("x0", "dx"), ("t0", "dt"), ("start_time", "delta_t"))
"""HDF5 attributes for the start and the step: the Open Science Center's, gwpy's two pairs, and PyCBC's."""


class Stretch(NamedTuple):
    start: float
    rate: float
    values: np.ndarray
    span: tuple[float, float]
    """The GPS start and end of the whole series in the file."""


Reader = Callable[[float, float], Stretch]
"""Reads whatever a series holds between two GPS times."""


def _cut(start: float, rate: float, values: Any, low: float, high: float) -> Stretch:
    if not 0 < rate <= FASTEST:
        raise ValueError(f"its sampling rate is {rate:g} Hz")
    rate = round(rate) if math.isclose(rate, round(rate), rel_tol=1e-6) else rate
    first, last = (int(np.clip(round((time - start) * rate), 0, len(values))) for time in (low, high))
    kept = np.array(values[first:last], float)
    return Stretch(start + first / rate, rate, kept, (start, start + len(values) / rate))


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _hdf5_series(file: h5py.File) -> dict[str, Reader]:
    found: dict[str, Reader] = {}
    detector = f"{_text(file['meta/Detector'][()])}:" if "meta/Detector" in file else ""

    def visit(path: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.ndim != 1 or item.dtype.kind not in "fiu":
            return
        axis = next((keys for keys in _AXES if set(keys) <= set(item.attrs)), None)
        if axis and _text(item.attrs.get("xunit", "s")) == "s":
            own = _text(item.attrs.get("channel", item.attrs.get("name", "")))
            name = own if ":" in own and ":" not in path and own not in found else detector + path
            start, step = (float(item.attrs[key]) for key in axis)
            found[name] = partial(_cut, start, 1 / step if step else 0, item)

    file.visititems(visit)
    return found


def _frame_stretch(path: str, channel: str, low: float, high: float) -> Stretch:
    from gwpy.io.gwf import data_segments  # gwpy takes seconds to import
    from gwpy.timeseries import TimeSeries

    first, last = map(float, data_segments([path], channel).extent())
    start = min(max(math.floor(low), first), max(last - 1, first))
    end = min(max(math.ceil(high), start + 1), last)
    series = TimeSeries.read(path, channel, start=start, end=end, format="gwf")
    cut = _cut(float(series.t0.value), float(series.sample_rate.value), series.value, low, high)
    return cut._replace(span=(first, last))


def _frame_series(path: str) -> dict[str, Reader]:
    from gwpy.io.gwf import get_channel_names

    return {name: partial(_frame_stretch, path, name) for name in get_channel_names(path)}


@contextmanager
def series_in(path: PathLike) -> Iterator[dict[str, Reader]]:
    """Yield a reader for each series in a file, by name. In the block, damage raises an `InputError`."""
    check_file(path, MAX_BYTES)
    try:
        with Path(path).open("rb") as stream:
            frame = stream.read(4) == b"IGWD"
        if frame:
            yield _frame_series(str(path))
        elif h5py.is_hdf5(path):
            with h5py.File(path) as file:
                yield _hdf5_series(file)
        else:
            yield {name: partial(_cut, *series) for name, series in text_series(path).items()}
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    except MemoryError:
        raise InputError(f"{path}: it is too long to unpack. Cut out ten minutes around the event.") from None
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: it is damaged or cut short ({error}). Get it again.") from None
    except (KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{path}: not readable as strain: {error}.") from None
