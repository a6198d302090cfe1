"""Read a catalogue: the user's table of binaries, with any simulation files and uncertainties."""

import math
import os
from collections import defaultdict
from dataclasses import dataclass, field, replace
from pathlib import Path

from phenomcal.errors import InputError, warn
from phenomcal.files.atomic import PathLike
from phenomcal.files.digests import digest
from phenomcal.files.tables import Row, read_table
from phenomcal.files.text import UNKNOWN_LETTER, expanded
from phenomcal.reference.catalogue_columns import (
    ALIASES,
    BLANK,
    MASSES,
    has_value,
    heavier_first,
    row_binary,
    row_frame,
)
from phenomcal.reference.simulation import SpinFrame
from phenomcal.reference.simulation_files import read_simulation, simulation_digest
from phenomcal.reference.sxs_download import DOWNLOADS, download_path, sxs_name
from phenomcal.settings.references import COVERAGE, MAX_WAVEFORMS
from phenomcal.settings.training import SIGMA_MM_RANGE
from phenomcal.waveform.binary import Binary


@dataclass(frozen=True)
class Entry:
    """One row of a catalogue. The first body is the heavier, and the user's own paths are absolute.

    An SXS name stands for its file in `DOWNLOADS`. If such a row omits the binary, `completed` reads it.
    """

    binary: Binary
    """NaN while it is unknown."""
    sigma_mm: float = math.nan
    file: Path | None = None
    lower_resolution: Path | None = None
    label: str = field(default="", compare=False)
    """The simulation, as the catalogue names it."""
    place: str = field(default="", compare=False)
    """As much of the file's path as tells it from the catalogue's other files of the same name, if any."""
    frame: SpinFrame | None = field(default=None, compare=False)
    """The binary with its in-plane spins, if the row gives a binary."""
    modes_only: bool = False
    """Whether only the calibration of all modes uses the row: its spins are tilted, or `role` says so."""

    @property
    def files(self) -> list[Path]:
        return [file for file in (self.file, self.lower_resolution) if file]

    @property
    def contents(self) -> tuple:
        """The row's values and its files' digests, to name a set by. A download counts by its name alone."""
        held = (
            (file.name, "" if file.parent == DOWNLOADS else simulation_digest(file)) for file in self.files
        )
        tilt = [self.frame.binary.spins.tolist(), *self.frame[1:]] if self.frame else []
        return self.binary, self.sigma_mm, *held, *([tilt] if self.modes_only else [])

    @property
    def has_binary(self) -> bool:
        return not math.isnan(self.binary.q)

    def completed(self) -> "Entry":
        """Return the entry with any missing binary filled in from its downloaded file's metadata."""
        downloads = [read_simulation(file) for file in self.files if file.parent == DOWNLOADS]
        if len(downloads) == 2 and downloads[0].label == downloads[1].label:
            raise InputError(
                f"{self.label}: file and lower_resolution are both {downloads[0].label}. Name a lower /Lev."
            )
        if self.has_binary:
            return self
        if not downloads or downloads[0].binary is None:
            raise InputError(f"{self.file} has no metadata. Delete it, and it will be downloaded again.")
        binary, (q, chi) = heavier_first(downloads[0].binary), COVERAGE["NR"]
        if not (binary.q <= q and abs(binary.chi1) <= chi and abs(binary.chi2) <= chi):
            raise InputError(
                f"{self.label} has {binary}. Allowed: q up to {q:g}, spins within ±{chi:g}. Leave it out."
            )
        return replace(self, binary=binary)


def _sigma_mm(row: Row) -> float:
    if not has_value(row, "sigma_mm"):
        return math.nan
    sigma_mm, (low, high) = row.number("sigma_mm"), SIGMA_MM_RANGE
    if not low <= sigma_mm <= high:
        raise row.error(f"sigma_mm is {row.cells['sigma_mm']}. Allowed: {low:g} to {high:g}, or a blank.")
    return sigma_mm


