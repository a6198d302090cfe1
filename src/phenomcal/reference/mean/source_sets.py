"""The random binaries that teach the learned mean, size its error bar, and test both."""

import math
from typing import Literal

import numpy as np

from phenomcal.reference.mean.mode_spectra import EARLIEST_START, SURROGATE_REFERENCE, Source
from phenomcal.reference.waveform_sets import ReferenceSet
from phenomcal.settings.references import REFERENCES
from phenomcal.settings.whole_signal import WholeSignalRecipe
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted
from phenomcal.waveform.models import DATA_FILES
from phenomcal.waveform.splines import tilted_ringdown_mf
from phenomcal.waveform.view import LOWEST_FREQUENCY

LARGEST_Q, TOTAL_MASSES, LIGHTEST_SURROGATE = 12.0, (20.0, 500.0), 60.0
"""The binaries that teach. Masses are in solar masses."""
LATEST_REFERENCE = 0.72
"""Over the ringdown frequency. Later than this, the teachers have no inspiral left to give the spins at."""
_BATCHES = {"spectra": 500, "views": 100}


class SourceSet(ReferenceSet):
    """A teacher's random binaries. A larger set begins with the binaries of a smaller one."""

    kind: Literal["spectra", "views"]
    """Whether each binary gives `ModeSpectra`, or one `exact_view`."""
    teacher: str
    q: tuple[float, float]
    total_masses: tuple[float, float]
    size: int
    stream: int = 0
    """The seed of the binaries. Sets with different streams share none."""
    any_reference: bool = True
    """Whether half of the binaries have their spins at 10 to 100 Hz. The others' are at 20 Hz."""
    file: None = None

    def entries(self) -> list[Source]:
        return [
            self._random_source(np.random.default_rng([index, self.stream])) for index in range(self.size)
        ]

    def _batch_size(self, count: int) -> int:
        return _BATCHES[self.kind]

    def _random_source(self, rng: np.random.Generator) -> Source:
        """Draw uniformly in ln q, ln M and directions. Spins tend to be large, as their errors are."""
        row, directions = REFERENCES[self.teacher], rng.standard_normal((2, 3))
        sizes = row.coverage.chi * rng.random((2, 1)) ** 0.6
        spins = sizes * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        binary = Tilted.of(self.q[0] * (self.q[1] / self.q[0]) ** rng.random(), spins)
        total_mass = float(np.exp(rng.uniform(*np.log(self.total_masses))))
        hertz = LOWEST_FREQUENCY if rng.random() < 0.5 or not self.any_reference else 10 ** rng.uniform(1, 2)
        reference = hertz * total_mass * SOLAR_MASS_SECONDS
        earliest = SURROGATE_REFERENCE if self.teacher in DATA_FILES else EARLIEST_START
        limits = earliest, LATEST_REFERENCE * tilted_ringdown_mf(binary)
        if self.any_reference and not limits[0] <= reference <= limits[1]:
            reference = math.exp(rng.uniform(*np.log(limits)))
        return Source(binary, reference, total_mass, math.acos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi))


def source_sets(recipe: WholeSignalRecipe) -> dict[str, list[SourceSet]]:
    """Return the sets by role: first and final, which teach the two networks; remainder; and held_out.

    The first held-out set is the one on which rival models are compared.
    """
    (teacher, *surrogates), settings, count = recipe.mean_teachers, recipe.mean, recipe.mean.held_out
    first = SourceSet(
        kind="spectra", teacher=teacher, q=(1, LARGEST_Q), total_masses=TOTAL_MASSES, size=settings.binaries
    )
    final = [
        SourceSet(
            kind="spectra",
            teacher=name,
            q=(1, REFERENCES[name].coverage.q),
            total_masses=(LIGHTEST_SURROGATE, TOTAL_MASSES[1]),
            size=settings.surrogate_binaries,
        )
        for name in surrogates
    ]

    def views(like: SourceSet, stream: int, size: float, **changes: object) -> SourceSet:
        return like.model_copy(update={"kind": "views", "stream": stream, "size": math.ceil(size), **changes})

    held_out = [views(each, 2, count, total_masses=(70.0, 250.0), any_reference=False) for each in final]
    held_out += [
        views(first, round(mass), count / 4, q=(2.5, 8.0), total_masses=(mass, mass), any_reference=False)
        for mass in (80.0, 200.0, 30.0)
    ]
    remainder = [views(first, 1, 2 * count), *(views(each, 1, count) for each in final)]
    return {"first": [first], "final": final, "remainder": remainder, "held_out": held_out}
