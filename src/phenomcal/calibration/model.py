"""What an analysis fits: a base model, with or without a calibration and extra terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from phenomcal.calibration.correction import Correction
from phenomcal.calibration.extra_terms import EXTRA_TERMS, chosen_terms, extra_correction
from phenomcal.calibration.interface import Calibration
from phenomcal.errors import InputError
from phenomcal.settings.shipped import SHIPPED
from phenomcal.waveform.base import Base
from phenomcal.waveform.models import BASE_MODELS


def suited(approximant: str | None) -> str | None:
    """The shipped calibration for a model: its own, or else that of its fullest relative."""
    families = [list(base.relatives) for base in BASE_MODELS.values() if approximant in base.relatives]
    return approximant if approximant in SHIPPED else families[0][-1] if families else None


@dataclass(frozen=True, eq=False)
class Model:
    base: Base
    calibration: Calibration | None = None
    """Without one it is the original model."""
    terms: Mapping[str, Any] = field(default_factory=dict)
    """The waveform arguments that switch on extra terms."""
    whole: bool = True
    """Whether it is used beyond the inspiral."""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """bilby's waveform arguments that choose the base's relative with all modes, if it is that."""

    def __post_init__(self) -> None:
        if self.calibration and (other := self.calibration.base) is not self.base:
            raise InputError(
                f"the injection's base is {self.base.name}, but the calibration is of {other.name}. "
                f"Set its base to {other.name}, or its calibration to {self.base.name}."
            )

    @classmethod
    def of(cls, calibration: Calibration | None, arguments: Mapping[str, Any]) -> Self:
        """From bilby's waveform arguments, whose approximant must be one that the calibration serves."""
        name = arguments.get("waveform_approximant", calibration.approximant if calibration else None)
        bases = [calibration.base] if calibration else BASE_MODELS.values()
        for base in bases:
            if name in base.relatives:
                return cls(base, calibration, chosen_terms(arguments))
        allowed = ", ".join(relative for base in bases for relative in base.relatives)
        if calibration is None:
            raise InputError(f"waveform_approximant is {name!r}. Allowed: {allowed}")
        advice = f'. Use Calibration.load("{suited(name)}")' if suited(name) else ""
        raise InputError(
            f"waveform_approximant is '{name}', but this calibration applies to {allowed} alone{advice}"
        )

    @property
    def name(self) -> str:
        return "aware" if self.calibration else "original"

    @property
    def correction(self) -> Correction:
        return extra_correction(self.terms) + (
            self.calibration.correction if self.calibration else Correction()
        )

    def derived(self, samples: Mapping[str, Any], seed: int) -> dict[str, np.ndarray]:
        """The columns that its corrections add to a posterior."""
        columns: dict[str, np.ndarray] = {}
        for argument, value in self.terms.items():
            columns |= EXTRA_TERMS[argument].derived(samples, value)
        return columns | (self.calibration.derived(samples, seed) if self.calibration else {})


def check_dominant(calibration: Calibration | None) -> None:
    """For the analyses whose fast likelihood takes the aligned (2,2) mode alone."""
    if calibration and calibration.all_modes:
        raise InputError(
            f"the calibration is of {calibration.approximant}, but this analysis has only aligned spins "
            f"and the (2,2) mode. Name {calibration.base.name}'s, or set all_modes."
        )
