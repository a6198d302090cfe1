"""The calibration of IMRPhenomXPHM: the (2,2) mode's, plus the errors of the higher modes and of precession.

Each of those two is a group of normals. A normal multiplies a fixed shape: a spline in amplitude and one in
phase for each order m, at the (2,2) mode's frequency 2f/m. The group's size follows the binary.
These errors can be as large as a weak mode, so they are linear. One more normal scales the whole amplitude.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from phenomcal.calibration.correction import Correction, Summand
from phenomcal.calibration.interface import normal_names
from phenomcal.calibration.provenance import GROUPS, ModesProvenance
from phenomcal.calibration.whole_signal import SplineCalibration, WholeSignal
from phenomcal.errors import InputError
from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import Array, Binary
from phenomcal.waveform.parts import Curve
from phenomcal.waveform.splines import Polynomials, Splines

ORDERS, FEATURES = 4, 8
MOST_GROWTH = 2.0
"""Outside the box the spread is 1 + the distance from it times that at its edge, up to this."""
_SOFTENING = 0.1
"""In M². It keeps the opening angle smooth where the spins cancel the orbit's angular momentum."""


class Group(NamedTuple):
    shapes: np.ndarray
    """(normal, order × ln A and φ × spline)"""
    loudness: np.ndarray
    """The standard deviation that it adds to the logarithm of the whole amplitude, at size 1."""
    log_size: np.ndarray
    """The coefficients of `ModeLayout.features`."""
    largest: np.ndarray
    """The size that no binary exceeds, inside the box."""


def _ringing(spin: Any, xp: ModuleType) -> Any:
    """Proportional to a remnant's ringdown frequency (Berti, Cardoso and Will 2006, Table VIII)."""
    return 1.5251 - 1.1568 * (1 - xp.minimum(spin, 0.95)) ** 0.1292


@dataclass(frozen=True)
class ModeLayout:
    """How the groups are evaluated."""

    dominant: Polynomials
    """Those in which the (2,2) mode's calibration holds the splines' span."""
    box: Polynomials
    splines: Splines

    def _momenta(self, binary: Binary, xp: ModuleType) -> tuple[Any, Any]:
        """The angular momentum near the merger, along the orbit's and across it, in M²."""
        # The bodies add in quadrature, since the angle between their spins turns during the inspiral.
        weights = [mass**2 for mass in binary.masses(1.0)]
        along = 2.8 * binary.eta + weights[0] * binary.chi1 + weights[1] * binary.chi2
        return along, xp.hypot(*(w * abs(chi) for w, chi in zip(weights, binary.in_plane, strict=True)))

    def features(self, binary: Binary, xp: ModuleType = np) -> tuple[Any, Any, Any]:
        """The terms of ln size, the sine of the precession cone's angle, and the growth outside the box."""
        (nearest, distance), (along, across) = self.box.nearest(binary, xp), self._momenta(binary, xp)
        x, chi, whole = xp.log(nearest.q), nearest.chi_eff, xp.sqrt(along**2 + across**2 + _SOFTENING**2)
        terms = xp.asarray([1.0, x, x**2, chi, chi**2, x * chi, (across / whole) ** 2, along / whole])
        return terms, across / whole, xp.minimum(1 + distance, MOST_GROWTH)

    def span(self, table: np.ndarray, binary: Binary, xp: ModuleType = np) -> Any:
        """The (2,2) mode's, from its `table`, stretched by what the in-plane spins add to the remnant's."""
        along, across = self._momenta(binary, xp)
        aligned = xp.dot(self.dominant(self.dominant.nearest(binary, xp)[0], xp), table)
        return aligned + xp.log(_ringing(xp.hypot(along, across), xp) / _ringing(abs(along), xp))

    def sizes(self, arrays: tuple, binary: Binary, xp: ModuleType) -> list[Any]:
        """Of each group. `arrays` are the table of the span, the two `Group`s and their scales."""
        (_, groups, scales), (terms, opening, growth) = arrays, self.features(binary, xp)
        return [
            growth * scale * xp.minimum(factor * xp.exp(terms @ group.log_size), group.largest)
            for group, scale, factor in zip(groups, scales, (1, opening), strict=True)
        ]

    def shapes(self, arrays: tuple, binary: Binary, normals: Array, xp: ModuleType) -> Curve:
        sized = [
            size * group.shapes for size, group in zip(self.sizes(arrays, binary, xp), arrays[1], strict=True)
        ]
        by_order = (normals @ xp.concatenate(sized)).reshape(*normals.shape[:-1], ORDERS, 2, -1)
        span = self.span(arrays[0], binary, xp)
        return lambda mf, m: self.splines.exponent(by_order[..., m - 1, :, :], span, xp)(2 / m * mf)

    def amplitude(self, arrays: tuple, binary: Binary, normals: Array, xp: ModuleType) -> Curve:
        each = (
            size * group.loudness
            for size, group in zip(self.sizes(arrays, binary, xp), arrays[1], strict=True)
        )
        change = normals * xp.hypot(*each)
        return lambda mf, _: change


