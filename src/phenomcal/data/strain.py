"""Open-data strain files, HDF5 or GWF, read through gwpy."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.files.text import MEGABYTE, check_file

MAX_BYTES = 4000 * MEGABYTE
BEFORE, AFTER = 256.0, 64.0
"""Seconds about the event that are kept."""
MARGIN = 3.0
"""Seconds that must be sound on both sides of the event."""


@dataclass(frozen=True, eq=False)
class Strain:
    """One detector's unbroken stretch of data around an event."""

    path: PathLike
    detector: str
    start: float
    rate: float
    values: np.ndarray
    after_gap: bool = False
    """Whether it starts where it does because of a gap, and not because the file does."""

    @property
    def end(self) -> float:
        return self.start + len(self.values) / self.rate


def _read(path: PathLike) -> tuple[str, float, float, np.ndarray]:
    from gwpy.io.gwf import get_channel_names  # gwpy takes seconds to import
    from gwpy.timeseries import TimeSeries

    check_file(path, MAX_BYTES)
    with Path(path).open("rb") as file:
        frame = file.read(4) == b"IGWD"
    if not (frame or h5py.is_hdf5(path)):
        raise InputError(f"{path}: it is neither an HDF5 nor a GWF file. Use the open data's own, unpacked.")
    try:
        if frame:
            channels = get_channel_names(str(path))
            strains = [name for name in channels if "STRAIN" in name.upper()] or channels
            if len(strains) != 1:
                raise ValueError(f"it should have one strain channel, and has {', '.join(strains) or 'none'}")
            series = TimeSeries.read(str(path), strains[0], format="gwf")
        else:
            with h5py.File(path) as opened:
                series = TimeSeries.read(opened, format="hdf5.gwosc")
    except (OSError, KeyError, ValueError, RuntimeError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path}: not readable as open data ({error}). If it is cut short, get it again."
        ) from None
    if not re.match(r"[A-Z]\d:", series.name):
        raise InputError(
            f"{path}: its channel, {series.name}, does not begin with a detector's name, such as H1."
        )
    detector = {"G1": "GEO600"}.get(series.name[:2], series.name[:2])  # as bilby calls it
    return detector, float(series.t0.value), float(series.sample_rate.value), series.value


def _near(path: PathLike, time: float) -> tuple[Strain, tuple[float, float]]:
    """A copy of the part that may be used, so that long files do not pile up in memory; and their span."""
    detector, start, rate, values = _read(path)
    first, last = (max(round((time + shift - start) * rate), 0) for shift in (-BEFORE, AFTER))
    kept = Strain(path, detector, start + first / rate, rate, np.array(values[first:last], float))
    return kept, (start, start + len(values) / rate)


def _unbroken(whole: Strain, time: float) -> Strain:
    values, at = whole.values, round((time - whole.start) * whole.rate)
    # Open data marks a gap by NaN, and some programs by a run of zeros.
    broken = np.flatnonzero(~np.isfinite(values) | (values == 0) & (np.roll(values, 1) == 0))
    low, high = broken[broken <= at].max(initial=-1) + 1, broken[broken > at].min(initial=len(values))
    strain = replace(whole, start=whole.start + low / whole.rate, values=values[low:high], after_gap=low > 0)
    if not strain.start + MARGIN <= time <= strain.end - MARGIN:
        near = strain.start if time - strain.start < MARGIN else strain.end
        raise InputError(
            f"{whole.path}: it has a gap or NaNs at GPS {near:.2f}, in the event's segment. "
            "Leave this file out."
        )
    return strain


def read_strains(paths: Sequence[PathLike], time: float) -> list[Strain]:
    """In the order of the detectors' names."""
    strains, spans = zip(*(_near(path, time) for path in paths), strict=True)
    covers = "; ".join(
        f"{path} covers GPS {low:.0f} to {high:.0f}" for path, (low, high) in zip(paths, spans, strict=True)
    )
    if max(low for low, _ in spans) >= min(high for _, high in spans):
        raise InputError(f"The files are of different times: {covers}.")
    if not all(low + MARGIN <= time <= high - MARGIN for low, high in spans):
        raise InputError(f"GPS {time:.2f} is outside the files, or within {MARGIN:g} s of an end: {covers}.")
    by_name: dict[str, Strain] = {}
    for strain in strains:
        if twin := by_name.get(strain.detector):
            raise InputError(
                f"{twin.path} and {strain.path} are both from {twin.detector}. Give each detector once."
            )
        by_name[strain.detector] = _unbroken(strain, time)
    return [by_name[name] for name in sorted(by_name)]
