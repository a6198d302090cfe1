"""What a teacher says: its disagreement with IMRPhenomXAS as a smooth function of the binary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from tqdm import tqdm

from phenomcal.calibration.provenance import Scales, WholeProvenance, library_versions
from phenomcal.calibration.whole_signal import Curves, Layout, WholeSignal
from phenomcal.errors import InputError
from phenomcal.settings.shipped import BaseName
from phenomcal.settings.training import Box
from phenomcal.settings.whole_signal import LOWEST_CALIBRATED_MF
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import BASE_MODELS, PHENOMXAS
from phenomcal.waveform.residual import MASSES, Residual, stock_strain
from phenomcal.waveform.spectrum import Spectrum
from phenomcal.waveform.splines import Polynomials, Splines, ringdown_mf

# Even in ln Mf through the inspiral, and three times as close over the upper half.
SPLINES = Splines(
    LOWEST_CALIBRATED_MF, tuple(np.interp(np.arange(25), (0, 6, 24), (0, 0.5, 1)).round(4).tolist())
)
HIGHEST_DEGREE = 16
BINARIES_PER_TERM = 4
SIZE_DEGREE = 2
SHAPES = 7

UNSCALED = Scales(halfway=1e30, local=1, shapes=1)
"""The mean is the teacher, and the curves are as large as its disagreement."""

_U = np.linspace(0, 1, 400)
_DESIGN = SPLINES.of_u(_U)
_STIFFNESS = 1e-3
"""Levels a curve wherever under a millionth of SNR² is left: there a ratio of faded ringdowns is noise."""
_FITTED_MASSES = (10.0, *MASSES)
"""The lightest puts weight on the start of the band."""


def _coefficients(residual: Residual, weights: np.ndarray) -> np.ndarray:
    """The splines of ln A and then of φ, less the time and phase that would move `geocent_time`."""
    curve, root = residual.timeless(residual.logarithm, weights), np.sqrt(weights)[:, None]
    design = np.concatenate([root * _DESIGN, _STIFFNESS * np.diff(np.eye(len(SPLINES)), axis=0)])
    targets = np.pad(root * np.column_stack([curve.real, -curve.imag]), ((0, len(SPLINES) - 1), (0, 0)))
    return np.linalg.lstsq(design, targets)[0].T.ravel()


def _metric(residual: Residual, weights: np.ndarray) -> np.ndarray:
    """R, for which |R @ coefficients|² is the mismatch that they cause."""
    return np.linalg.qr(residual.visible(np.concatenate([_DESIGN.T, -1j * _DESIGN.T]), weights).T / 2**0.5).R


def _average(metrics: np.ndarray) -> np.ndarray:
    return np.linalg.qr(np.concatenate(metrics) / np.sqrt(len(metrics))).R


def _regress(terms: np.ndarray, coefficients: np.ndarray, metrics: np.ndarray) -> np.ndarray:
    """Least squares, reweighted so that a few binaries at which a model is erratic do not spoil the rest."""
    weights = np.ones((len(terms), 1))
    for _ in range(8):
        fit = np.linalg.lstsq(weights * terms, weights * coefficients, rcond=1e-6)[0]
        errors = np.linalg.norm(metrics @ (coefficients - terms @ fit)[..., None], axis=1)
        weights = (errors + np.median(errors) + 1e-300) ** -0.5
    return fit


def _polynomials(box: Box, binaries: int) -> Polynomials:
    for degree in range(HIGHEST_DEGREE, 1, -1):
        polynomials = Polynomials(box.q, box.chi, degree)
        if binaries >= max(polynomials.powers.shape[1] * BINARIES_PER_TERM, SHAPES):
            return polynomials
    raise InputError(
        f"The teacher has {binaries} binaries inside the box, and needs "
        f"{polynomials.powers.shape[1] * BINARIES_PER_TERM}. Add some, or widen whole_signal.box."
    )


def signed(shapes: np.ndarray) -> np.ndarray:
    """Stored samples must mean the same under any LAPACK, so each shape's largest value is made positive."""
    return shapes * np.sign(np.take_along_axis(shapes, abs(shapes).argmax(axis=1)[:, None], axis=1))


def _principal_shapes(units: np.ndarray, metric: np.ndarray) -> np.ndarray:
    directions = np.linalg.svd(units @ metric.T, full_matrices=False)[0][:, :SHAPES]
    return signed(directions.T @ units / np.sqrt(len(units)))


def _curves_of(spectrum: Spectrum) -> tuple[np.ndarray, ...]:
    """One binary's span, its metrics to fit and to judge by, its disagreement, and each base's offset."""
    span = SPLINES.span(ringdown_mf(spectrum.binary))
    mf = SPLINES.lowest_mf * np.exp(_U * span)
    taught = Residual.of(spectrum, PHENOMXAS).at(mf)
    weights = taught.weights(*_FITTED_MASSES)
    anchor = replace(spectrum, strain=stock_strain(spectrum, PHENOMXAS))
    offsets = [
        np.zeros(2 * len(SPLINES))
        if base is PHENOMXAS
        else _coefficients(Residual.of(anchor, base).at(mf), weights)
        for base in BASE_MODELS.values()
    ]
    metrics = _metric(taught, weights), _metric(taught, taught.weights(*MASSES))
    return span, *metrics, _coefficients(taught, weights), np.array(offsets)


def teach(teacher: str, spectra: Sequence[Spectrum], box: Box) -> dict[str, WholeSignal]:
    """For each base model, the `UNSCALED` calibration from those of the spectra that lie in `box`."""
    spectra = [spectrum for spectrum in spectra if box.holds(spectrum.binary)]
    polynomials = _polynomials(box, len(spectra))
    binaries = Binary(*np.array([spectrum.binary for spectrum in spectra]).T)
    terms = polynomials(binaries)
    rows = map(_curves_of, tqdm(spectra, "Fitting curves", mininterval=5))
    spans, metrics, judged, disagreements, offsets = map(np.array, zip(*rows, strict=True))

    sizes = np.linalg.norm(metrics @ disagreements[..., None], axis=(1, 2))
    smooth = polynomials.powers.sum(axis=0) <= SIZE_DEGREE
    shared = {
        "span": np.linalg.lstsq(terms, spans, rcond=1e-6)[0],
        "disagreement": _regress(terms, disagreements, metrics),
        "log_size": np.linalg.lstsq(terms * smooth, np.log(sizes))[0],
        "shapes": _principal_shapes(disagreements / sizes[:, None], _average(metrics)),
        "metric": _average(judged),
    }
    calibrations = {}
    for name, offset in zip(BASE_MODELS, offsets.transpose(1, 0, 2), strict=True):
        curves = Curves(**shared, offset=_regress(terms, offset, metrics))
        provenance = WholeProvenance(
            reference=teacher,
            base=cast(BaseName, name),
            box=box,
            from_mf=max(SPLINES.lowest_mf, round(float(np.median([each.mf[0] for each in spectra])), 5)),
            waveforms=len(spectra),
            scales=UNSCALED,
            versions=library_versions(),
        )
        rounded = Curves._make(array.round(7) + 0.0 for array in curves)  # halves the file
        calibrations[name] = WholeSignal(Layout(polynomials, SPLINES), rounded, provenance)
    return calibrations
