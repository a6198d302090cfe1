"""The calibration that corrects IMRPhenomXPHM: a learned mean, and an error bar for what that leaves.

The normals and their shapes are those of the `AllModes` calibration that it builds on. Only the sizes of the
two groups change. Where the mean has faded out, the whole calibration is that earlier one.

Each size adds three errors in quadrature: any that is left uncorrected, the networks' own, and, outside the
surrogate's box, the first teacher's. In the shipped calibration the networks' error was fitted to 600 further
signals. Simulations scale it by 1.24, and scale the teacher's by 0.5, which is the least that is allowed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from phenomcal.calibration.all_modes import FEATURES, AllModes, ModeLayout
from phenomcal.calibration.correction import Correction
from phenomcal.calibration.learned.mean import LearnedMean
from phenomcal.calibration.learned.network import Layers, decoded, encoded
from phenomcal.calibration.learned.provenance import MeanProvenance
from phenomcal.calibration.whole_signal import SplineCalibration, checked_array
from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import Binary

TERMS = FEATURES + 3
"""How many terms the fit of the remainder's size has."""


class Remainder(NamedTuple):
    """The error that the learned mean leaves."""

    log_size: np.ndarray
    """ln of the networks' own error in precession's shapes, as coefficients of `RemainderLayout.terms`."""
    largest: np.ndarray
    """The size that no binary exceeds."""
    teacher: np.ndarray
    """The first teacher's own error, over the stock model's unscaled one. The surrogate takes it away."""


@dataclass(frozen=True)
class RemainderLayout(ModeLayout):
    """`arrays` are those of a `ModeLayout`, and then the `Remainder` and the two `MeanScales`."""

    def terms(self, binary: Binary) -> np.ndarray:
        """The terms of ln size. The error grows with the number of precession cycles after the reference."""
        earliness = np.log(binary.orientation.reference_mf / 0.01)
        return np.array([*self.features(binary)[0].T, binary.shares.covered, earliness, earliness**2]).T

    def sizes(self, arrays: tuple, binary: Binary, xp: ModuleType) -> list[Any]:
        """Each group's size, from any uncorrected error, the networks' own, and the first teacher's."""
        span, groups, scales, remainder, (of_networks, of_teacher) = arrays
        (first, _, covered), unscaled = (
            binary.shares,
            xp.asarray(super().sizes((span, groups, (1, 1)), binary, xp)),
        )
        uncorrected = (scales * unscaled.T).T
        if not np.any(first):
            return list(uncorrected)
        own = of_networks * np.minimum(np.exp(self.terms(binary) @ remainder.log_size), remainder.largest)
        teachers = of_teacher * remainder.teacher * (1 - covered) * unscaled
        return list(np.hypot((1 - first) * uncorrected, first * np.hypot(teachers, (0 * own, own))))


@dataclass(frozen=True, eq=False, repr=False)
class CorrectedModes(SplineCalibration):
    """The calibration of a model with higher modes and precession, with a learned mean."""

    error_bar: AllModes
    first: Layers
    final: Layers
    """The networks of a `LearnedMean`."""
    remainder: Remainder
    provenance: MeanProvenance

    kind: ClassVar[str] = "learned correction of all modes and precession"
    covers: ClassVar[str] = "with a learned mean"

    def __post_init__(self) -> None:
        names = (f"{field} of the remainder" for field in Remainder._fields)
        checked = Remainder(*map(checked_array, names, self.remainder, [(TERMS,), (), ()]))
        object.__setattr__(self, "remainder", checked)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # without the cached values

    def describe(self) -> dict[str, object]:
        weights = sum(layer.size for layer in (*self.first, *self.final))
        return self.error_bar.describe() | super().describe() | {"weights": f"{weights:,}"}

    def document(self) -> dict[str, Any]:
        """Format 4, whose `provenance` has the fields of `MeanProvenance`.

        `error_bar` is a whole document of format 3, and `remainder` has the fields of `Remainder`. `networks`
        holds the first and any final network, for the form in `learned/form.py`.
        """
        return {
            "format_version": 4,
            "provenance": self.provenance.model_dump(mode="json"),
            "remainder": {key: array.tolist() for key, array in self.remainder._asdict().items()},
            "error_bar": self.error_bar.document(),
            "networks": [encoded(layers) for layers in (self.first, self.final) if layers],
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        first, final = [*map(decoded, document["networks"]), ()][:2]
        error_bar, remainder = (
            AllModes.from_document(document["error_bar"]),
            Remainder(**document["remainder"]),
        )
        return cls(error_bar, first, final, remainder, MeanProvenance(**document["provenance"]))

    @property
    def base(self) -> Base:
        return self.error_bar.base

    @property
    def approximant(self) -> str:
        return self.error_bar.approximant

    @property
    def normals_by_group(self) -> dict[str, tuple[str, ...]]:
        return self.error_bar.normals_by_group

    @cached_property
    def layout(self) -> RemainderLayout:
        return RemainderLayout(**vars(self.error_bar.layout))

    @cached_property
    def correction(self) -> Correction:
        scales = np.array([*dict(self.provenance.scales).values()])
        summands = self.error_bar.with_sizes(self.layout, self.remainder, scales)
        return replace(summands, learned=LearnedMean(self.first, self.final, self.provenance.reach))

    @property
    def numbers(self) -> tuple[np.ndarray, ...]:
        limits = np.array([*dict(self.provenance.reach).values()])
        scales = self.correction.arrays[-1][-1]
        return (*self.error_bar.numbers, *self.first, *self.final, *self.remainder, scales, limits)

    def excursions(
        self, binary: Binary, total_mass: float, band: Sequence[float], orders: Sequence[int]
    ) -> dict[str, str]:
        return self.error_bar.excursions(binary, total_mass, band, orders, self.provenance.total_masses[1])
