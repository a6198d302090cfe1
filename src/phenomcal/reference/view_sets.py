"""Sets of views for the calibration of all modes, stored by digest like the sets of waveforms."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from phenomcal.files.digests import digest
from phenomcal.reference.catalogue import Entry, read_catalogue
from phenomcal.reference.mode import Sight
from phenomcal.settings.references import MODE_COVERAGE
from phenomcal.settings.section import Section
from phenomcal.settings.training import Box
from phenomcal.settings.whole_signal import WholeSignalRecipe
from phenomcal.waveform.binary import Tilted

BATCH = 30
HELD_OUT_MASSES = (20.0, 80.0, 250.0)
WITNESS = "IMRPhenomTPHM"
"""A model that tests the calibration and, by default, teaches it nothing."""
REVISION = 1
"""Of how simulations become views. With a higher one, stored views are made again."""


class ViewSet(Section):
    kind: Literal["aligned", "precessing", "simulations"]
    teacher: str = "NR"
    box: Box = Box()
    total_masses: tuple[float, float] = (80, 80)
    size: int = 0
    stream: int = 0
    """Sets that differ in it share no binary."""
    file: str | None = None

    @property
    def name(self) -> str:
        """It changes with what the files hold, and not with where they are."""
        entries = read_catalogue(self.file, True) if self.file else []
        held = self.file and digest([REVISION, *((each.contents, str(each.frame)) for each in entries)])
        return f"{self.kind}-{self.model_copy(update={'file': held}).digest}"

    def _sight(self, index: int) -> Sight:
        """Even in ln q, in ln M and on the sphere. Tilted spins are isotropic, with even magnitudes."""
        rng = np.random.default_rng([self.stream, self.kind == "aligned", index])
        q, total_mass = np.exp(rng.uniform(*np.log([self.box.q, self.total_masses]).T)).round(6).tolist()
        spins = np.outer(rng.uniform(*self.box.chi, 2), (0, 0, 1))
        if self.kind == "precessing":
            directions = rng.standard_normal((2, 3))
            spins = abs(spins[:, 2:]) * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return Sight(
            Tilted.of(q, spins), total_mass, np.arccos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)
        )

    def batches(self) -> list[Sequence[Entry] | Sequence[Sight]]:
        every = read_catalogue(self.file, True) if self.file else list(map(self._sight, range(self.size)))
        return [every[start : start + BATCH] for start in range(0, len(every), BATCH)]


def view_sets(settings: WholeSignalRecipe, simulations: str) -> dict[str, list[ViewSet]]:
    """By role: training, held_out and simulations."""
    chosen, sets = settings.modes, {"simulations": [ViewSet(kind="simulations", file=simulations)]}

    def taught(teacher: str, **given: object) -> ViewSet:
        box = chosen.box.within(MODE_COVERAGE[teacher])
        return ViewSet.model_validate({"teacher": teacher, "box": box, **given})

    def unseen(kind: str, teacher: str, total_mass: float) -> ViewSet:
        masses = total_mass, total_mass
        return taught(teacher, kind=kind, size=chosen.held_out, total_masses=masses, stream=round(total_mass))

    sets["held_out"] = [unseen(kind, WITNESS, 80) for kind in ("aligned", "precessing")]
    if chosen.training_file:
        return sets | {"training": [ViewSet(kind="simulations", file=chosen.training_file)]}
    teachers = dict(zip(("aligned", "precessing"), settings.mode_teachers, strict=False))
    sets["held_out"] += [
        unseen(*each, total_mass) for each in teachers.items() for total_mass in HELD_OUT_MASSES
    ]
    sets["held_out"] = list(dict.fromkeys(sets["held_out"]))
    sets["training"] = [
        taught(teacher, kind=kind, size=getattr(chosen, kind), total_masses=chosen.total_masses)
        for kind, teacher in teachers.items()
    ]
    return sets
