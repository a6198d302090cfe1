"""From strain files to each detector's unbroken stretch of data around an event."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.inputs.quality import Flag, read_flags
from phenomcal.inputs.strain_formats import Stretch, series_in
from phenomcal.settings.section import nearest
from phenomcal.settings.strain import DETECTOR, StrainChoice, detector_name, labelled

BEFORE, AFTER = 256.0, 64.0
"""Seconds of strain that are kept before and after the event."""
MARGIN = 3.0
"""Seconds on each side of the event that must have no gap."""
LARGEST = 1e-10
"""No detector's strain is this large, even at the lowest frequencies."""
_SITES = {"HANFORD": "H1", "LHO": "H1", "LIVINGSTON": "L1", "LLO": "L1", "VIRGO": "V1", "KAGRA": "K1"}
_STRAIN, _NOT_STRAIN = r"(?i)strain|hoft|:h_\d", r"(?i)mask|state|quality|flag|[:_-]DQ_|segment"


class GapError(InputError):
    """A detector has no data at the event."""


@dataclass(frozen=True, eq=False)
class Strain:
    """One detector's unbroken stretch of data around an event."""

    path: PathLike
    detector: str
    start: float
    rate: float
    values: np.ndarray
    after_gap: bool = False
    """Whether the stretch starts at the end of a gap, and not at the start of the file."""
    flags: tuple[Flag, ...] = ()

    @property
    def end(self) -> float:
        return self.start + len(self.values) / self.rate


class _Piece(NamedTuple):
    path: str
    detector: str
    stretch: Stretch
    flags: tuple[Flag, ...]


def _named_in(text: str) -> str | None:
    """The detector that a channel's or a file's name mentions, if it mentions exactly one."""
    if prefix := re.match(rf"({DETECTOR}):", text):
        return detector_name(prefix[1])
    words = re.findall(rf"(?<![A-Z])([GHKLV]1|{'|'.join(_SITES)})(?![A-Z\d])", text.upper())
    found = {_SITES.get(word) or detector_name(word) for word in words}
    return found.pop() if len(found) == 1 else None


def _file_detector(path: str) -> str | None:
    """The detector in a file's name. A version, like _V1 in H-H1_LOSC_4_V1, is not taken for Virgo."""
    standard = re.match(r"[A-Z]-([A-Z]\d)[_-]", name := Path(path).name)
    return _named_in(f"{standard[1]}:" if standard else re.sub(r"(?<=\w[_.-])v1(?=\W|$)", "", name))


def _is_chosen(name: str, detector: str, channels: Iterable[str]) -> bool:
    spellings = {name, f"{detector}:{name}", f"{detector}={name}", name.replace(":", "=", 1)}
    return bool({each.upper() for each in spellings} & {each.upper() for each in channels})


def _channels(path: str, label: str | None, names: Iterable[str], choice: StrainChoice) -> dict[str, str]:
    """The strain channel of each detector that a file holds."""
    usable = [name for name in names if not re.search(_NOT_STRAIN, name)]
    if not usable:
        listed = f", only {', '.join(names)}" if names else ""
        raise InputError(
            f"{path}: it holds no strain with its times{listed}. "
            "Give the open data's own file, one that gwpy wrote, or text with columns of time and strain."
        )
    by_detector = defaultdict(list)
    for name in usable:
        by_detector[_named_in(name) or label or _file_detector(path)].append(name)
    if label and label not in by_detector:
        raise InputError(f"{path}: it is given for {label}, but holds {', '.join(usable)}.")
    if not (known := [each for each in by_detector if each and label in (None, each)]):
        raise InputError(f"{path}: neither it nor its name tells the detector. Give it as H1={path}, say.")
    chosen = {}
    for detector in known:
        own = by_detector[detector]
        asked = [name for name in own if _is_chosen(name, detector, choice.channels)]
        if len(fitting := asked or [name for name in own if re.search(_STRAIN, name)] or own) > 1:
            raise InputError(
                f"{path}: it has several channels that may be {detector}'s strain: {', '.join(fitting)}. "
                "Choose one with --channel, or the key `channels`."
            )
        chosen[detector] = fitting[0]
    return chosen


def _pieces(entry: PathLike, time: float, choice: StrainChoice, offered: set[str]) -> Iterator[_Piece]:
    """Each detector's strain near `time`, from one file. Its channels' names are added to `offered`."""
    (label, path), window = labelled(entry), (time - BEFORE, time + AFTER)
    with series_in(path) as series:
        offered |= set(series)
        for detector, name in _channels(path, label, series, choice).items():
            own = {key: reader for key, reader in series.items() if _named_in(key) in (None, detector)}
            yield _Piece(path, detector, series[name](*window), tuple(read_flags(own, *window)))


