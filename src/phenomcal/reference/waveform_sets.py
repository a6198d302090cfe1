"""Sets of reference signals, which the workflow makes and stores a batch at a time.

A set's folder is named by a digest of its settings, so calibrations that share a set build it once.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from phenomcal.migrations import only_if_set
from phenomcal.reference.catalogue import Entry, catalogue_digest, read_catalogue
from phenomcal.settings.references import Waveforms, WholeWaveforms
from phenomcal.settings.section import Section
from phenomcal.settings.training import Box, Recipe
from phenomcal.settings.whole_signal import LOWEST_CALIBRATED_MF, WholeSignalRecipe
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary

BATCH = 150
"""The most spectra that one job makes: enough that starting Python is a small part of it."""


def halton(count: int, skip: int = 0) -> np.ndarray:
    """Return points that fill the unit cube evenly. They need no seed, and none lies on a grid."""
    index = np.arange(skip + 1, skip + count + 1)
    digits = np.arange(24)
    return np.stack(
        [index[:, None] // base**digits % base @ base ** -(digits + 1.0) for base in (2, 3, 5)], -1
    )


def in_box(unit_points: np.ndarray, box: Box) -> list[Binary]:
    """Return the binaries at these points of the unit cube, stretched linearly over `box`."""
    low, high = np.array([box.q, box.chi, box.chi]).T
    return [Binary(*point) for point in (low * (1 - unit_points) + high * unit_points).round(10).tolist()]


def towards_edges(unit_points: np.ndarray, box: Box) -> list[Binary]:
    """Return binaries spread in ln q, and crowded towards the box's faces as a polynomial fit needs."""
    warped = (unit_points + np.sin(np.pi / 2 * unit_points) ** 2) / 2
    low, high = box.q
    warped[:, 0] = low * ((high / low) ** warped[:, 0] - 1) / (high - low)
    return in_box(warped, box)


class ReferenceSet(Section):
    """Signals of one kind: a model's at binaries spread over a box, or those of a catalogue `file`."""

    if TYPE_CHECKING:  # declared by each kind, because the digest depends on the order of the fields
        kind: str
        file: str | None = None

    @property
    def name(self) -> str:
        """The set's folder. It changes with what a catalogue's files hold, and not with where they are."""
        by_content = self.model_copy(update={"file": self.file and self._catalogue_digest(self.file)})
        return f"{self.kind}-{by_content.digest}"

    def batches(self) -> list[Sequence[Any]]:
        """Return the entries of each job. A run that was killed makes only the batches that it lacks."""
        entries = self.entries()
        size = self._batch_size(len(entries)) if entries else 1
        return [entries[start : start + size] for start in range(0, len(entries), size)]

    @abstractmethod
    def entries(self) -> Sequence[Any]:
        """Return the binaries, or the catalogue's rows."""

    def _catalogue_digest(self, file: str) -> str:
        return catalogue_digest(file)

    @abstractmethod
    def _batch_size(self, count: int) -> int: ...


class WaveformSet(ReferenceSet):
    """Spectra of the (2,2) mode."""

    kind: Literal["grid", "midpoints", "teacher", "validation", "table", "simulations"]
    waveforms: Waveforms
    box: Box = Box()
    size: int = 0
    """Points along an axis of the grid, or else the number of binaries."""
    file: str | None = None
    whole: bool = only_if_set(False)
    """Whether the spectra go on through ringdown."""

    @property
    def conditioning(self) -> Waveforms:
        return WholeWaveforms(**self.waveforms.model_dump()) if self.whole else self.waveforms

    @property
    def duration(self) -> float | None:
        """In seconds. A whole spectrum is only ever divided by a model's, so a few thousand bins do."""
        return self.waveforms.total_mass / 10 if self.whole else None

    def entries(self) -> list[Entry]:
        if self.file:
            return [each for each in read_catalogue(self.file, all_modes=self.whole) if not each.modes_only]
        if self.kind == "teacher":  # these points follow any that validation takes
            return [Entry(binary) for binary in towards_edges(halton(self.size, skip=100_000), self.box)]
        if self.kind == "validation":
            points = halton(self.size)
        else:  # on a lattice twice as fine, the grid's points are those with even indices
            lattice = np.array(list(product(range(2 * self.size - 1), repeat=3)))
            points = lattice[(lattice % 2).any(axis=1) == (self.kind == "midpoints")] / (2 * self.size - 2)
        return [Entry(binary) for binary in in_box(points, self.box)]

    def _batch_size(self, count: int) -> int:
        return math.ceil(count / math.ceil(count / BATCH))


def whole_signal_sets(settings: WholeSignalRecipe, simulations: str) -> dict[str, WaveformSet]:
    """Return the (2,2) mode's sets by role: training, simulations and, for a model teacher, held_out."""

    def whole(lowest_mf: float, **chosen: Any) -> WaveformSet:
        start = round(lowest_mf / (10 * SOLAR_MASS_SECONDS), 6)
        waveforms = Waveforms(total_mass=10, minimum_frequency=start, taper=1)
        return WaveformSet(waveforms=waveforms, whole=True, **chosen)

    sets = {"simulations": whole(settings.simulations_from_mf, kind="simulations", file=simulations)}
    file, box, lowest = settings.training_file, settings.covered, 0.98 * LOWEST_CALIBRATED_MF
    if settings.teacher == "NR":
        return sets | {"training": whole(settings.simulations_from_mf, kind="simulations", file=file)}
    chosen = {"kind": "table", "file": file} if file else {"kind": "teacher", "size": settings.binaries}
    return sets | {
        "training": whole(lowest, box=box, **chosen),
        "held_out": whole(lowest, box=box, kind="validation", size=settings.held_out),
    }


def waveform_sets(recipe: Recipe, reference: str) -> dict[str, WaveformSet]:
    """Return the sets of the paper's Gaussian by role: initial, midpoints, validation and simulations."""
    chosen, checks, waveforms = recipe.training_set, recipe.validation, recipe.waveforms
    sets = {
        "validation": WaveformSet(
            kind="validation", waveforms=waveforms, box=recipe.box, size=checks.binaries
        )
    }
    if checks.simulations:
        sets["simulations"] = WaveformSet(kind="simulations", waveforms=waveforms, file=checks.simulations)
        if reference == "NR":
            sets["validation"] = sets["simulations"]
    if chosen.file:
        kind: Literal["simulations", "table"] = "simulations" if reference == "NR" else "table"
        return sets | {"initial": WaveformSet(kind=kind, waveforms=waveforms, file=chosen.file)}
    sets["initial"] = WaveformSet(kind="grid", waveforms=waveforms, box=recipe.box, size=chosen.grid)
    if chosen.rounds:
        sets["midpoints"] = sets["initial"].model_copy(update={"kind": "midpoints"})
    return sets
