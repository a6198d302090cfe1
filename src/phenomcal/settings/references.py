"""Settings for reference waveforms, and what each reference covers."""

import math
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from phenomcal.settings.section import CACHE, File, Folder, NoBraces, Positive, Section, any_case
from phenomcal.waveform.basis import INSPIRAL_END
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS

MAX_WAVEFORMS = 20_000
LOWEST_MF = 3e-4
"""Below this a waveform of mass ratio 8 has more than 1e7 samples."""


class Coverage(NamedTuple):
    """The largest mass ratio and spin magnitude at which a reference may be used."""

    q: float
    chi: float


COVERAGE = {
    "SEOBNRv4": Coverage(18, 0.95),
    "TEOBResumS": Coverage(18, 0.95),
    "SEOBNRv5HM": Coverage(20, 0.998),
    "NRHybSur3dq8": Coverage(8, 0.8),
    "NR": Coverage(20, 0.999),
}
MODE_COVERAGE = {
    **{name: COVERAGE[name] for name in ("SEOBNRv5HM", "NRHybSur3dq8", "NR")},
    **dict.fromkeys(("SEOBNRv5PHM", "SEOBNRv4PHM", "IMRPhenomTPHM"), Coverage(20, 0.99)),
}
"""The same for the references that have higher modes. The last three precess."""
Reference = Annotated[
    Literal["SEOBNRv4", "TEOBResumS", "SEOBNRv5HM", "NRHybSur3dq8", "NR"], any_case(*COVERAGE)
]


def inspiral_end_frequency(total_mass: float) -> float:
    """Mf = 0.018, in Hz."""
    return INSPIRAL_END / (total_mass * SOLAR_MASS_SECONDS)


def check_band(total_mass: float, minimum_frequency: float, latest_start: float = 0.8 * INSPIRAL_END) -> None:
    end = inspiral_end_frequency(total_mass)
    low, high = end * LOWEST_MF / INSPIRAL_END, end * latest_start / INSPIRAL_END
    if not low <= minimum_frequency <= high:
        raise ValueError(
            f"minimum_frequency {minimum_frequency:g} leaves "
            f"{'too long a waveform' if minimum_frequency < low else 'an empty or nearly empty band'}: "
            f"at total mass {total_mass:g} the inspiral ends at {end:.4g} Hz. "
            f"Allowed: {low:.3g} to {high:.3g} Hz"
        )


class Waveforms(Section):
    """How a (2,2) mode becomes a spectrum: solar masses, Hz and seconds."""

    total_mass: Annotated[float, Field(ge=1, le=500)] = 10.0
    minimum_frequency: Positive = 30.0
    padding: Annotated[float, Field(gt=0, le=64)] = 2.0
    taper: Positive = 0.4

    highest_mf: ClassVar[float] = INSPIRAL_END
    latest_start: ClassVar[float] = 0.8 * INSPIRAL_END
    longest_step: ClassVar[float] = 2.5
    """In M. SEOBNRv4 refuses a step that does not resolve its fastest ringdown."""
    clearance: ClassVar[float] = 2.0
    """How far a simulation's band keeps from its ends, in units of √(dω/dt)."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        check_band(self.total_mass, self.minimum_frequency, self.latest_start)
        if self.taper > self.padding:
            raise ValueError(
                f"taper {self.taper:g} would cut the ringdown. Allowed: up to padding, {self.padding:g}"
            )
        return self


class WholeWaveforms(Waveforms):
    """The same through ringdown, where the errors of interest are smaller."""

    highest_mf = 0.19
    latest_start = 0.04
    longest_step = 1.25
    clearance = 2.5 * math.sqrt(2 * math.pi)  # 2.5 Fresnel widths, √(df/dt)


class Surrogate(Section):
    """Where NRHybSur3dq8's data file is: a copy that the user has, or the folder to download it to."""

    file: Annotated[File, NoBraces] | None = None
    cache: Folder = CACHE
