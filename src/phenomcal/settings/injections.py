"""Settings for one simulated signal and the priors under which it is recovered. Names are bilby's."""

import cmath
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, StringConstraints, model_validator

from phenomcal.migrations import only_if_set
from phenomcal.settings.ppe import Order, without_order
from phenomcal.settings.references import (
    COVERAGE,
    Waveforms,
    WholeWaveforms,
    check_band,
    inspiral_end_frequency,
)
from phenomcal.settings.section import File, Increasing, Name, Positive, Section, Spin, any_case
from phenomcal.settings.shipped import BASE_NAMES, BaseName
from phenomcal.waveform.base import SIGNAL_END
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary, Tilted
from phenomcal.waveform.models import ALL_MODES, ANCHOR, PAPER_BASE

_MODELS = (PAPER_BASE.name, ANCHOR.name, ALL_MODES.name)
SOURCES = ("reference", "calibration", *_MODELS, *COVERAGE)
if TYPE_CHECKING:
    Source = str
else:
    Source = Annotated[Literal[SOURCES], any_case(*SOURCES)]

HIGHEST_DEFAULT_FREQUENCY = 2000.0
SIMULATED_BAND = (20.0, 511.0)
"""The band in Hz that a simulation with all its modes can fill."""

Angle = Annotated[Literal["ra", "dec", "theta_jn", "psi"], any_case("ra", "dec", "theta_jn", "psi")]
Detector = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True)]
SNR = Annotated[float, Field(ge=15, le=3000)]
Size = Annotated[float, Field(ge=1e-3, le=100_000)]
Range = Annotated[tuple[Size, Size], Increasing]
InverseMassRatio = Annotated[float, Field(ge=0.02, le=1)]
Beta = Annotated[float, Field(ge=-1e9, le=1e9)]
InPlane = Annotated[float, Field(ge=0, le=0.999)]
Turn = Annotated[float, Field(ge=0, le=2 * math.pi)]
SigmaShift = Annotated[float, Field(ge=-1e9, le=1e9)]


class NoiseCurve(Section):
    """A detector's noise: a file of either kind, or one that bilby ships. Neither means bilby's default."""

    asd: str | None = None
    psd: str | None = None
    column: Annotated[int, Field(ge=2, le=1000)] | None = only_if_set(None)
    """The column to read in a file of several curves. Every column counts, from 1, a row index too."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.asd and self.psd:
            raise ValueError("should give asd or psd, not both")
        if self.column and not (self.asd or self.psd):
            raise ValueError("column needs a file, as asd or psd")
        return self


def _each_once(curves: dict[str, NoiseCurve]) -> dict[str, NoiseCurve]:
    if len({name.upper() for name in curves}) < len(curves):
        raise ValueError("should name each detector once, in whatever letter case")
    return curves


NoiseCurves = Annotated[dict[str, NoiseCurve], AfterValidator(_each_once)]


class Priors(Section):
    chirp_mass: Range | None = None
    """None stands for the paper's range, scaled with the injected chirp mass."""
    mass_ratio: Annotated[tuple[InverseMassRatio, InverseMassRatio], Increasing] = (0.05, 1.0)
    chi: Annotated[tuple[Spin, Spin], Increasing] = (-0.999, 0.999)
    luminosity_distance: Range = (5.0, 1200.0)
    time_window: Annotated[float, Field(ge=0.02, le=2)] = 0.2
    fixed: tuple[Angle, ...] = ()
    ppe_beta: Annotated[tuple[Beta, Beta], Increasing] | None = only_if_set(None)
    """None stands for a range that holds the posterior."""


