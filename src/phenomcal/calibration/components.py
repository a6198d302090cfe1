"""Principal components of a calibration, ranked by the mismatch that they cause."""

from typing import NamedTuple

import numpy as np

from phenomcal.calibration.provenance import Provenance
from phenomcal.waveform.basis import INSPIRAL_END, PhaseBasis, shapes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.interpolation import without_line
from phenomcal.waveform.models import PAPER_BASE

COMPONENT_PREFIX = "phase_component_"


class Components(NamedTuple):
    directions: np.ndarray
    """(dimension, component): λ = mean + directions @ unit normals."""
    mismatches: np.ndarray
    """The expected mismatch that each component causes, averaged over the box; largest first."""


def principal_components(basis: PhaseBasis, cholesky: np.ndarray, provenance: Provenance) -> Components:
    """The directions of a Gaussian, in the order of the mismatch that each causes.

    To second order a mismatch is half the power-weighted variance of δφ, with time and phase removed.
    """
    mf = np.linspace(provenance.lowest_mf, INSPIRAL_END, 400)
    nodes, weights = np.polynomial.legendre.leggauss(7)
    box = provenance.box
    axes = [np.interp(nodes, (-1, 1), limits) for limits in (box.q, box.chi, box.chi)]
    rows = []
    for index in np.ndindex(7, 7, 7):
        binary = Binary(*(axis[i] for axis, i in zip(axes, index, strict=True)))
        power = abs(PAPER_BASE.face_on_strain(mf / SOLAR_MASS_SECONDS, binary, 1.0, 1.0)) ** 2
        power *= np.prod(weights[list(index)] / 2) / power.sum() / 2
        metric = np.linalg.qr(np.sqrt(power)[:, None] * without_line(shapes(mf), mf, power), mode="r")
        rows.append(metric @ basis.design(binary) @ cholesky)
    _, singular_values, rotation = np.linalg.svd(np.concatenate(rows), full_matrices=False)
    # Stored samples must mean the same under any LAPACK, so fix each component's sign.
    rotation *= np.sign(np.take_along_axis(rotation, abs(rotation).argmax(axis=1)[:, None], axis=1))
    return Components(cholesky @ rotation.T, singular_values**2)
