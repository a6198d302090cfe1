"""The table of reference models, and how their waveforms are conditioned."""

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, NamedTuple, Self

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


class ReferenceModel(NamedTuple):
    program: Literal["lal", "pyseobnr", "gwsurrogate", "files"]
    """What computes the model. `reference/generation.py` has a loader for each but the user's files."""
    coverage: Coverage
    teaches: tuple[str, ...]
    """Some of "dominant_mode", "higher_modes", "precession", "mean" and "final_mean"."""
    stand_in: bool = True
    """Whether the model is only tuned to numerical relativity, so that results should say so."""
    precessing_version: str | None = None
    """The model of the same family that teaches precession by default."""
    lal_name: str | None = None
    """LAL's name for the approximant, if that differs."""
    needs_mode_array: bool = False
    """Whether LAL adds higher modes unless it is asked for the (2,2) mode alone."""


_ALIGNED, _PRECESSING = ("dominant_mode", "higher_modes"), ("higher_modes", "precession")
REFERENCES = {
    "SEOBNRv4": ReferenceModel("lal", Coverage(18, 0.95), ("dominant_mode",), lal_name="SEOBNRv4_opt"),
    "TEOBResumS": ReferenceModel("lal", Coverage(18, 0.95), ("dominant_mode",), needs_mode_array=True),
    "SEOBNRv5HM": ReferenceModel("pyseobnr", Coverage(20, 0.998), _ALIGNED, precessing_version="SEOBNRv5PHM"),
    "NRHybSur3dq8": ReferenceModel("gwsurrogate", Coverage(8, 0.8), _ALIGNED, stand_in=False),
    "SEOBNRv5PHM": ReferenceModel("pyseobnr", Coverage(20, 0.99), (*_PRECESSING, "mean")),
    "SEOBNRv4PHM": ReferenceModel("lal", Coverage(20, 0.99), _PRECESSING),
    "IMRPhenomTPHM": ReferenceModel("lal", Coverage(20, 0.99), (*_PRECESSING, "mean")),
    "NRSur7dq2": ReferenceModel("lal", Coverage(2, 0.8), ("final_mean",), stand_in=False),
    "NRSur7dq4": ReferenceModel("lal", Coverage(4, 0.8), ("final_mean",), stand_in=False),
    "NR": ReferenceModel("files", Coverage(20, 0.999), ("dominant_mode",), stand_in=False),
}
"""Every model that can teach or test a calibration. A new one of LAL's needs only a row here."""
WITNESS = "IMRPhenomTPHM"
"""The model that tests the calibration of all modes and, by default, teaches it nothing."""

COVERAGE = {name: row.coverage for name, row in REFERENCES.items() if "dominant_mode" in row.teaches}
"""The coverage of each reference for the (2,2) mode."""
_PRECESSION_TEACHERS = tuple(name for name, row in REFERENCES.items() if "precession" in row.teaches)
_MEAN_TEACHERS = tuple(name for name, row in REFERENCES.items() if "mean" in row.teaches)
if TYPE_CHECKING:
    Reference = str
    MeanReference = str
    PrecessingReference = str
else:
    MeanReference = Annotated[Literal[_MEAN_TEACHERS], any_case(*_MEAN_TEACHERS)]
    Reference = Annotated[Literal[tuple(COVERAGE)], any_case(*COVERAGE)]
    PrecessingReference = Annotated[Literal[_PRECESSION_TEACHERS], any_case(*_PRECESSION_TEACHERS)]


def inspiral_end_frequency(total_mass: float) -> float:
    """Return the frequency in Hz at which the inspiral ends, Mf = 0.018."""
    return INSPIRAL_END / (total_mass * SOLAR_MASS_SECONDS)


def check_band(total_mass: float, minimum_frequency: float, latest_start: float = 0.8 * INSPIRAL_END) -> None:
    """Refuse a band that starts too low to generate, or too high to hold any inspiral."""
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
    """How the inspiral of a (2,2) mode becomes a spectrum. Units are solar masses, Hz and seconds."""

    total_mass: Annotated[float, Field(ge=1, le=500)] = 10.0
    minimum_frequency: Positive = 30.0
    padding: Annotated[float, Field(gt=0, le=64)] = 2.0
    taper: Positive = 0.4

    highest_mf: ClassVar[float] = INSPIRAL_END
    latest_start: ClassVar[float] = 0.8 * INSPIRAL_END
    longest_step: ClassVar[float] = 2.5
    """The longest time step, in M. SEOBNRv4 refuses a step that does not resolve its fastest ringdown."""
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
    """`Waveforms` through ringdown. Its limits are stricter, because the errors of interest are smaller."""

    highest_mf = 0.19
    latest_start = 0.04
    longest_step = 1.25
    clearance = 2.5 * math.sqrt(2 * math.pi)  # 2.5 Fresnel widths, √(df/dt)


class Surrogate(Section):
    """Where NRHybSur3dq8's data file is: a copy that the user has, or the folder to download it to."""

    file: Annotated[File, NoBraces] | None = None
    cache: Folder = CACHE
