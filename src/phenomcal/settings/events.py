"""One real event or finished run, in the configuration or from `phenomcal event` or `phenomcal reweight`."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from phenomcal.settings.engines import Fast
from phenomcal.settings.injections import InverseMassRatio, NoiseCurve, NoiseCurves
from phenomcal.settings.ppe import Order, without_order
from phenomcal.settings.section import (
    CACHE,
    File,
    Folder,
    Increasing,
    Positive,
    any_case,
    only_if_set,
)
from phenomcal.settings.shipped import CalibrationFile
from phenomcal.settings.strain import DetectorName, StrainChoice, StrainFiles, Time

LIGHTEST, LONGEST_GATE = 2, 4
"""A chirp mass in solar masses, and seconds."""
FALSE_ALARMS = 0.01
ChirpMass = Annotated[float, Field(ge=LIGHTEST, le=500)]
Distance = Annotated[float, Field(ge=0.1, le=50_000)]
Frequency = Annotated[float, Field(ge=5, le=2000)]
MinimumFrequencies = dict[DetectorName, Annotated[float, Field(ge=5, le=200)]]


class Gate(NamedTuple):
    """GPS times between which one detector's data are removed."""

    detector: DetectorName
    start: Time
    end: Time


def _brief(gate: Gate) -> Gate:
    if not 0 < gate.end - gate.start <= LONGEST_GATE:
        raise ValueError(f"should be a detector, a start, and an end at most {LONGEST_GATE} s later")
    return gate


class Event(StrainChoice):
    time: Time | None = None
    """GPS, within a second of the merger."""
    files: StrainFiles = ()
    """With none, the event is downloaded by its name, to `cache`."""
    cache: Folder = CACHE
    calibration: CalibrationFile = Field(default="IMRPhenomXPHM", validate_default=True)
    chirp_mass: Annotated[tuple[ChirpMass, ChirpMass], Increasing] = (4.0, 200.0)
    mass_ratio: Annotated[tuple[InverseMassRatio, InverseMassRatio], Increasing] = (0.0625, 1.0)
    largest_spin: Annotated[float, Field(ge=0.01, le=0.999)] = 0.99
    luminosity_distance: Annotated[tuple[Distance, Distance], Increasing] = (1.0, 15_000.0)
    band: Annotated[tuple[Frequency, Frequency], Increasing] = (20.0, 1000.0)
    minimum_frequency: MinimumFrequencies = only_if_set({})
    """Where a detector's band starts, in place of `band`'s."""
    gates: tuple[Annotated[Gate, AfterValidator(_brief)], ...] = only_if_set(())
    false_alarms: Annotated[float, Field(ge=1e-9, le=1)] = only_if_set(FALSE_ALARMS)
    """The share of searches of Gaussian noise that may find a signal. It sets the threshold."""
    noise_curves: NoiseCurves = {}
    precession: Annotated[Literal["MSA", "SpinTaylor"], any_case("MSA", "SpinTaylor")] = only_if_set("MSA")
    """IMRPhenomXPHM's: LAL's default, or the fourth observing run's."""
    reference_frequency: Annotated[float, Field(ge=5, le=200)] = only_if_set(20.0)
    """At which its spins are given."""
    ppe_order: Order | None = None
    largest_beta: Annotated[float, Field(ge=1e-15, le=1e9)] | None = None
    """None stands for a range that holds the posterior."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 1
    fast: Fast = Fast(particles=1000, samples=6000)

    @model_validator(mode="after")
    def _timed(self) -> Self:
        if self.files and self.time is None:
            raise ValueError("strain files need the event's GPS time")
        if self.largest_beta and self.ppe_order is None:
            raise without_order("largest_beta")
        if self.band[0] > 100 or self.band[1] < 2 * self.band[0]:
            raise ValueError("band should start at 100 Hz or below, and span an octave or more")
        return self

    @property
    def curves(self) -> dict[str, NoiseCurve]:
        """`noise_curves`, under the detectors' own names."""
        return {name.upper(): curve for name, curve in self.noise_curves.items()}

    def with_data(self, time: float, files: Sequence[str]) -> Self:
        """With what was downloaded. A time of the user's wins."""
        return self.model_copy(update={"time": self.time or time, "files": tuple(files)})


class Reweighting(StrainChoice):
    result: File
    """A bilby Result, or a PESummary release file."""
    label: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    files: StrainFiles = ()
    """Strain, or the run's data dump. With none, the event is downloaded by its name, to `cache`."""
    cache: Folder = CACHE
    calibration: CalibrationFile | None = None
    """None stands for the shipped one that suits the run's model."""
    band: Annotated[tuple[Frequency, Positive], Increasing] | None = None
    """None stands for the run's own."""
    minimum_frequency: MinimumFrequencies = only_if_set({})
    """Where a detector's band starts, in place of the run's own."""
    samples: Annotated[int, Field(ge=100, le=1_000_000)] = only_if_set(6000)
    """A larger posterior is thinned to so many."""
    noise_curves: NoiseCurves = {}
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 1

    def with_data(self, _time: float, files: Sequence[str]) -> Self:
        """With what was downloaded."""
        return self.model_copy(update={"files": tuple(files)})


Chosen = TypeVar("Chosen", Event, Reweighting)


def event_or_run(given: object) -> Event | Reweighting:
    """An entry under `events` that names a result is a finished run."""
    if isinstance(given, Event | Reweighting):
        return given
    return (Reweighting if isinstance(given, Mapping) and "result" in given else Event).model_validate(given)
