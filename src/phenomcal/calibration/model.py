"""What an analysis fits: a stock model, with or without a calibration and extra terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from phenomcal.calibration.correction import Correction
from phenomcal.calibration.extra_terms import EXTRA_TERMS, chosen_terms, extra_correction
from phenomcal.calibration.interface import Calibration
from phenomcal.errors import InputError
from phenomcal.waveform.base import Base
from phenomcal.waveform.models import MODELS, WITH_PARTS, Arguments, calibrated
from phenomcal.waveform.parts import Parts


def suited(approximant: str | None) -> str | None:
    """The name of the shipped calibration for this model, if there is one."""
    return MODELS[approximant].calibration if approximant in MODELS else None


@dataclass(frozen=True, eq=False)
class Model:
    base: Base
    calibration: Calibration | None = None
    """None for the original model."""
    terms: Arguments = field(default_factory=dict)
    """The waveform arguments that switch on extra terms."""
    whole: bool = True
    """Whether the model is used beyond the inspiral."""
    arguments: Arguments = field(default_factory=dict)
    """bilby's waveform arguments, for a model with higher modes or precession. Empty for `base` itself."""
    label: str = "original"
    """The model's name if it has no calibration."""

    def __post_init__(self) -> None:
        if self.calibration and (other := self.calibration.base) is not self.base:
            raise InputError(
                f"the injection's base is {self.base.name}, but the calibration is of {other.name}. "
                f"Set its base to {other.name}, or its calibration to {self.base.name}."
            )

    @classmethod
    def of(cls, calibration: Calibration | None, arguments: Arguments) -> Self:
        """The model that bilby's waveform arguments name. The calibration must serve their approximant."""
        name = arguments.get("waveform_approximant", calibration.approximant if calibration else None)
        allowed = calibrated(calibration.base) if calibration else list(WITH_PARTS)
        if name in allowed:
            return cls(MODELS[name].base, calibration, chosen_terms(arguments))
        if calibration is None:
            raise InputError(f"waveform_approximant is {name!r}. Allowed: {', '.join(allowed)}")
        advice = f'. Use Calibration.load("{suited(name)}")' if suited(name) else ""
        raise InputError(
            f"waveform_approximant is '{name}', but this calibration applies to {', '.join(allowed)} "
            f"alone{advice}"
        )

    @property
    def name(self) -> str:
        return "aware" if self.calibration else self.label

    @property
    def lacks_parts(self) -> bool:
        return bool(self.arguments) and MODELS[self.arguments["waveform_approximant"]].whole

    @property
    def correction(self) -> Correction:
        own = self.calibration.correction if self.calibration else Correction()
        return extra_correction(self.terms) + own if self.terms else own

    def before_normals(
        self, stock: Sequence[Parts], rows: Sequence[Mapping[str, Any]], size: float = 1.0
    ) -> list[Parts]:
        """The waveforms with `size` times any learned mean, and the extra terms at the sizes in `rows`.

        The calibration's factor follows.
        """
        learned, extra = (
            self.calibration and self.calibration.correction.learned,
            extra_correction(self.terms),
        )
        batch = learned(stock, size) if learned else list(stock)
        if not self.terms:
            return batch
        return [parts.times(extra.at(parts.binary, row)) for parts, row in zip(batch, rows, strict=True)]

    def derived(self, samples: Mapping[str, Any], seed: int) -> dict[str, np.ndarray]:
        """The columns that the extra terms and the calibration add to a posterior."""
        columns: dict[str, np.ndarray] = {}
        for argument, value in self.terms.items():
            columns |= EXTRA_TERMS[argument].derived(samples, value)
        return columns | (self.calibration.derived(samples, seed) if self.calibration else {})


def check_dominant(calibration: Calibration | None) -> None:
    """Refuse a calibration of all modes, for an analysis of the aligned (2,2) mode alone."""
    if calibration and calibration.all_modes:
        raise InputError(
            f"the calibration is of {calibration.approximant}, but this analysis has only aligned spins "
            f"and the (2,2) mode. Name {calibration.base.name}'s, or set all_modes."
        )
