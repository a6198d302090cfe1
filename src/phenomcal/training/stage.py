"""What one stage of a calibration supplies to the trainer and the validator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from phenomcal.calibration.interface import Calibration
from phenomcal.files.atomic import PathLike
from phenomcal.settings.training import Box
from phenomcal.training.assessments import Assessment
from phenomcal.waveform.spectrum import Spectrum
from phenomcal.waveform.view import View

Signal = TypeVar("Signal", Spectrum, View)
Trained = TypeVar("Trained", bound=Calibration)


class TrainingPlan(NamedTuple):
    """Where a stage's training signals came from, and what the stage adds to."""

    teachers: Sequence[str]
    """The models that made the signals. "NR" stands for simulations."""
    box: Box
    from_catalogue: bool = False
    """Whether the user listed the binaries. They need not fill `box`, which then shrinks to fit them."""
    total_masses: tuple[float, float] | None = None
    """The signals' range in solar masses, for a stage whose error depends on the mass."""
    builds_on: Calibration | None = None
    """The calibration of the stage before."""
    networks: Sequence[tuple[Any, int]] = ()
    """For a learned mean: each fitted network's layers, and the number of binaries that taught it."""


class Stage(ABC, Generic[Signal, Trained]):
    """Teachers give the form of an error, and simulations a few scales for it.

    A calibration's provenance keeps each simulation's label and measurement, in `simulations` and
    `measurements`. So its scales can be fitted again without one binary, and with no waveform.
    """

    calibration_type: type[Trained]
    training_file_key: ClassVar[str]
    """The configuration key of the catalogue that replaces the teachers."""
    fewest_binaries: ClassVar[int] = 0
    """The number of simulated binaries that must count towards the scales."""
    printed: ClassVar[tuple[str, str]]
    """The table of `report` that a job prints, and a regular expression for its columns."""
    load: Callable[[Iterable[PathLike]], list[Signal]]
    """The function that reads the stage's signals from their files."""

    def by_simulation(self, signals: Sequence[Signal]) -> list[list[Signal]]:
        """Return the signals of each simulation. By default a simulation has one."""
        return [[signal] for signal in signals]

    @abstractmethod
    def teach(self, signals: Sequence[Signal], plan: TrainingPlan) -> list[Trained]:
        """Return a calibration of each model that the stage serves, from the teachers alone."""

    @abstractmethod
    def counts(self, calibration: Trained, signal: Signal) -> bool:
        """Return whether this simulation counts towards the scales. Any other only tests them."""

    @abstractmethod
    def measure(self, calibration: Trained, simulation: Sequence[Signal]) -> Any:
        """Return what one simulation says of the scales, whatever they now are. The result has a `binary`."""

    @abstractmethod
    def rescale(self, calibration: Trained, measured: Sequence[tuple[str, Any]]) -> Trained:
        """Return the calibration with its scales fitted to these labelled measurements, which it records."""

    @abstractmethod
    def assess_simulation(self, calibration: Trained, signal: Signal) -> Iterable[Assessment]:
        """Compare a simulation with the calibration, once for each version of the stock model."""

    @abstractmethod
    def assess_held_out(self, calibration: Trained, signal: Signal) -> Assessment:
        """Compare the calibration with a model's signal of a binary that was not trained on."""

    @abstractmethod
    def report(self, simulated: Sequence[Assessment], held_out: Sequence[Assessment]) -> dict[str, Any]:
        """Return the validation's outputs by name: tables, and dictionaries to be saved as JSON."""