def _joined(pieces: Sequence[_Piece]) -> Strain:
    """One detector's pieces, given in order of time, as a single series with NaN in any gap."""
    for earlier, later in pairwise(pieces):
        if (
            later.stretch.span[1] <= earlier.stretch.span[1]
            or later.stretch.span[0] == earlier.stretch.span[0]
        ):
            raise InputError(
                f"{earlier.path} and {later.path} are both from {later.detector}, at the same times. "
                "Give each detector once."
            )
    pieces = [piece for piece in pieces if len(piece.stretch.values)]
    (start, rate, values, _), paths = pieces[0].stretch, " and ".join(piece.path for piece in pieces)
    for more in (piece.stretch for piece in pieces[1:]):
        first = round(offset := (more.start - start) * rate)
        if more.rate != rate or abs(offset - first) > 0.1:
            raise InputError(f"{paths} cannot be joined: they are not sampled alike.")
        if not np.array_equal(shared := values[first:], more.values[: len(shared)], equal_nan=True):
            raise InputError(f"{paths} cannot be joined: they differ where they overlap.")
        values = np.concatenate([values[:first], np.full(max(first - len(values), 0), np.nan), more.values])
    flags = tuple(flag for piece in pieces for flag in piece.flags)
    return Strain(paths, pieces[0].detector, start, rate, values, flags=flags)


def _unbroken(whole: Strain, time: float, margin: float) -> Strain:
    """The stretch around `time` that has no gap. It must reach `margin` seconds to each side."""
    values, at = whole.values, round((time - whole.start) * whole.rate)
    # Open data marks a gap by NaN, and some programs by a run of zeros.
    broken = np.flatnonzero(~np.isfinite(values) | (values == 0) & (np.roll(values, 1) == 0))
    low, high = broken[broken <= at].max(initial=-1) + 1, broken[broken > at].min(initial=len(values))
    strain = replace(whole, start=whole.start + low / whole.rate, values=values[low:high], after_gap=low > 0)
    if not strain.start + margin <= time <= strain.end - margin:
        near = strain.start if time - strain.start < margin else strain.end
        raise GapError(
            f"{whole.path}: it has a gap or NaNs at GPS {near:.2f}, in the event's segment. "
            f"Leave {whole.detector} out."
        )
    if (largest := abs(strain.values).max()) > LARGEST:
        when = strain.start + abs(strain.values).argmax() / strain.rate
        raise InputError(
            f"{whole.path}: it reaches {largest:.2g} at GPS {when:.3f}, but strain is near 1e-20. "
            "Give it as calibrated, and not whitened or rescaled."
        )
    return strain


def _check_times(by_detector: Iterable[Sequence[_Piece]], time: float, margin: float) -> None:
    groups = list(by_detector)
    covers = "; ".join(
        "{} covers GPS {:.0f} to {:.0f}".format(piece.path, *piece.stretch.span)
        for group in groups
        for piece in group
    )
    spans = [(group[0].stretch.span[0], max(piece.stretch.span[1] for piece in group)) for group in groups]
    if max(low for low, _ in spans) >= min(high for _, high in spans):
        raise InputError(f"The files are of different times: {covers}.")
    near = all(any(len(piece.stretch.values) for piece in group) for group in groups)
    if not (near and all(low + margin <= time <= high - margin for low, high in spans)):
        or_near = f", or within {margin:g} s of an end" if margin else ""
        raise InputError(f"GPS {time:.2f} is outside the files{or_near}: {covers}.")


def read_strains(
    paths: Sequence[PathLike], time: float, choice: StrainChoice | None = None, margin: float = MARGIN
) -> list[Strain]:
    """Each detector's strain around `time`, in the order of their names. A path may be H1=FILE.

    One detector's files are joined. They must have no gap within `margin` seconds of `time`.
    """
    choice, offered, by_detector = choice or StrainChoice(), set[str](), defaultdict(list)
    pieces = [piece for path in paths for piece in _pieces(path, time, choice, offered)]
    for piece in sorted(pieces, key=lambda piece: piece.stretch.span):
        by_detector[piece.detector].append(piece)
    for channel in choice.channels:
        if not any(_is_chosen(name, detector, [channel]) for name in offered for detector in by_detector):
            raise InputError(f"No file has the channel {channel}. {nearest(channel, sorted(offered))}")
    if missing := [name for name in choice.detectors if name not in by_detector]:
        raise InputError(f"{missing[0]} is chosen, but the files are from {', '.join(by_detector)}.")
    groups = [by_detector[name] for name in sorted(set(choice.detectors or by_detector))]
    _check_times(groups, time, margin)
    return [_unbroken(_joined(group), time, margin) for group in groups]
