"""The calibration of IMRPhenomXPHM: the (2,2) mode's, plus the errors of the higher modes and of precession.

Each of those two is a group of normals. A normal multiplies a fixed shape: a spline in amplitude and one in
phase for each order m, at the (2,2) mode's frequency 2f/m. The group's size follows the binary.
These errors can be as large as a weak mode, so they are linear. One more normal scales the whole amplitude.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from phenomcal.calibration.correction import Correction, Role, Summand
from phenomcal.calibration.interface import normal_names
from phenomcal.calibration.provenance import GROUPS, ModesProvenance
from phenomcal.calibration.whole_signal import SplineCalibration, WholeSignal, checked_array
from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import Array, Binary
from phenomcal.waveform.parts import Curve
from phenomcal.waveform.splines import Polynomials, Splines

ORDERS, FEATURES = 4, 8
"""How many orders m have curves, and how many terms the fit of a group's size has."""
APPROXIMANT = "IMRPhenomXPHM"
"""The model that every file of format 3 corrects. The files do not record it."""
MOST_GROWTH = 2.0
"""Outside the trained box, the error bar is that at the edge times 1 + distance, up to this factor."""
_SOFTENING = 0.1
"""In M². It keeps the opening angle smooth where the spins cancel the orbit's angular momentum."""


class Group(NamedTuple):
    """The error of the higher modes, or that of precession."""

    shapes: np.ndarray
    """(normal, order × ln A and φ × spline)"""
    loudness: np.ndarray
    """The standard deviation that the group adds to the logarithm of the whole amplitude, at size 1."""
    log_size: np.ndarray
    """The logarithm of the group's size, as coefficients of the terms from `ModeLayout.features`."""
    largest: np.ndarray
    """The size that no binary exceeds, inside the box."""


def _ringdown_frequency(spin: Any, xp: ModuleType) -> Any:
    """Proportional to a remnant's ringdown frequency (Berti, Cardoso and Will 2006, Table VIII)."""
    return 1.5251 - 1.1568 * (1 - xp.minimum(spin, 0.95)) ** 0.1292


@dataclass(frozen=True)
class ModeLayout:
    """The groups' basis. `shapes` and `amplitude` are the functions of two `Summand`s."""

    dominant: Polynomials
    """The polynomials in which the (2,2) mode's calibration holds the splines' span."""
    box: Polynomials
    """The mass ratios and spins on which the groups were trained."""
    splines: Splines

    def _angular_momentum(self, binary: Binary, xp: ModuleType) -> tuple[Any, Any]:
        """The angular momentum near the merger, along the orbit's and across it, in M²."""
        # The bodies add in quadrature, since the angle between their spins turns during the inspiral.
        weights = [mass**2 for mass in binary.masses(1.0)]
        along = 2.8 * binary.eta + weights[0] * binary.chi1 + weights[1] * binary.chi2
        return along, xp.hypot(*(w * abs(chi) for w, chi in zip(weights, binary.in_plane, strict=True)))

    def features(self, binary: Binary, xp: ModuleType = np) -> tuple[Any, Any, Any]:
        """The terms of ln size, the sine of the precession cone's angle, and the growth outside the box."""
        (nearest, distance), (along, across) = (
            self.box.nearest(binary, xp),
            self._angular_momentum(binary, xp),
        )
        x, chi, whole = xp.log(nearest.q), nearest.chi_eff, xp.sqrt(along**2 + across**2 + _SOFTENING**2)
        terms = xp.asarray([x**0, x, x**2, chi, chi**2, x * chi, (across / whole) ** 2, along / whole]).T
        return terms, across / whole, xp.minimum(1 + distance, MOST_GROWTH)

    def span(self, table: np.ndarray, binary: Binary, xp: ModuleType = np) -> Any:
        """The (2,2) mode's span from `table`, stretched because in-plane spins speed up the ringdown."""
        along, across = self._angular_momentum(binary, xp)
        aligned = xp.dot(self.dominant(self.dominant.nearest(binary, xp)[0], xp), table)
        return aligned + xp.log(
            _ringdown_frequency(xp.hypot(along, across), xp) / _ringdown_frequency(abs(along), xp)
        )

    def sizes(self, arrays: tuple, binary: Binary, xp: ModuleType) -> list[Any]:
        """The size of each group. `arrays` are the span's table, the two `Group`s and their scales."""
        (_, groups, scales), (terms, opening, growth) = arrays, self.features(binary, xp)
        return [
            growth * scale * xp.minimum(factor * xp.exp(terms @ group.log_size), group.largest)
            for group, scale, factor in zip(groups, scales, (1, opening), strict=True)
        ]

    def shapes(self, arrays: tuple, binary: Binary, normals: Array, xp: ModuleType) -> Curve:
        """The fractional change that both groups' normals make to each order."""
        groups, sizes = arrays[1], xp.asarray(self.sizes(arrays, binary, xp))
        sized = normals * xp.repeat(sizes, np.array([len(group.shapes) for group in groups]), axis=0).T
        by_order = xp.tensordot(sized, xp.concatenate([group.shapes for group in groups]), 1)
        by_order = by_order.reshape(*sized.shape[:-1], ORDERS, 2, -1)
        span = self.span(arrays[0], binary, xp)
        return lambda mf, m: self.splines.exponent(by_order[..., m - 1, :, :], span, xp)(2 / m * mf)

    def amplitude(self, arrays: tuple, binary: Binary, normals: Array, xp: ModuleType) -> Curve:
        """The change that the last normal makes to the logarithm of the whole amplitude."""
        sizes = zip(self.sizes(arrays, binary, xp), arrays[1], strict=True)
        change = normals * xp.hypot(*(size * group.loudness for size, group in sizes))[..., None]
        return lambda mf, _: change


