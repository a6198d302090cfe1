"""Spherical harmonics of spin weight −2 for ℓ up to 4, in a frame that may be tilted from the orbit's."""

import numpy as np
from scipy.linalg import block_diag

ALL_HARMONICS = tuple((ell, m) for ell in (2, 3, 4) for m in range(-ell, ell + 1))
DEGREES, AZIMUTHAL = np.transpose(ALL_HARMONICS)
"""ℓ and m of each."""


def _axes_of_rotation(ell: int) -> np.ndarray:
    """The eigenvectors of J_y as columns. Their eigenvalues run from −ℓ to ℓ."""
    m = np.arange(-ell, ell)
    raising = np.diag(np.sqrt(ell * (ell + 1) - m * (m + 1)), -1)
    return np.linalg.eigh((raising - raising.T) / 2j).eigenvectors


_AXES = block_diag(*map(_axes_of_rotation, (2, 3, 4)))
_ALONG_SIGHT = np.array([AZIMUTHAL == 2, AZIMUTHAL == -2]) * np.sqrt((2 * DEGREES + 1) / (4 * np.pi))


def _rotated(vectors: np.ndarray, angle: float | np.ndarray) -> np.ndarray:
    """Wigner's d(angle) times each vector, which lies along the last axis."""
    return (vectors @ _AXES.conj() * np.exp(-1j * angle * AZIMUTHAL)) @ _AXES.T


def circular_harmonics(
    polar: float | np.ndarray, azimuth: float | np.ndarray, tilt: float | np.ndarray = 0
) -> np.ndarray:
    """(…, 2, mode): the conjugate of Yₗₘ, and then (−1)ᵐ Yₗ₋ₘ, towards each of these directions.

    They take modes to h̃+ + i h̃× and to h̃+ − i h̃×. The modes' frame is turned by `tilt` about the y axis of
    the directions' frame, whose axes of polarisation are kept.
    """
    polar, azimuth, tilt = (np.asarray(angle)[..., None, None] for angle in (polar, azimuth, tilt))
    upright = _rotated(_ALONG_SIGHT, polar) * np.exp(-1j * azimuth * AZIMUTHAL)
    return _rotated(upright, -tilt)