def _file(row: Row, column: str) -> Path | None:
    """Return the path that a cell names: a file beside the table, or else where an SXS name downloads to."""
    if not (name := row.cells[column]):
        return None
    if UNKNOWN_LETTER in name:
        raise row.error(f"{column} {name!r} has letters in an unknown encoding. Save the table as UTF-8.")
    try:
        path = Path(row.path).absolute().parent / expanded(name.replace("\\", "/"))
        if path.is_file():
            return path
    except OSError as error:
        raise row.error(f"{column} {name[:80]!r} cannot be read: {error}.") from None
    if simulation := sxs_name(name):
        return download_path(simulation)
    if name.upper().startswith("SXS:"):
        raise row.error(
            f"{column} is {name!r}, but there is no file at {path}, and it is not the name of a binary "
            "black hole, like SXS:BBH:0305, SXS:BBH:0305v3.0 or SXS:BBH:0305/Lev6."
        )
    raise row.error(
        f"{column} is {name!r}, but there is no file at {path}. Paths start from the table's own folder."
    )


def _modes_only(row: Row) -> bool:
    if (role := row.cells.get("role", "").lower()) not in ("modes", *BLANK):
        warn(f"{row.path}: the role {role[:80]!r} is not used. The only one is 'modes'.")
    return role == "modes"


def _entry(row: Row, may_tilt: bool) -> Entry:
    file, lower, label = _file(row, "file"), _file(row, "lower_resolution"), row.cells["file"]
    stated = any(has_value(row, column) for column in Binary._fields)
    named = file is not None and file.parent == DOWNLOADS
    modes_only, binary, frame = _modes_only(row), Binary(math.nan, math.nan, math.nan), None
    if stated or not named:
        binary, frame = row_binary(row, may_tilt or modes_only), row_frame(row)
        modes_only |= frame.binary.is_tilted
    if lower and (not file or lower == file or (lower.exists() and file.exists() and lower.samefile(file))):
        raise row.error("lower_resolution needs another resolution, in the column 'file', to compare with.")
    return Entry(
        binary, _sigma_mm(row), file, lower, sxs_name(label) or label, frame=frame, modes_only=modes_only
    )


def _with_places(entries: list[Entry]) -> list[Entry]:
    """Return the entries, with a `place` for each file whose name another file has too."""
    by_stem = defaultdict(set)
    for file in (entry.file for entry in entries if entry.file and entry.file.parent != DOWNLOADS):
        by_stem[file.stem].add(os.path.normpath(file))
    shared = {stem: os.path.commonpath(list(files)) for stem, files in by_stem.items() if len(files) > 1}
    return [
        replace(entry, place=os.path.relpath(entry.file, shared[entry.file.stem]))
        if entry.file and entry.file.stem in shared
        else entry
        for entry in entries
    ]


def read_catalogue(path: PathLike, all_modes: bool = False) -> list[Entry]:
    """Return the rows of a table with q, chi1 and chi2, and optionally sigma_mm, file and lower_resolution.

    A warning names any other column. A row whose file is an SXS name needs no other cell, and nothing is
    downloaded here. Without `all_modes`, rows whose role is `modes` are left out, and other rows with tilted
    spins are refused.
    """
    optional = ("sigma_mm", "file", "lower_resolution")
    rows = read_table(path, Binary._fields, optional, MAX_WAVEFORMS, "file", ALIASES, {"q": MASSES})
    entries = _with_places([_entry(row, all_modes) for row in rows])
    if repeats := len(entries) - len({(str(entry.binary), entry.file) for entry in entries}):
        warn(f"{path}: {repeats} of its rows repeat others. Each counts in training, and is validated once.")
    return [entry for entry in entries if all_modes or not entry.modes_only]


def catalogue_digest(path: PathLike) -> str:
    """Return a digest of the rows and files that the (2,2) mode's calibrations use."""
    return digest([each.contents for each in read_catalogue(path, all_modes=True) if not each.modes_only])
