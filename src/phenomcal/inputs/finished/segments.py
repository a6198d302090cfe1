"""A finished run's segment of strain, cut from longer data in the ways that the pipelines do it."""

import math
from typing import NamedTuple

import lal
import numpy as np
from scipy.signal import windows

from phenomcal.errors import InputError
from phenomcal.inputs.strain import Strain

LAL, GWPY, GWPY_FIRST = "LAL's resampling", "gwpy's resampling", "gwpy's resampling before the cut"
FRAME_RATE = 16384
"""The sampling rate of the collaboration's own frames, in Hz."""
_ROUNDING = 0.01
"""Times that differ by less than this fraction of a sample count as the same."""


class Window(NamedTuple):
    roll_off: float
    """Seconds at each end of a Tukey window. bilby's injections have none."""
    factor: bool
    """Older bilby multiplied the noise curve by the window's mean square (arXiv:2508.11091)."""


class Start(NamedTuple):
    time: float
    """The GPS time of the run's first sample."""
    shifted: bool = True
    """Whether data on another grid of times are shifted to it, or are just taken to start there."""


class Segment(NamedTuple):
    values: np.ndarray
    rate: float
    start: float

    def spectrum(self, start: Start, roll_off: float, rate: float) -> tuple[np.ndarray, float]:
        """The windowed strain in 1/Hz, with time counted from `start`; and the window's mean square.

        The window is the one that a run at this `rate` had.
        """
        count, lag = len(self.values), start.time - self.start
        lag *= start.shifted and abs(lag) * self.rate > _ROUNDING
        own = windows.tukey(round(count * rate / self.rate), 2 * roll_off * self.rate / count)
        window = np.interp(np.arange(count) / self.rate - lag, np.arange(len(own)) / rate, own)
        turns = np.exp(2j * np.pi * np.fft.rfftfreq(count, 1 / self.rate) * lag)
        return np.fft.rfft(self.values * window) / self.rate * turns, float(np.mean(own**2))


def resamplers(strain: Strain, rate: float) -> list[str | None]:
    """The methods that could have brought this strain to a run's rate. LAL divides only by powers of two."""
    if strain.rate <= rate:
        return [None]
    return [LAL, GWPY, GWPY_FIRST] if math.log2(strain.rate / rate).is_integer() else [GWPY, GWPY_FIRST]


def starts(strain: Strain, time: float, exact: bool) -> list[Start]:
    """Where a run's segment may have begun. A nominal `time` was rounded to a sample of the run's frames."""
    if exact:
        off_grid = abs(math.remainder((time - strain.start) * strain.rate, 1)) > _ROUNDING
        return [Start(time), Start(time, shifted=False)][: 1 + off_grid]
    roundings = ((math.floor, FRAME_RATE), (math.floor, strain.rate), (math.ceil, FRAME_RATE))
    return [Start(int(time) + rounded(time % 1 * rate) / rate) for rounded, rate in roundings]


def last_sample(time: float, start: float, rate: float) -> int:
    """The index of the last sample at or before `time`, in a series that begins at `start`."""
    return math.floor((time - start) * rate + _ROUNDING)


def cut(strain: Strain, start: float, duration: float, rate: float, resampler: str | None) -> Segment:
    """The segment from the last sample at or before `start`. With no resampler it keeps the strain's rate."""
    from gwpy.timeseries import TimeSeries

    values, own = strain.values, strain.rate
    if resampler == GWPY_FIRST:
        values, own = TimeSeries(values, sample_rate=own).resample(rate).value, rate
    first, count = last_sample(start, strain.start, own), round(duration * own)
    if first < 0 or first + count > len(values):
        raise InputError(
            f"{strain.path}: its sound data cover GPS {strain.start:.2f} to {strain.end:.2f}, but the run's "
            f"segment is {start:.2f} to {start + duration:.2f}. Give a longer file."
        )
    series, start = TimeSeries(values[first : first + count], sample_rate=own), strain.start + first / own
    if resampler == LAL:
        lal.ResampleREAL8TimeSeries(resampled := series.to_lal(), 1 / rate)
        return Segment(resampled.data.data, rate, start)
    if resampler == GWPY:
        return Segment(series.resample(rate).value, rate, start)
    return Segment(series.value, own, start)
