"""The Open Science Center's bits for data quality and hardware injections, one set for each second."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from phenomcal.inputs.strain_formats import Reader

_UNSET = {
    "DQMASK": {
        bit: f"fail the data-quality check {name}"
        for bit, name in enumerate(
            ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3", "BURST_CAT1", "BURST_CAT2", "BURST_CAT3")
        )
    },
    "INJMASK": {
        0: "hold a hardware injection of a binary",
        1: "hold a hardware injection of a burst",
        2: "hold a hardware injection that tests the detector",
        4: "hold a hardware injection of a stochastic background",
    },
}
"""What each bit means when it is not set. Continuous waves are injected nearly always, and do no harm."""


class Flag(NamedTuple):
    meaning: str
    seconds: np.ndarray
    """The GPS time at which each flagged second starts."""


def read_flags(series: Mapping[str, Reader], low: float, high: float) -> Iterator[Flag]:
    for kind, meanings in _UNSET.items():
        for name in (name for name in series if re.search(kind, name, re.IGNORECASE)):
            start, rate, values, _ = series[name](low, high)
            for bit, meaning in meanings.items():
                if len(unset := np.flatnonzero(~np.nan_to_num(values).astype(int) >> bit & 1)):
                    yield Flag(meaning, start + unset / rate)


def flag_notes(detector: str, flags: tuple[Flag, ...], start: float, end: float) -> Iterator[str]:
    for meaning, seconds in flags:
        if len(inside := seconds[(seconds + 1 > start) & (seconds < end)]):
            yield f"From GPS {inside[0]:.0f} to {inside[-1] + 1:.0f}, {detector}'s data {meaning}."
