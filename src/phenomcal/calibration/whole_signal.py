"""The calibration of the whole signal: phase and amplitude through ringdown, with a width fitted to NR.

Below the calibrated band, and beyond 1.25 times the ringdown frequency, the correction to the amplitude is
held constant and the correction to the phase continues as a straight line.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phenomcal.calibration.components import COMPONENT_PREFIX
from phenomcal.calibration.correction import Correction, Summand, orbital
from phenomcal.calibration.interface import Calibration, normal_names, read_only
from phenomcal.calibration.provenance import Measurement, RingdownProvenance, Scales, WholeProvenance
from phenomcal.errors import InputError
from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import Array, Binary, Number
from phenomcal.waveform.models import BASE_MODELS, calibrated
from phenomcal.waveform.parts import Curve, Polarizations
from phenomcal.waveform.splines import Polynomials, Splines

if TYPE_CHECKING:
    from bilby.core.prior import Prior

GROWTH, MOST_GROWTH = 4.0, 10.0
"""Outside the trained box, the error bar is that at the edge times 1 + GROWTH × distance, up to a limit."""


def weight(mismatch: Number, halfway: float) -> Number:
    """The share of the way that the mean moves to a teacher which differs from the stock model by `mismatch`.

    The mismatch that the move itself causes stays below `halfway`.
    """
    return halfway**0.5 / (halfway**0.5 + mismatch**0.5 + 1e-300)


class Curves(NamedTuple):
    """The fitted numbers. A term is one of the `Polynomials`. The splines are ln A's, and then φ's."""

    span: np.ndarray
    """(term): the logarithmic range of frequency that the splines cover; see `Splines.span`."""
    offset: np.ndarray
    """(term, spline): from the base model to IMRPhenomXAS, so that every base aims at the same point."""
    disagreement: np.ndarray
    """(term, spline): from IMRPhenomXAS to the teacher."""
    log_size: np.ndarray
    """(term): the logarithm of the disagreement's size, smoothed over the box."""
    shapes: np.ndarray
    """(shape, spline): the principal shapes of the disagreement divided by its size."""
    metric: np.ndarray
    """(spline, spline): |metric @ a curve|² is about the mismatch that the curve causes."""


@dataclass(frozen=True)
class Layout:
    """The basis in which `Curves` are given. An instance is the function of the calibration's `Summand`."""

    polynomials: Polynomials
    splines: Splines

    def combine(self, arrays: tuple, binary: Binary, normals: Array, xp: ModuleType) -> tuple[Array, Array]:
        """The splines' coefficients and span. The polynomials are only ever evaluated inside the box."""
        curves, (halfway, local, shapes) = arrays
        nearest, distance = self.polynomials.nearest(binary, xp)
        terms = self.polynomials(nearest, xp)
        disagreement = terms @ curves.disagreement
        mismatch = ((disagreement @ curves.metric.T) ** 2).sum(axis=-1, keepdims=True)
        mean = terms @ curves.offset + weight(mismatch, halfway) * disagreement
        size = xp.exp(terms @ curves.log_size)[..., None]
        spread = local * normals[..., :1] * disagreement + shapes * size * (normals[..., 1:] @ curves.shapes)
        total = mean + xp.minimum(1 + GROWTH * distance, MOST_GROWTH)[..., None] * spread
        return total.reshape(*total.shape[:-1], 2, -1), xp.dot(terms, curves.span)

    def __call__(self, arrays: tuple, binary: Binary, normals: Array, xp: ModuleType) -> Curve:
        """The correction's exponent. `arrays` are the `Curves` and the three `Scales`."""
        return orbital(self.splines.exponent(*self.combine(arrays, binary, normals, xp), xp))


