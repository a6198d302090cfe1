"""Settings for the calibration of the whole signal."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from phenomcal.migrations import only_if_set
from phenomcal.settings.mean import Mean
from phenomcal.settings.references import COVERAGE, MAX_WAVEFORMS, REFERENCES, PrecessingReference, Reference
from phenomcal.settings.section import File, Increasing, Section
from phenomcal.settings.shipped import CalibrationFile
from phenomcal.settings.training import Box, RatioRange, SpinRange

LOWEST_CALIBRATED_MF = 0.0015
"""20 Hz at 15 solar masses."""


class WholeBox(Box):
    q: RatioRange = (1.0, 16.0)
    chi: SpinRange = (-0.99, 0.99)


class ModeBox(WholeBox):
    q: RatioRange = (1.0, 12.0)


TotalMass = Annotated[float, Field(ge=10, le=400)]


class Modes(Section):
    """How to train the errors of the higher modes and of precession."""

    teacher: PrecessingReference | None = None
    """None stands for the precessing version of the (2,2) mode's teacher, if there is one."""
    box: ModeBox = ModeBox()
    total_masses: Annotated[tuple[TotalMass, TotalMass], Increasing] = (15.0, 300.0)
    aligned: Annotated[int, Field(ge=20, le=MAX_WAVEFORMS)] = 150
    precessing: Annotated[int, Field(ge=20, le=MAX_WAVEFORMS)] = 300
    held_out: Annotated[int, Field(ge=1, le=MAX_WAVEFORMS)] = 30
    """The number of test binaries, for each kind of spins and each total mass."""
    training_file: File | None = None
    """A catalogue of simulations, in place of the teachers."""
    dominant: CalibrationFile | None = None
    """The (2,2) mode's calibration. None stands for the one that is built beside it."""


class WholeSignalRecipe(Section):
    teacher: Reference = "SEOBNRv5HM"
    box: WholeBox = WholeBox()
    """The binaries to calibrate. Only the part that the teacher covers is used."""
    binaries: Annotated[int, Field(ge=24, le=MAX_WAVEFORMS)] = 1200
    held_out: Annotated[int, Field(ge=4, le=MAX_WAVEFORMS)] = 150
    training_file: File | None = None
    """A catalogue in place of the binaries spread over the box."""
    simulations: File | None = None
    """None stands for config/simulations.csv."""
    simulations_from_mf: Annotated[float, Field(ge=LOWEST_CALIBRATED_MF, le=0.012)] = 0.0046
    recoveries: Annotated[int, Field(ge=0, le=100)] = 2
    modes: Modes = Modes()
    mean: Mean = only_if_set(Mean())

    @property
    def covered(self) -> Box:
        return self.box.within(COVERAGE[self.teacher])

    @property
    def mode_teachers(self) -> tuple[str, ...]:
        """The teachers of the higher modes and of precession. Empty if all modes are not calibrated."""
        if self.modes.training_file:
            return "NR", "NR"
        dominant = REFERENCES[self.teacher]
        if not (precessing := self.modes.teacher or dominant.precessing_version):
            return ()
        return self.teacher if "higher_modes" in dominant.teaches else precessing, precessing

    @property
    def mean_teachers(self) -> tuple[str, ...]:
        """The learned mean's first teacher, and any surrogate. Empty if no mean is built."""
        able = [name for name in self.mode_teachers[1:] if "mean" in REFERENCES[name].teaches]
        first = self.mean.teacher or next(iter(able), None)
        has_error_bar = self.mode_teachers or self.mean.error_bar
        return (first, *self.mean.surrogates) if self.mean.build and first and has_error_bar else ()

    @model_validator(mode="after")
    def _teacher_is_usable(self) -> Self:
        q, chi = COVERAGE[self.teacher]
        if self.box.q[0] >= q or self.box.chi[0] >= chi or self.box.chi[1] <= -chi:
            raise ValueError(f"box lies beyond {self.teacher}, which covers q to {q:g} and spins to ±{chi:g}")
        if self.teacher == "NR" and not self.training_file:
            raise ValueError("teacher is NR, so training_file should name a catalogue of simulations")
        return self
