"""Settings for the calibration of the whole signal."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from phenomcal.settings.references import COVERAGE, MAX_WAVEFORMS, Reference
from phenomcal.settings.section import File, Section
from phenomcal.settings.training import Box, RatioRange, SpinRange

LOWEST_CALIBRATED_MF = 0.0015
"""20 Hz at 15 solar masses."""


class WholeBox(Box):
    q: RatioRange = (1.0, 16.0)
    chi: SpinRange = (-0.99, 0.99)


class WholeSignalRecipe(Section):
    teacher: Reference = "SEOBNRv5HM"
    box: WholeBox = WholeBox()
    """As far as the teacher reaches."""
    binaries: Annotated[int, Field(ge=24, le=MAX_WAVEFORMS)] = 1200
    held_out: Annotated[int, Field(ge=4, le=MAX_WAVEFORMS)] = 150
    training_file: File | None = None
    """A catalogue in place of the binaries spread over the box."""
    simulations: File | None = None
    """None stands for config/simulations.csv."""
    simulations_from_mf: Annotated[float, Field(ge=LOWEST_CALIBRATED_MF, le=0.012)] = 0.0046
    recoveries: Annotated[int, Field(ge=0, le=100)] = 2

    @property
    def covered(self) -> Box:
        (q, chi), box = COVERAGE[self.teacher], self.box
        return Box(q=(box.q[0], min(box.q[1], q)), chi=(max(box.chi[0], -chi), min(box.chi[1], chi)))

    @model_validator(mode="after")
    def _teachable(self) -> Self:
        q, chi = COVERAGE[self.teacher]
        if self.box.q[0] >= q or self.box.chi[0] >= chi or self.box.chi[1] <= -chi:
            raise ValueError(f"box lies beyond {self.teacher}, which covers q to {q:g} and spins to ±{chi:g}")
        if self.teacher == "NR" and not self.training_file:
            raise ValueError("teacher is NR, so training_file should name a catalogue of simulations")
        return self
