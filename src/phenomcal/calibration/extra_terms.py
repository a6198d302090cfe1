"""Corrections that are no part of a calibration. A waveform argument switches each on."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from phenomcal.calibration import ppe
from phenomcal.calibration.correction import Correction
from phenomcal.errors import InputError
from phenomcal.settings.ppe import ALLOWED, known_order


class ExtraTerm(NamedTuple):
    size: str
    """The parameter that multiplies the term's curve."""
    checked: Callable[[Any], Any]
    """Checks what the user gave as the waveform argument, and returns its value."""
    allowed: str
    """A sentence on which values are allowed."""
    correction: Callable[[Any], Correction]
    """Takes that value."""
    derived: Callable[[Any, Any], dict[str, np.ndarray]]
    """Further columns for a posterior, from its samples and the waveform argument."""
    null: str
    """What a size of zero assumes."""


EXTRA_TERMS = {ppe.ORDER: ExtraTerm(ppe.BETA, known_order, ALLOWED, ppe.correction, ppe.derived, "GR")}
"""The terms, by their waveform argument. A new correction is a row here, and a file like `ppe`."""


def chosen_terms(given: Mapping[str, Any]) -> dict[str, Any]:
    """The waveform arguments in `given` that switch on a term, with their values checked."""
    chosen = {}
    for argument, term in EXTRA_TERMS.items():
        if given.get(argument) is not None:
            chosen[argument], size = term.checked(given[argument]), given.get(term.size, 0.0)
            if not (np.ndim(size) == 0 and np.asarray(size).dtype.kind in "fi" and np.isfinite(size)):
                raise InputError(f"{term.size} is {size!r}, but should be one finite number")
        elif term.size in given:
            raise InputError(f"{term.size} is given without a {argument}. {term.allowed}")
    return chosen


def extra_correction(given: Mapping[str, Any]) -> Correction:
    """The sum of the terms that the waveform arguments in `given` switch on."""
    chosen = chosen_terms(given)
    return sum((EXTRA_TERMS[name].correction(value) for name, value in chosen.items()), Correction())
