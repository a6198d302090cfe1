"""Sets of reference waveforms, stored by digest so that calibrations which share one build it once."""

import math
from itertools import product
from typing import Any, Literal

import numpy as np

from phenomcal.migrations import only_if_set
from phenomcal.reference.catalogue import Entry, catalogue_digest, read_catalogue
from phenomcal.settings.references import Waveforms, WholeWaveforms
from phenomcal.settings.section import Section
from phenomcal.settings.training import Box, Recipe
from phenomcal.settings.whole_signal import LOWEST_CALIBRATED_MF, WholeSignalRecipe
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary

BATCH = 150
"""Waveforms to a job: enough that starting Python is a small part of it."""


def halton(count: int, skip: int = 0) -> np.ndarray:
    """Points that fill the unit cube evenly. They need no seed, and none lies on a grid."""
    index = np.arange(skip + 1, skip + count + 1)
    digits = np.arange(24)
    return np.stack(
        [index[:, None] // base**digits % base @ base ** -(digits + 1.0) for base in (2, 3, 5)], -1
    )


def in_box(unit_points: np.ndarray, box: Box) -> list[Binary]:
    low, high = np.array([box.q, box.chi, box.chi]).T
    return [Binary(*point) for point in (low * (1 - unit_points) + high * unit_points).round(10).tolist()]


def towards_edges(unit_points: np.ndarray, box: Box) -> list[Binary]:
    """Even in ln q and, as a polynomial fit needs, closer together near the box's faces."""
    warped = (unit_points + np.sin(np.pi / 2 * unit_points) ** 2) / 2
    low, high = box.q
    warped[:, 0] = low * ((high / low) ** warped[:, 0] - 1) / (high - low)
    return in_box(warped, box)


class WaveformSet(Section):
    kind: Literal["grid", "midpoints", "teacher", "validation", "table", "simulations"]
    waveforms: Waveforms
    box: Box = Box()
    size: int = 0
    """Points along an axis of the grid, or the number of validation binaries."""
    file: str | None = None
    whole: bool = only_if_set(False)
    """Through ringdown."""

    @property
    def conditioning(self) -> Waveforms:
        return WholeWaveforms(**self.waveforms.model_dump()) if self.whole else self.waveforms

    @property
    def duration(self) -> float | None:
        """A whole waveform is only ever divided by a model, so a few thousand frequencies resolve it."""
        return self.waveforms.total_mass / 10 if self.whole else None

    @property
    def name(self) -> str:
        """It changes with what the files hold, and not with where they are."""
        named = self.model_copy(update={"file": self.file and catalogue_digest(self.file)})
        return f"{self.kind}-{named.digest}"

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

    def batches(self) -> list[list[Entry]]:
        entries = self.entries()
        size = math.ceil(len(entries) / math.ceil(len(entries) / BATCH)) if entries else 1
        return [entries[start : start + size] for start in range(0, len(entries), size)]


def whole_signal_sets(settings: WholeSignalRecipe, simulations: str) -> dict[str, WaveformSet]:
    """By role: training, held_out (unless simulations are the teacher) and simulations."""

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
    """The sets that a calibration needs, by role: initial, midpoints, validation and simulations."""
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