def checked_array(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    """A read-only copy of numbers from a file, which must be finite and have this shape."""
    if (array := read_only(values)).shape != shape or not np.isfinite(array).all():
        raise InputError(f"{name} should hold finite numbers in the shape {shape}")
    return array


class SplineCalibration(Calibration):
    """What the calibrations through ringdown share. They refuse the Gaussian's arguments by name."""

    provenance: RingdownProvenance
    covers: ClassVar[str]
    """What the repr says after the model's name."""

    foreign = ("basis", "mean", "cholesky", "names", "components", "sample", "coefficients")

    def __repr__(self) -> str:
        return (
            f"<Calibration: {self.approximant} {self.covers}, {len(self.normals)} normals, taught by "
            f"{self.provenance.label}, fitted to {len(self.provenance.simulations)} simulations>"
        )

    def describe(self) -> dict[str, object]:
        return {"kind": f"{self.kind} of {self.approximant}", "serves": ", ".join(calibrated(self.base))}

    def correction_for(self, parameters: Mapping[str, Any]) -> Correction:
        if any(name.startswith(COMPONENT_PREFIX) for name in parameters):
            raise self._no_meaning(f"{COMPONENT_PREFIX}k")
        return self.correction

    def priors(self, components: None = None) -> dict[str, "Prior"]:
        if components is not None:
            raise self._no_meaning("components")
        return super().priors()

    def polarizations(
        self, frequencies: ArrayLike, parameters: Mapping[str, float], coefficients: None = None
    ) -> Polarizations:
        if coefficients is not None:
            raise self._no_meaning("coefficients")
        return self._polarizations(frequencies, parameters, self.correction_for(parameters))


@dataclass(frozen=True, eq=False, repr=False)
class WholeSignal(SplineCalibration):
    """The calibration of a base model's (2,2) mode."""

    layout: Layout
    table: Curves
    provenance: WholeProvenance

    kind: ClassVar[str] = "whole-signal calibration"
    covers: ClassVar[str] = "through ringdown"

    def __post_init__(self) -> None:
        terms, splines = self.layout.polynomials.powers.shape[1], 2 * len(self.layout.splines)
        each, curves = (terms,), (terms, splines)
        shapes = [each, curves, curves, each, (len(self.table.shapes), splines), (splines, splines)]
        object.__setattr__(self, "table", Curves(*map(checked_array, Curves._fields, self.table, shapes)))

    def document(self) -> dict[str, Any]:
        """Format 2, whose `provenance` has the fields of `WholeProvenance`.

        `degree`, `first_knot_mf` and `knots` define the basis of `waveform/splines.py`. The other keys are
        the fields of `Curves`, which are coefficients in that basis.
        """
        return {
            "format_version": 2,
            "provenance": self.provenance.model_dump(mode="json"),
            "degree": self.layout.polynomials.degree,
            "first_knot_mf": self.layout.splines.lowest_mf,
            "knots": list(self.layout.splines.knots),
            **{name: array.tolist() for name, array in self.table._asdict().items()},
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        origin = WholeProvenance(**document["provenance"])
        polynomials = Polynomials(origin.box.q, origin.box.chi, int(document["degree"]))
        splines = Splines(float(document["first_knot_mf"]), tuple(map(float, document["knots"])))
        return cls(Layout(polynomials, splines), Curves(*(document[name] for name in Curves._fields)), origin)

    @property
    def base(self) -> Base:
        return BASE_MODELS[self.provenance.base]

    @cached_property
    def correction(self) -> Correction:
        scales, normals = self.provenance.scales, normal_names(1 + len(self.table.shapes))
        arrays = self.table, np.array([scales.halfway, scales.local, scales.shapes])
        return Correction((Summand(self.layout, normals),), (arrays,))

    @property
    def numbers(self) -> tuple[np.ndarray, ...]:
        return (*self.table, self.correction.arrays[0][1])

    def rescaled(
        self, scales: Scales, fitted_to: Sequence[tuple[str, Measurement]] = (), rule: str = ""
    ) -> Self:
        """A copy with other scales, and with the labelled simulations and the rule that gave them."""
        labels, measurements = zip(*fitted_to, strict=True) if fitted_to else ((), ())
        return self.with_provenance(scales=scales, simulations=labels, measurements=measurements, rule=rule)
