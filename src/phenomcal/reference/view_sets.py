"""The sets of views that train and test the calibration of all modes."""

from typing import Literal

import numpy as np

from phenomcal.files.digests import digest
from phenomcal.reference.catalogue import Entry, read_catalogue
from phenomcal.reference.generators import OrientedBinary
from phenomcal.reference.waveform_sets import ReferenceSet
from phenomcal.settings.references import REFERENCES, WITNESS
from phenomcal.settings.training import Box
from phenomcal.settings.whole_signal import WholeSignalRecipe
from phenomcal.waveform.binary import Tilted

BATCH = 30
HELD_OUT_MASSES = (20.0, 80.0, 250.0)
REVISION = 1
"""Raise this when simulations become views in another way, so that stored views are made again."""


class ViewSet(ReferenceSet):
    """Signals with all their modes, each seen from one direction."""

    kind: Literal["aligned", "precessing", "simulations"]
    teacher: str = "NR"
    box: Box = Box()
    total_masses: tuple[float, float] = (80, 80)
    size: int = 0
    stream: int = 0
    """The seed of the random binaries. Sets with different streams share none."""
    file: str | None = None

    def entries(self) -> list[Entry] | list[OrientedBinary]:
        if self.file:
            return read_catalogue(self.file, all_modes=True)
        return [self._random_binary(index) for index in range(self.size)]

    def _catalogue_digest(self, file: str) -> str:
        entries = read_catalogue(file, all_modes=True)
        return digest([REVISION, *((entry.contents, str(entry.frame)) for entry in entries)])

    def _batch_size(self, count: int) -> int:
        return BATCH

    def _random_binary(self, index: int) -> OrientedBinary:
        """Draw uniformly in ln q, ln M, viewing direction and spin magnitude. Tilted spins are isotropic."""
        rng = np.random.default_rng([self.stream, self.kind == "aligned", index])
        q, total_mass = np.exp(rng.uniform(*np.log([self.box.q, self.total_masses]).T)).round(6).tolist()
        spins = np.outer(rng.uniform(*self.box.chi, 2), (0, 0, 1))
        if self.kind == "precessing":
            directions = rng.standard_normal((2, 3))
            spins = abs(spins[:, 2:]) * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        inclination, phase = np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)
        return OrientedBinary(Tilted.of(q, spins), total_mass, inclination, phase)


def view_sets(settings: WholeSignalRecipe, simulations: str) -> dict[str, list[ViewSet]]:
    """Return the sets of views by role: training, held_out and simulations."""
    chosen, sets = settings.modes, {"simulations": [ViewSet(kind="simulations", file=simulations)]}

    def from_model(teacher: str, **given: object) -> ViewSet:
        box = chosen.box.within(REFERENCES[teacher].coverage)
        return ViewSet.model_validate({"teacher": teacher, "box": box, **given})

    def unseen(kind: str, teacher: str, total_mass: float) -> ViewSet:
        masses, stream = (total_mass, total_mass), round(total_mass)
        return from_model(teacher, kind=kind, size=chosen.held_out, total_masses=masses, stream=stream)

    sets["held_out"] = [unseen(kind, WITNESS, 80) for kind in ("aligned", "precessing")]
    if chosen.training_file:
        return sets | {"training": [ViewSet(kind="simulations", file=chosen.training_file)]}
    teachers = dict(zip(("aligned", "precessing"), settings.mode_teachers, strict=False))
    sets["held_out"] += [
        unseen(*each, total_mass) for each in teachers.items() for total_mass in HELD_OUT_MASSES
    ]
    sets["held_out"] = list(dict.fromkeys(sets["held_out"]))
    sets["training"] = [
        from_model(teacher, kind=kind, size=getattr(chosen, kind), total_masses=chosen.total_masses)
        for kind, teacher in teachers.items()
    ]
    return sets
