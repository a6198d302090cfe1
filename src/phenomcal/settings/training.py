"""Settings that make one calibration."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phenomcal.errors import InputError
from phenomcal.settings.references import MAX_WAVEFORMS, Coverage, Waveforms
from phenomcal.settings.section import Count, File, Increasing, Positive, Section, Spin, any_case
from phenomcal.settings.shipped import CalibrationFile
from phenomcal.waveform.binary import Binary

SIGMA_MM_RANGE = (1e-5, 1e-2)
LARGEST_SAMPLED_SIGMA_MM = 1e-3
"""Above this σ_MM the posterior can give up the top of the band, and spreads to the flat prior's edge."""
MOST_DRAWS = 200_000_000
"""The limit on flowMC's draws. This many take over 50 GB."""

SigmaMM = Annotated[float, Field(ge=SIGMA_MM_RANGE[0], le=SIGMA_MM_RANGE[1])]
MassRatio = Annotated[float, Field(ge=1)]
RatioRange = Annotated[tuple[MassRatio, MassRatio], Increasing]
SpinRange = Annotated[tuple[Spin, Spin], Increasing]
_METHODS = ("auto", "flowMC", "gauss-newton")
Time = Annotated[Literal["marginalized", "fixed"], any_case("marginalized", "fixed")]


def training_snr(sigma_mm: float, dimension: int) -> float:
    """Total SNR at which the mismatch has standard deviation `sigma_mm` (Eq. 3.11)."""
    return math.sqrt((dimension - 1) / (math.sqrt(2) * sigma_mm))


class Box(Section):
    q: RatioRange = (1.0, 7.95)
    chi: SpinRange = (-0.79, 0.79)

    @classmethod
    def around(cls, binaries: Sequence[Binary]) -> Self:
        ratios, spins = {binary.q for binary in binaries}, {chi for binary in binaries for chi in binary[1:]}
        if min(len(ratios), len(spins)) < 2:
            raise InputError("The training binaries inside the box should differ in mass ratio and in spin.")
        return cls(q=(min(ratios), max(ratios)), chi=(min(spins), max(spins)))

    def within(self, covered: Coverage) -> "Box":
        """The part of the box that a reference covers."""
        (q, chi), (low, high) = covered, self.chi
        return Box(q=(self.q[0], min(self.q[1], q)), chi=(max(low, -chi), min(high, chi)))

    def holds(self, binary: Binary) -> bool:
        """Whether the box holds a binary, up to rounding. Its heavier body must be first."""
        limits = zip(binary, (self.q, self.chi, self.chi), strict=True)
        return all(low - 1e-6 <= value <= high + 1e-6 for value, (low, high) in limits)


class TrainingSet(Section):
    grid: Annotated[int, Field(ge=2, le=14)] = 4
    rounds: Annotated[int, Field(ge=0, le=100)] = 3
    per_round: Count = 10
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None
    file: File | None = None


class Training(Section):
    method: Annotated[Literal["auto", "flowMC", "gauss-newton"], any_case(*_METHODS)] = "auto"
    basis: Annotated[Literal["paper", "extended"], any_case("paper", "extended")] = "paper"
    time: Time = "marginalized"
    total_masses: Annotated[tuple[Positive, ...], Field(max_length=20)] = ()
    """The masses to train at, in place of `waveforms.total_mass`. None may be below that."""


class FlowMC(Section):
    device: Annotated[Literal["cpu", "gpu"], any_case("cpu", "gpu")] = "cpu"
    chains: Annotated[int, Field(ge=4, le=10_000)] = 32
    local_steps: Annotated[int, Field(ge=4, le=10_000)] = 40
    global_steps: Annotated[int, Field(ge=4, le=10_000)] = 60
    segments: Count = 3
    learning_loops: Count = 3
    production_loops: Count = 20

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        loops = self.segments * self.learning_loops + self.production_loops
        if (draws := self.chains * loops * (self.local_steps + self.global_steps)) > MOST_DRAWS:
            raise ValueError(f"chains × loops × steps is {draws:,}, beyond the limit of {MOST_DRAWS:,}")
        return self


class Validation(Section):
    binaries: Annotated[int, Field(ge=4, le=MAX_WAVEFORMS)] = 256
    draws: Annotated[int, Field(ge=10, le=20_000)] = 1000
    simulations: File | None = None


class Recipe(Section):
    """Everything that a named calibration may override."""

    sigma_mm: SigmaMM = 1e-4
    calibration_file: CalibrationFile | None = None
    waveforms: Waveforms = Waveforms()
    box: Box = Box()
    training_set: TrainingSet = TrainingSet()
    training: Training = Training()
    flowmc: FlowMC = FlowMC()
    validation: Validation = Validation()

    def with_method_chosen(self) -> Self:
        if self.training.method != "auto":
            return self
        method = "flowMC" if self.sigma_mm <= LARGEST_SAMPLED_SIGMA_MM else "gauss-newton"
        return self.model_copy(update={"training": self.training.model_copy(update={"method": method})})
