"""Fit a teacher's disagreement with the anchor model, in the (2,2) mode, as a smooth function of the binary.

For each binary, ln(h_teacher / h_anchor) is fitted by splines in frequency. Each spline's coefficient is then
fitted by polynomials in the mass ratio and the spins.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from phenomcal.calibration.provenance import Scales, WholeProvenance, library_versions
from phenomcal.calibration.whole_signal import Curves, Layout, WholeSignal
from phenomcal.errors import InputError
from phenomcal.settings.training import Box
from phenomcal.settings.whole_signal import LOWEST_CALIBRATED_MF
from phenomcal.training.shapes import principal_shapes, rounded, with_fixed_signs
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import ANCHOR, BASE_MODELS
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
"""The scales at which the mean is the teacher, and the error bar is as large as its disagreement."""

_U = np.linspace(0, 1, 400)
_DESIGN = SPLINES.of_u(_U)
_STIFFNESS = 1e-3
"""A penalty on slopes. It flattens a curve where the ringdown has faded, and the ratio is only noise."""
_FITTED_MASSES = (10.0, *MASSES)
"""The total masses that weight the fit. The lightest puts weight on the start of the band."""


def _coefficients(residual: Residual, weights: np.ndarray) -> np.ndarray:
    """Return the spline coefficients of ln A and then of φ, less a shift that would move `geocent_time`."""
    curve, root = residual.without_time_and_phase(residual.logarithm, weights), np.sqrt(weights)[:, None]
    design = np.concatenate([root * _DESIGN, _STIFFNESS * np.diff(np.eye(len(SPLINES)), axis=0)])
    targets = np.pad(root * np.column_stack([curve.real, -curve.imag]), ((0, len(SPLINES) - 1), (0, 0)))
    return np.linalg.lstsq(design, targets)[0].T.ravel()


def _metric(residual: Residual, weights: np.ndarray) -> np.ndarray:
    """Return the matrix R for which |R @ coefficients|² is the mismatch that the coefficients cause."""
    splines = np.concatenate([_DESIGN.T, -1j * _DESIGN.T])
    return np.linalg.qr(residual.projected(splines, weights).T / 2**0.5).R


def _mean_metric(metrics: np.ndarray) -> np.ndarray:
    """Return the R whose mismatch is the mean of these binaries' mismatches."""
    return np.linalg.qr(np.concatenate(metrics) / np.sqrt(len(metrics))).R


def _robust_fit(terms: np.ndarray, coefficients: np.ndarray, metrics: np.ndarray) -> np.ndarray:
    """Fit by least squares, reweighted so that a few binaries at which a model is erratic count for less."""
    weights = np.ones((len(terms), 1))
    for _ in range(8):
        fit = np.linalg.lstsq(weights * terms, weights * coefficients, rcond=1e-6)[0]
        errors = np.linalg.norm(metrics @ (coefficients - terms @ fit)[..., None], axis=1)
        weights = (errors + np.median(errors) + 1e-300) ** -0.5
    return fit


def _polynomials(box: Box, binaries: int) -> Polynomials:
    """Return the polynomials of the highest degree that so many binaries can fix."""
    for degree in range(HIGHEST_DEGREE, 1, -1):
        polynomials = Polynomials(box.q, box.chi, degree)
        if binaries >= max(polynomials.powers.shape[1] * BINARIES_PER_TERM, SHAPES):
            return polynomials
    raise InputError(
        f"The teacher has {binaries} binaries inside the box, and needs "
        f"{polynomials.powers.shape[1] * BINARIES_PER_TERM}. Add some, or widen whole_signal.box."
    )


def _fit_one(spectrum: Spectrum) -> tuple[np.ndarray, ...]:
    """Return one binary's span of the splines, two metrics, the disagreement, and each base model's offset.

    The first metric is for `_FITTED_MASSES`, and the second for the `MASSES` at which errors are judged.
    """
    span = SPLINES.span(ringdown_mf(spectrum.binary))
    mf = SPLINES.lowest_mf * np.exp(_U * span)
    residual = Residual.of(spectrum, ANCHOR).at(mf)
    weights = residual.weights(*_FITTED_MASSES)
    anchor = replace(spectrum, strain=stock_strain(spectrum, ANCHOR))
    offsets = [
        np.zeros(2 * len(SPLINES))
        if base is ANCHOR
        else _coefficients(Residual.of(anchor, base).at(mf), weights)
        for base in BASE_MODELS.values()
    ]
    metrics = _metric(residual, weights), _metric(residual, residual.weights(*MASSES))
    return span, *metrics, _coefficients(residual, weights), np.array(offsets)


def fit_curves(teacher: str, spectra: Sequence[Spectrum], box: Box) -> list[WholeSignal]:
    """Return the `UNSCALED` calibration of each base model, from the teacher's spectra in `box`."""
    polynomials = _polynomials(box, len(spectra))
    binaries = Binary(*np.array([spectrum.binary for spectrum in spectra]).T)
    terms = polynomials(binaries)
    rows = map(_fit_one, tqdm(spectra, "Fitting curves", mininterval=5))
    spans, metrics, judged, disagreements, offsets = map(np.array, zip(*rows, strict=True))

    sizes = np.linalg.norm(metrics @ disagreements[..., None], axis=(1, 2))
    smooth = polynomials.powers.sum(axis=0) <= SIZE_DEGREE
    units, metric = disagreements / sizes[:, None], _mean_metric(metrics)
    shapes = principal_shapes(units / np.sqrt(len(units)), metric.T @ metric, SHAPES)
    shared = {
        "span": np.linalg.lstsq(terms, spans, rcond=1e-6)[0],
        "disagreement": _robust_fit(terms, disagreements, metrics),
        "log_size": np.linalg.lstsq(terms * smooth, np.log(sizes))[0],
        "shapes": with_fixed_signs(shapes),
        "metric": _mean_metric(judged),
    }
    calibrations = []
    for name, offset in zip(BASE_MODELS, offsets.transpose(1, 0, 2), strict=True):
        curves = Curves(*map(rounded, Curves(**shared, offset=_robust_fit(terms, offset, metrics))))
        provenance = WholeProvenance(
            reference=teacher,
            base=name,
            box=box,
            from_mf=max(SPLINES.lowest_mf, round(float(np.median([each.mf[0] for each in spectra])), 5)),
            waveforms=len(spectra),
            scales=UNSCALED,
            versions=library_versions(),
        )
        calibrations.append(WholeSignal(Layout(polynomials, SPLINES), curves, provenance))
    return calibrations
