"""How far the mean moves and how wide the uncertainty is, from simulations.

A simulation's error against IMRPhenomXAS is split into its projection on the teacher's disagreement, and
the rest. Each is taken as Gaussian, and each scale is the value that makes its own part most likely.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np
from scipy.optimize import minimize_scalar

from phenomcal.calibration.provenance import Measurement, Scales
from phenomcal.calibration.whole_signal import WholeSignal, weight
from phenomcal.errors import InputError
from phenomcal.training.teacher import UNSCALED
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.residual import MASSES, Residual
from phenomcal.waveform.spectrum import Spectrum

RULE = (
    "halfway: least squares on each simulation's projection on the disagreement; local: their rms scatter; "
    "shapes: the rms of the remaining error over that of the shapes. Simulations of one binary share one vote"
)
FEWEST_BINARIES = 3
SAME_BINARY = 0.02
"""In ln q and in each spin."""


def _points(binaries: Sequence[Sequence[float]]) -> np.ndarray:
    return np.array([(np.log(q), *spins) for q, *spins in binaries])


def binary_numbers(simulations: Sequence[Spectrum | Measurement]) -> np.ndarray:
    """For each simulation, the index of the first that is of the same binary."""
    return numbered([each.binary for each in simulations])


def numbered(binaries: Sequence[Sequence[float]]) -> np.ndarray:
    """The same, from q and any number of spin components."""
    points = _points(binaries)
    numbers = np.arange(len(points))
    for index, point in enumerate(points):
        numbers[index] = numbers[np.argmax(abs(points - point).max(axis=1) <= SAME_BINARY)]
    return numbers


def differing(binary: Sequence[float], others: Sequence[Sequence[float]]) -> np.ndarray:
    points = _points([binary, *others])
    return abs(points[1:] - points[0]).max(axis=1) > SAME_BINARY


def _measure(unscaled: WholeSignal, spectrum: Spectrum) -> Measurement:
    residual = Residual.of(spectrum, unscaled.base)
    table = unscaled.table
    polynomials = unscaled.layout.polynomials
    weights = residual.weights(*MASSES)
    curves = residual.visible(unscaled.curves(residual.binary, residual.mf), weights)
    vectors = np.vstack([residual.visible(residual.logarithm, weights), curves[2:]])
    along = vectors @ curves[0] / (curves[0] @ curves[0])
    left = ((vectors - np.outer(along, curves[0])) ** 2).sum(axis=1)
    visible = table.metric @ (polynomials(polynomials.nearest(residual.binary)[0]) @ table.disagreement)
    return Measurement(
        binary=residual.binary,
        mismatch=visible @ visible,
        projection=along[0],
        remainder=left[0] / left[1:].sum(),
    )


def _scaled(calibration: WholeSignal, fitted_to: Sequence[tuple[str, Measurement]]) -> WholeSignal:
    measured = [measurement for _, measurement in fitted_to]
    binaries = binary_numbers(measured)
    votes = 1 / np.bincount(binaries)[binaries]
    mismatches, projections, remainders = np.array(
        [(m.mismatch, m.projection, m.remainder) for m in measured]
    ).T

    def scatter(log_halfway: float) -> float:
        errors = projections - weight(mismatches, 10**log_halfway)
        return float(np.sqrt(np.average(errors**2, weights=votes)))

    coarse = min(np.arange(-12, 6.1, 0.25), key=scatter)
    best = minimize_scalar(scatter, bounds=(coarse - 0.25, coarse + 0.25))
    shapes = np.sqrt(np.average(remainders, weights=votes))
    return calibration.rescaled(Scales(halfway=10**best.x, local=best.fun, shapes=shapes), fitted_to, RULE)


def left_out(calibration: WholeSignal, binary: Binary) -> WholeSignal:
    """Its scales, fitted again without the simulations of this binary, if it had any."""
    origin = calibration.provenance
    if len(origin.measurements) != len(origin.simulations):
        raise InputError("the calibration does not record what each simulation added. Build it again.")
    other = differing(binary, [each.binary for each in origin.measurements])
    kept = list(compress(zip(origin.simulations, origin.measurements, strict=True), other))
    return calibration if other.all() else _scaled(calibration, kept)


@dataclass(frozen=True, eq=False)
class Measured:
    """What each simulation says. One outside the box is tested like any other, but has no vote."""

    labels: list[str]
    binaries: np.ndarray
    inside: np.ndarray
    measurements: list[Measurement]

    @classmethod
    def of(cls, calibration: WholeSignal, simulations: Sequence[Spectrum]) -> Self:
        """`calibration` is IMRPhenomXAS's, with any scales."""
        unscaled = calibration.rescaled(UNSCALED)
        binaries, box = binary_numbers(simulations), unscaled.provenance.box
        inside = np.array([box.holds(spectrum.binary) for spectrum in simulations])
        if (count := len(set(binaries[inside]))) < FEWEST_BINARIES:
            raise InputError(
                f"whole_signal.simulations has {count} different binaries with q from {box.q[0]:g} to "
                f"{box.q[1]:g} and spins from {box.chi[0]:g} to {box.chi[1]:g}, and needs {FEWEST_BINARIES}."
            )
        measured = [_measure(unscaled, spectrum) for spectrum in simulations]
        return cls([spectrum.label for spectrum in simulations], binaries, inside, measured)

    def scaled(self, calibration: WholeSignal, without: int | None = None) -> WholeSignal:
        """`without` leaves out the simulation of that index, and every other of its binary."""
        voting = self.inside if without is None else self.inside & (self.binaries != self.binaries[without])
        return _scaled(calibration, list(compress(zip(self.labels, self.measurements, strict=True), voting)))
