"""Reading the bilby prior file in which Mezzasoma et al. published their Gaussian. Nothing in it is run."""

import ast
import re
from typing import Any

import numpy as np

from phenomcal.calibration.provenance import Provenance
from phenomcal.errors import InputError
from phenomcal.settings.references import inspiral_end_frequency
from phenomcal.settings.training import Box
from phenomcal.waveform.basis import BASES

MARKER = "MultivariateGaussianDist"

_PROVENANCE = Provenance(
    reference="NRHybSur3dq8 (assumed)",
    total_mass=10,
    band=(30, inspiral_end_frequency(10)),
    sigma_mm=1e-4,
    box=Box(),
    waveforms=94,
    method="bilby prior file; it records no provenance, so that of arXiv:2503.23304 is assumed",
    time="fixed",
    seed=None,
)


def prior_as_document(text: str) -> dict[str, Any]:
    """What a calibration's file would hold for this Gaussian."""
    basis = BASES["paper"]
    size = basis.dimension
    calls = re.findall(rf"^[^#\n]*?({MARKER}\(.*)$", text, re.MULTILINE)
    if len(calls) != 1:
        raise InputError(f"it should define one {MARKER}, not {len(calls)}")
    try:
        call = ast.parse(calls[0], mode="eval").body
        given = {keyword.arg: ast.literal_eval(keyword.value) for keyword in getattr(call, "keywords", ())}
        order = [given["names"].index(f"lambda_sigma_{index}") for index in range(size)]
        mean = np.array(given["mus"], float).reshape(size)[order]
        covariance = np.array(given["covs"], float).reshape(size, size)[np.ix_(order, order)]
    except (SyntaxError, ValueError, KeyError, TypeError, AttributeError, RecursionError, MemoryError):
        raise InputError(
            f"it is truncated, or its {MARKER} does not give names "
            f"(lambda_sigma_0 to lambda_sigma_{size - 1}), mus and covs as plain lists"
        ) from None
    try:
        if not np.allclose(covariance, covariance.T, rtol=1e-9, atol=0):
            raise np.linalg.LinAlgError
        numbers = {"names": basis.names, "mean": mean, "cholesky": np.linalg.cholesky(covariance)}
    except np.linalg.LinAlgError:
        raise InputError(
            "its covariance is not symmetric and positive definite. Was it edited or rounded?"
        ) from None
    return {"format_version": 1, "provenance": _PROVENANCE.model_dump(), **numbers}
