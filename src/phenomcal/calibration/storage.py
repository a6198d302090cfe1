"""The calibration file: JSON with a version and a checksum."""

import hashlib
import json
from typing import Any

import numpy as np

from phenomcal.calibration.provenance import Provenance
from phenomcal.errors import InputError
from phenomcal.waveform.basis import PhaseBasis

FORMAT_VERSION = 1

Contents = tuple[PhaseBasis, np.ndarray, np.ndarray, Provenance]
"""The basis, the mean, the Cholesky factor and the provenance."""


def _checksum(document: dict[str, Any]) -> str:
    """Of the values and not of the bytes, so that new line endings or indentation do no harm."""

    def number(text: str) -> float:
        return float(text) + 0.0  # JSON tools write 1.0 as 1, and may drop the sign of zero

    content = {key: value for key, value in document.items() if key != "checksum"}
    canonical = json.loads(json.dumps(content), parse_int=number, parse_float=number)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()


def encode(
    basis: PhaseBasis, mean: np.ndarray, cholesky: np.ndarray, provenance: Provenance
) -> dict[str, Any]:
    document = {
        "format_version": FORMAT_VERSION,
        "provenance": provenance.model_dump(mode="json"),
        "names": list(basis.names),
        "mean": mean.tolist(),
        "cholesky": cholesky.tolist(),
    }
    return document | {"checksum": _checksum(document)}


def decode(text: str) -> Contents:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"it is truncated, or is not a calibration ({error}). Copy or build it again"
        ) from None
    found = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(found, int | float) or found < 1:
        raise InputError("it is not a calibration: it has no valid format_version")
    if found > FORMAT_VERSION:
        raise InputError(
            f"its format, {found}, is newer than this phenomcal's, {FORMAT_VERSION}. Upgrade phenomcal"
        )
    if document.get("checksum") != _checksum(document):
        raise InputError("it has been edited or damaged: its checksum does not match. Copy or build it again")
    try:
        mean, cholesky = (np.array(document[key], float) for key in ("mean", "cholesky"))
        return PhaseBasis.from_names(document["names"]), mean, cholesky, Provenance(**document["provenance"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"it is not a complete calibration ({error})") from None