@dataclass(frozen=True, eq=False, repr=False)
class AllModes(SplineCalibration):
    """The calibration of a model with higher modes and precession."""

    dominant: WholeSignal
    """IMRPhenomXAS's calibration, whose normals come first."""
    splines: Splines
    groups: tuple[Group, ...]
    """One for each name in `GROUPS`."""
    provenance: ModesProvenance

    kind: ClassVar[str] = "calibration of all modes and precession"
    covers: ClassVar[str] = "with all modes"

    def __post_init__(self) -> None:
        groups = []
        for name, group in zip(GROUPS, self.groups, strict=True):
            shapes = [(len(group.shapes), 2 * ORDERS * len(self.splines)), (), (FEATURES,), ()]
            names = (f"{field} of {name}" for field in Group._fields)
            groups.append(Group(*map(checked_array, names, group, shapes)))
        object.__setattr__(self, "groups", tuple(groups))

    def describe(self) -> dict[str, object]:
        normals = ", ".join(f"{len(names)} for {group}" for group, names in self.normals_by_group.items())
        return super().describe() | {"normals": normals.replace("_", " ")}

    def document(self) -> dict[str, Any]:
        """Format 3, whose `provenance` has the fields of `ModesProvenance`.

        `dominant` is the (2,2) mode's whole document, in format 2, and `knots` are those of the other
        splines. `higher_modes` and `precession` each have the fields of `Group`.
        """
        return {
            "format_version": 3,
            "provenance": self.provenance.model_dump(mode="json"),
            "dominant": self.dominant.document(),
            "knots": list(self.splines.knots),
            **{
                name: {key: array.tolist() for key, array in group._asdict().items()}
                for name, group in zip(GROUPS, self.groups, strict=True)
            },
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        dominant = WholeSignal.from_document(document["dominant"])
        splines = Splines(dominant.layout.splines.lowest_mf, tuple(map(float, document["knots"])))
        groups = tuple(Group(**document[name]) for name in GROUPS)
        return cls(dominant, splines, groups, ModesProvenance(**document["provenance"]))

    @property
    def base(self) -> Base:
        return self.dominant.base

    @property
    def approximant(self) -> str:
        return APPROXIMANT

    @cached_property
    def layout(self) -> ModeLayout:
        box = self.provenance.box
        return ModeLayout(self.dominant.layout.polynomials, Polynomials(box.q, box.chi, 0), self.splines)

    @property
    def normals_by_group(self) -> dict[str, tuple[str, ...]]:
        """The normals of the (2,2) mode, of each of `GROUPS`, and of the whole amplitude."""
        ends = np.cumsum([len(self.dominant.normals), *(len(group.shapes) for group in self.groups), 1])
        names, groups = normal_names(ends[-1]), ("dominant_mode", *GROUPS, "amplitude")
        return {group: names[low:high] for group, low, high in zip(groups, (0, *ends), ends, strict=False)}

    def with_sizes(self, layout: ModeLayout, *more: Any) -> Correction:
        """The correction with `layout`'s sizes of the groups, which may need `more` arrays."""
        names = self.normals_by_group
        scales = np.array([getattr(self.provenance.scales, name) for name in GROUPS])
        arrays = self.dominant.table.span, self.groups, scales, *more
        shapes = Summand(layout.shapes, sum((names[group] for group in GROUPS), ()), role=Role.LINEAR)
        amplitude = Summand(layout.amplitude, names["amplitude"])
        return self.dominant.correction + Correction((shapes, amplitude), (arrays, arrays))

    @cached_property
    def correction(self) -> Correction:
        return self.with_sizes(self.layout)

    @property
    def numbers(self) -> tuple[np.ndarray, ...]:
        return (*self.dominant.numbers, *sum(self.groups, ()), self.correction.arrays[1][2])

    def excursions(
        self,
        binary: Binary,
        total_mass: float,
        band: Sequence[float],
        orders: Sequence[int],
        heaviest: float = 0,
    ) -> dict[str, str]:
        """`heaviest` is a total mass beyond this calibration's own, up to which a later stage was trained."""
        found = self.provenance.excursions(binary, band)
        (lightest, own), most = self.provenance.total_masses, max(map(abs, self.provenance.box.chi))
        heaviest = max(heaviest, own)
        if not lightest <= round(total_mass, 6) <= heaviest:
            found["mass"] = f"total mass {total_mass:.4g} (trained on {lightest:g} to {heaviest:g})"
        if (spin := np.linalg.norm(binary.spins, axis=1).max()) > most + 1e-6:
            found["spin"] = f"a spin of {spin:.3g} (trained up to {most:g})"
        return found