class Injection(Section):
    source: Source = "reference"
    simulation: File | None = only_if_set(None)
    """The signal's file, in place of `source`."""
    base: BaseName | None = only_if_set(None)
    """The model of a whole-signal analysis. None stands for the paper's: IMRPhenomD's inspiral."""
    all_modes: bool = only_if_set(False)
    """Whether the signal and the recovery have higher modes and tilted spins, as IMRPhenomXPHM does."""
    calibration: Name = "main"
    sigma_shifts: tuple[SigmaShift, SigmaShift, SigmaShift] | None = only_if_set(None)
    """Added to IMRPhenomD's σ2, σ3 and σ4 in the signal."""
    ppe_order: Order | None = only_if_set(None)
    """The PN order at which recoveries test GR."""
    ppe_beta: Beta = only_if_set(0.0)
    """The size of the violation of GR in the signal itself."""
    random: bool = False
    """Draw the binary, its distance and its angles from the priors, in place of the values below."""
    total_mass: Annotated[float, Field(ge=2, le=300)] = 20.0
    q: Annotated[float, Field(ge=1, le=50)] = 2.3
    chi_1: Spin = -0.6
    chi_2: Spin = -0.6
    chi_1_in_plane: InPlane = only_if_set(0.0)
    chi_2_in_plane: InPlane = only_if_set(0.0)
    phi_12: Turn = only_if_set(0.0)
    phi_jl: Turn = only_if_set(0.0)
    snr: SNR = 212.0
    luminosity_distance: Positive | None = None
    """In Mpc. If it is given, `snr` is ignored."""
    ra: Turn = 1.375
    dec: Annotated[float, Field(ge=-math.pi / 2, le=math.pi / 2)] = -1.2108
    theta_jn: Annotated[float, Field(ge=0, le=math.pi)] = 0.6
    psi: Annotated[float, Field(ge=0, le=math.pi)] = 2.659
    phase: Turn = 0.0
    geocent_time: Annotated[float, Field(gt=0, le=2.1e9)] = 1126259642.413
    noise: Annotated[Literal["zero", "gaussian"], any_case("zero", "gaussian")] = "zero"
    minimum_frequency: Positive = 20.0
    maximum_frequency: Positive | None = None
    """None stands for the end of the injected inspiral or, with a `base`, of the ringdown."""
    detectors: Annotated[tuple[Detector, ...], Field(min_length=1)] = ("H1", "L1", "V1")
    priors: Priors = Priors()

    @property
    def binary(self) -> Binary:
        return Binary(self.q, self.chi_1, self.chi_2)

    @property
    def tilted(self) -> Tilted:
        return Tilted(*self.binary, (self.chi_1_in_plane, cmath.rect(self.chi_2_in_plane, self.phi_12)))

    @property
    def conditioning(self) -> Waveforms:
        kind = WholeWaveforms if self.base else Waveforms
        return kind(total_mass=self.total_mass, minimum_frequency=self.minimum_frequency)

    def _end_frequency(self, total_mass: float) -> float:
        if not self.base:
            return inspiral_end_frequency(total_mass)
        end = SIGNAL_END / (total_mass * SOLAR_MASS_SECONDS)
        if not self.all_modes:
            return end
        return min(ALL_MODES.reach * end, SIMULATED_BAND[1] if self.simulation else math.inf)

    @property
    def band(self) -> tuple[float, float]:
        end = min(self._end_frequency(self.total_mass), HIGHEST_DEFAULT_FREQUENCY if self.base else math.inf)
        return self.minimum_frequency, self.maximum_frequency or end

    @property
    def chirp_mass_range(self) -> tuple[float, float]:
        scale = self.binary.chirp_mass(self.total_mass) / Binary(2.3, 0, 0).chirp_mass(20)
        return self.priors.chirp_mass or (6.76 * scale, 8.97 * scale)

    def with_priors(self, **changes: Any) -> Self:
        return self.model_copy(update={"priors": self.priors.model_copy(update=changes)})

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, given: Any) -> Any:
        """A shipped whole-signal calibration and its base model each imply the other.

        IMRPhenomXPHM, as the source or the calibration, implies all modes.
        """
        if not isinstance(given, Mapping):
            return given
        unset, filled = (None, "null", "None"), dict(given)
        words = (str(given.get(key)).strip().lower() for key in ("source", "calibration", "all_modes"))
        if {ALL_MODES.name.lower(), "true"} & set(words):
            filled = {"calibration": ALL_MODES.calibration} | filled | {"all_modes": True}
            if given.get("base") in unset:
                filled["base"] = ALL_MODES.base.name
        if given.get("base") in unset and given.get("calibration") in BASE_NAMES:
            filled["base"] = given["calibration"]
        for name in BASE_NAMES:
            if str(given.get("base")).strip().lower() == name.lower():
                filled.setdefault("calibration", name)
        if given.get("simulation") not in unset and given.get("source", "reference") == "reference":
            filled["source"] = "NR"
        return filled

    @model_validator(mode="after")
    def _suits_its_modes(self) -> Self:
        given = self.model_dump(exclude_defaults=True)
        given |= {f"priors.{key}": value for key, value in given.pop("priors", {}).items()}
        if not self.all_modes:
            if tilted := sorted(given.keys() & {"chi_1_in_plane", "chi_2_in_plane", "phi_12", "phi_jl"}):
                raise ValueError(
                    f"{tilted[0]} needs a model that precesses. Set calibration to {ALL_MODES.calibration}"
                )
            return self
        if self.base != ALL_MODES.base.name:
            raise ValueError(f"with all modes, base should be {ALL_MODES.base.name} or left out")
        if not (self.simulation or self.source in (ALL_MODES.name, "calibration")):
            raise ValueError(
                f"with all modes, give a simulation, or set source to {ALL_MODES.name} or calibration"
            )
        unusable = {"random", "ppe_beta", "priors.fixed", "priors.time_window", "priors.ppe_beta"}
        if refused := sorted(given.keys() & (unusable | ({"phi_jl"} if self.simulation else set()))):
            raise ValueError(f"{refused[0]} cannot be set for this signal with all modes")
        (low, high), spins = self.priors.chi, self.tilted.spins
        if low != -high or max(math.hypot(*spin) for spin in spins) > high:
            raise ValueError("spins are isotropic, so priors.chi should be [-a, a], with a above both sizes")
        if self.simulation and self.minimum_frequency < SIMULATED_BAND[0]:
            raise ValueError(f"a simulation with its modes starts at {SIMULATED_BAND[0]:g} Hz or above")
        return self

    @model_validator(mode="after")
    def _inside_its_priors(self) -> Self:
        if self.simulation and (self.source != "NR" or self.random):
            raise ValueError("simulation is the signal, so it cannot be random or have another source")
        if self.ppe_order is None and (self.ppe_beta or self.priors.ppe_beta):
            raise without_order("ppe_beta")
        if self.sigma_shifts and self.source != PAPER_BASE.name:
            raise ValueError(
                f"sigma_shifts change {PAPER_BASE.name}'s phase. Set source to {PAPER_BASE.name}"
            )
        check_band(
            self.total_mass, self.minimum_frequency, (WholeWaveforms if self.base else Waveforms).latest_start
        )
        heaviest = self.chirp_mass_range[1] / Binary(1 / self.priors.mass_ratio[0], 0, 0).chirp_mass(1.0)
        lowest = self.minimum_frequency / 0.8
        highest = self._end_frequency(heaviest if self.random else self.total_mass)
        if not lowest <= self.band[1] <= highest:
            raise ValueError(
                f"maximum_frequency is {self.band[1]:g}. Allowed: {lowest:.4g} to {highest:.4g} Hz"
                + ("" if self.base else ", or more with a base")
            )
        if len(set(self.detectors)) < len(self.detectors):
            raise ValueError(f"detectors {list(self.detectors)} names one twice")
        priors = self.priors
        for name, value, key, (low, high) in (
            ("chirp mass", self.binary.chirp_mass(self.total_mass), "chirp_mass", self.chirp_mass_range),
            ("mass ratio 1/q", 1 / self.q, "mass_ratio", priors.mass_ratio),
            ("chi_1", self.chi_1, "chi", priors.chi),
            ("chi_2", self.chi_2, "chi", priors.chi),
            (
                "luminosity_distance",
                self.luminosity_distance,
                "luminosity_distance",
                priors.luminosity_distance,
            ),
            ("ppe_beta", self.ppe_beta, "ppe_beta", priors.ppe_beta or (-math.inf, math.inf)),
        ):
            if value is not None and not low <= value <= high:
                raise ValueError(f"{name} {value:.5g} lies outside priors.{key}, {low:.5g} to {high:.5g}")
        return self
