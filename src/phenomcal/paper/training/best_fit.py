"""The likelihood's peak and Fisher matrix, by Gauss–Newton on the residual phase."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from phenomcal.errors import ConvergenceError, InputError
from phenomcal.paper.training.data import TrainingData
from phenomcal.waveform.overlap import Overlap


@dataclass(frozen=True, eq=False)
class BestFit:
    mean: np.ndarray
    cholesky: np.ndarray
    """The Cholesky factor of the inverse Fisher matrix."""
    overlaps: list[Overlap]
    """Each training waveform's overlap with the best-fitting model, aligned in time and phase."""


def lower_factor(columns: np.ndarray) -> np.ndarray:
    """The Cholesky factor of `columns @ columns.T`, without forming that product."""
    upper = np.asarray(np.linalg.qr(columns.T, mode="r"))
    return np.tril(upper.T * np.sign(upper.diagonal()))


def best_fit(data: TrainingData) -> BestFit:
    """Maximise Σ ρ² Σ_f |z| cos r over the coefficients, where z = |z| e^(ir) is each overlap's integrand."""
    basis = data.basis
    designs = [basis.design(overlap.binary) for overlap in data.overlaps]
    visible = [data.visible_shapes(overlap, overlap.mf) for overlap in data.overlaps]
    residuals = [np.angle(overlap.integrand) for overlap in data.overlaps]

    # One QR for each waveform reduces its bins to as many rows as there are shapes.
    projectors, rows = [], []
    for overlap, snr, shapes, design in zip(data.overlaps, data.snrs, visible, designs, strict=True):
        root_weight = snr * np.sqrt(overlap.norm_ratio * abs(overlap.integrand))[:, None]
        q, r = np.linalg.qr(root_weight * shapes)
        projectors.append((root_weight * q).T)
        rows.append(r @ design)
    jacobian = np.concatenate(rows)
    scale = np.linalg.norm(jacobian, axis=0)
    if not scale.all() or np.linalg.matrix_rank(jacobian / scale) < basis.dimension:
        raise InputError(
            f"these {len(rows)} waveforms do not fix all {basis.dimension} coefficients. Add more."
        )
    q, r = np.linalg.qr(jacobian / scale)
    root_covariance = solve_triangular(r, np.eye(basis.dimension)) / scale[:, None]

    mean = basis.stock
    for _ in range(200):
        sines = [np.sin(residual) for residual in residuals]
        whitened_step = -q.T @ np.concatenate([p @ sine for p, sine in zip(projectors, sines, strict=True)])
        step = root_covariance @ whitened_step
        mean = mean + step
        for index, overlap in enumerate(data.overlaps):
            offset, slope = data.nuisance(overlap, sines[index])
            residuals[index] += visible[index] @ (designs[index] @ step) - offset - slope * overlap.mf
        if np.linalg.norm(whitened_step) < 1e-6 * np.linalg.norm(data.snrs):
            fitted = [
                replace(overlap, integrand=abs(overlap.integrand) * np.exp(1j * residual))
                for overlap, residual in zip(data.overlaps, residuals, strict=True)
            ]
            return BestFit(mean, lower_factor(root_covariance), fitted)
    worst = max(data.overlaps, key=lambda overlap: overlap.mismatch)
    raise ConvergenceError(
        f"The best fit did not converge. Stock IMRPhenomD is furthest from the waveform at {worst.binary}, "
        f"with mismatch {worst.mismatch:.2g}; check that waveform."
    )