@dataclass(frozen=True, eq=False, repr=False)
class AllModes(SplineCalibration):
    dominant: WholeSignal
    """IMRPhenomXAS's calibration, whose normals come first."""
    splines: Splines
    groups: tuple[Group, ...]
    """For each of `GROUPS`."""
    provenance: ModesProvenance

    kind: ClassVar[str] = "calibration of all modes and precession"

    def __post_init__(self) -> None:
        groups = tuple(Group(*(np.array(array, float) for array in group)) for group in self.groups)
        for name, group in zip(GROUPS, groups, strict=True):
            expected = [(len(group.shapes), 2 * ORDERS * len(self.splines)), (), (FEATURES,), ()]
            for array, shape in zip(group, expected, strict=True):
                if array.shape != shape or not np.isfinite(array).all():
                    raise InputError(f"{name} should hold finite numbers in the shapes {expected}")
                array.flags.writeable = False
        object.__setattr__(self, "groups", groups)

    def __repr__(self) -> str:
        origin = self.provenance
        return (
            f"<Calibration: {self.approximant} with all modes, {len(self.normals)} normals, taught by "
            f"{origin.label}, fitted to {len(origin.simulations)} simulations>"
        )

    def describe(self) -> dict[str, object]:
        normals = ", ".join(f"{len(names)} for {group}" for group, names in self.normals_by_group.items())
        rows = {"kind": f"{self.kind} of {self.approximant}", "serves": ", ".join(self.base.relatives)}
        return {**rows, "normals": normals.replace("_", " ")}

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
        return "IMRPhenomXPHM"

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

    @cached_property
    def correction(self) -> Correction:
        scales, names = (
            np.array([getattr(self.provenance.scales, name) for name in GROUPS]),
            self.normals_by_group,
        )
        summands = (
            Summand(self.layout.shapes, sum((names[group] for group in GROUPS), ()), linear=True),
            Summand(self.layout.amplitude, names["amplitude"]),
        )
        return self.dominant.correction + Correction(
            summands, 2 * ((self.dominant.table.span, self.groups, scales),)
        )

    @property
    def numbers(self) -> tuple[np.ndarray, ...]:
        return (*self.dominant.numbers, *sum(self.groups, ()), self.correction.arrays[1][2])

    def excursions(
        self, binary: Binary, total_mass: float, band: Sequence[float], orders: Sequence[int]
    ) -> dict[str, str]:
        found = self.provenance.excursions(binary, band)
        (lightest, heaviest), most = self.provenance.total_masses, max(map(abs, self.provenance.box.chi))
        if not lightest <= round(total_mass, 6) <= heaviest:
            found["mass"] = f"total mass {total_mass:.4g} (trained on {lightest:g} to {heaviest:g})"
        if (spin := np.linalg.norm(binary.spins, axis=1).max()) > most + 1e-6:
            found["spin"] = f"a spin of {spin:.3g} (trained up to {most:g})"
        return found

    def with_provenance(self, **changes: Any) -> Self:
        return replace(self, provenance=self.provenance.model_copy(update=changes))
