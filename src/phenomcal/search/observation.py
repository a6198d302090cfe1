"""From strain to the data of one analysis: the signal sets the segment, the band and the masses."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from phenomcal.errors import InputError
from phenomcal.inputs.quality import flag_notes
from phenomcal.inputs.record import Data, Fiducial, band_frequencies
from phenomcal.inputs.recording import AFTER_MERGER, Recording
from phenomcal.inputs.strain import Strain
from phenomcal.inputs.whitening import ROLL_OFF
from phenomcal.reference.conditioning import chirp_seconds, frequency_before
from phenomcal.search.consistency import TRIGGER_MISFIT, Failure, failures
from phenomcal.search.finding import NoSignalError, find_signal, loudest_asked_for
from phenomcal.search.matched_filter import MatchedFilter, Trigger
from phenomcal.settings.events import LONGEST_SEGMENT, Event
from phenomcal.waveform.base import REFERENCE_FREQUENCY, SIGNAL_END, Base
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.models import ALL_MODES

__all__ = ["NoSignalError", "Observation", "chirp_range", "observe", "searched"]

CHIRP_WINDOW = 0.04
"""The prior on 𝓜^(−5/3) reaches this over the SNR either side of the trigger: about ten deviations."""
MOST_LOST = 0.25
"""The SNR² that the band and the segment may cut from one posterior sample in twenty."""


class Extent(NamedTuple):
    """A segment, in GPS seconds, and a band, in Hz."""

    start: float
    duration: int
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Observation(Data):
    """A real event's data, and what the search found in them."""

    base: Base
    settings: Event
    trigger: Trigger
    notes: tuple[str, ...] = ()
    all_modes: bool = False
    """Whether the model is the base's relative with higher modes and precession."""
    failures: tuple[Failure, ...] = ()
    """The checks that the search's trigger fails."""
    cutter: "Cutter | None" = None
    """The object that can cut a longer segment or a wider band. A simulated signal has none."""

    @property
    def by_parts(self) -> bool:
        """Whether the engine for all modes is needed. The aligned one takes no prior file or envelope."""
        return bool(self.all_modes or self.settings.prior or self.settings.envelope)

    @property
    def waveform_arguments(self) -> dict[str, Any]:
        """bilby's arguments for that engine, without LAL's multibanding, which errs more than we allow."""
        if not self.all_modes:
            aligned = {"waveform_approximant": self.base.name, "reference_frequency": REFERENCE_FREQUENCY}
            return aligned if self.by_parts else {}
        reference = self.settings.reference_frequency
        arguments = {"waveform_approximant": ALL_MODES.name, "reference_frequency": reference}
        arguments |= {"minimum_frequency": min(reference, float(self.frequencies[0]))}
        return {**arguments, **ALL_MODES.exact, **ALL_MODES.precessions[self.settings.precession]}

    @cached_property
    def fiducial(self) -> Fiducial:
        """The trigger's waveform. Its time is the arrival at the loudest detector."""
        _, binary, snrs, times = found = self.trigger
        face_on = self.base.face_on_strain(self.frequencies, binary, found.total_mass, 1.0)
        factors = snrs / np.sqrt((abs(face_on) ** 2 / self.psd).sum(axis=1))
        time = self.start_time + times[abs(snrs).argmax()]
        return Fiducial(binary, found.total_mass, time, found.snr, face_on, factors, np.zeros(len(snrs)))

    @property
    def arrivals(self) -> np.ndarray:
        """Seconds from the `fiducial` time to the trigger's arrival at each detector."""
        return self.trigger.times - (self.fiducial.time - self.start_time)

    def holding(self, posterior: pd.DataFrame) -> "Observation":
        """Return these data, or a longer and wider cut if that holds noticeably more of the signals' SNR."""
        if self.cutter is None:
            return self
        rows = posterior[:60]
        binaries = list(map(Binary, 1 / rows["mass_ratio"], rows["chi_1"], rows["chi_2"]))
        masses = rows["chirp_mass"].to_numpy() / [binary.chirp_mass(1.0) for binary in binaries]
        lightest = min(chirp_range(self.trigger, self.settings)[0], 0.95 * posterior["chirp_mass"].min())
        limits = lightest, min(0.9 * masses.min(), self.trigger.total_mass)
        own = Extent(self.start_time, round(self.duration), *self.frequencies[[0, -1]])
        wider = self.cutter.extent(*limits)
        gained = [self.cutter.gained(own, wider, *each) for each in zip(binaries, masses, strict=True)]
        if np.quantile(gained, 0.95) * self.trigger.snr**2 <= MOST_LOST:
            return self
        return self.cutter.cut(self.trigger, *limits)


def chirp_range(trigger: Trigger, settings: Event, factor: float = 1.0) -> tuple[float, float]:
    centre = trigger.chirp_mass ** (-5 / 3)
    reach = factor * max(CHIRP_WINDOW / trigger.snr, 0.03 * centre)
    low, high = np.clip(np.maximum([centre + reach, centre - reach], 1e-12) ** -0.6, *settings.chirp_mass)
    return float(low), float(high)


@dataclass(frozen=True, eq=False)
class Cutter:
    """Cuts an `Observation` of one signal out of a recording."""

    recording: Recording
    time: float
    base: Base
    settings: Event
    all_modes: bool
    notes: tuple[str, ...]
    failures: tuple[Failure, ...]

    @property
    def _reach(self) -> float:
        return ALL_MODES.reach if self.all_modes else 1.0

    @property
    def _longest(self) -> float:
        """The seconds before the merger that the longest segment can hold."""
        return (self.settings.duration or LONGEST_SEGMENT) - AFTER_MERGER - ROLL_OFF

    @property
    def _room(self) -> float:
        """The seconds before the merger that the recording, and the longest segment, can hold."""
        return min(self.time - self.recording.earliest - ROLL_OFF, self._longest)

    def extent(self, chirp_mass: float, total_mass: float) -> Extent:
        """Return a segment long enough for this chirp mass and a band high enough for this total mass.

        Both stay within the recording.
        """
        (low, high), room = self.recording.band, self._room
        low = max(low, frequency_before(chirp_mass, room))
        before = min(chirp_seconds(chirp_mass, low / self._reach), room)
        needed = min(max(math.ceil(before + ROLL_OFF + AFTER_MERGER), 2), LONGEST_SEGMENT)
        duration = self.settings.duration or needed
        start = max(self.time + AFTER_MERGER - duration, self.recording.earliest)
        high = min(high, self._reach * SIGNAL_END / (total_mass * SOLAR_MASS_SECONDS))
        return Extent(start, duration, low, max(high, 1.2 * low))

    @cached_property
    def _sensitivity(self) -> tuple[np.ndarray, np.ndarray]:
        """Every hertz of the band, and the detectors' summed inverse noise power there."""
        frequencies = band_frequencies(self.recording.band, 1)
        each = [np.interp(frequencies, *whitened.curve) ** 2 for whitened in self.recording.whitened]
        return frequencies, np.sum(each, axis=0)

    def gained(self, old: Extent, new: Extent, binary: Binary, total_mass: float) -> float:
        """The share of such a binary's SNR² that `new` holds, less the share that `old` does."""
        (frequencies, weights), chirp_mass = self._sensitivity, binary.chirp_mass(total_mass)
        power = abs(self.base.face_on_strain(frequencies, binary, total_mass, 1.0)) ** 2 * weights
        power *= frequencies >= frequency_before(chirp_mass, self._room)

        def held(extent: Extent) -> float:
            low = max(extent.low, frequency_before(chirp_mass, self.time - extent.start - ROLL_OFF))
            return power[(low - 1 <= frequencies) & (frequencies <= extent.high)].sum()

        return float((held(new) - held(old)) / (power.sum() + 1e-300))

    def check_unbroken(self, chirp_mass: float) -> None:
        """Refuse a signal of this chirp mass that begins before a gap, or a segment that has no data."""
        latest, needed = self.recording.last_to_start, chirp_seconds(chirp_mass, self.recording.band[0])
        if self.settings.duration and self._room < self._longest:
            longest = math.floor(self.time + AFTER_MERGER - self.recording.earliest)
            raise InputError(
                f"{latest.path}: its unbroken data start at GPS {latest.start:.2f}, too late for a "
                f"duration of {self.settings.duration} s. Give longer files, or at most {longest} s."
            )
        if latest.after_gap and self._room < min(needed, self._longest):
            raise InputError(
                f"{latest.path}: it has a gap or NaNs at GPS {latest.start:.2f}, inside the "
                f"{needed:.0f} s that this signal needs. Leave {latest.detector} out with --detectors, "
                f"or start the band at {math.ceil(frequency_before(chirp_mass, self._room))} Hz."
            )

    def _notes(self, recording: Recording, extent: Extent) -> Iterator[str]:
        yield from (*self.notes, *recording.notes)
        for strain in recording.strains:
            yield from flag_notes(strain.detector, strain.flags, extent.start, extent.start + extent.duration)
        for detector, low, high in self.settings.gates:
            yield f"{detector}'s data are gated from GPS {low:.3f} to {high:.3f}."
        if len(recording.strains) == 1:
            yield "With one detector, a glitch that looks like a signal cannot be told from one."
        if (low := extent.low) > recording.band[0]:
            room = self._room
            yield f"The band starts at {low:.3g} Hz, because only {room:.3g} s of the signal can be had."

    def _remaining_failures(self, data: Data, signals: np.ndarray) -> tuple[Failure, ...]:
        """Return the search's failures, less those that a better fit mends if the refined trigger passes."""
        if self.failures and not failures(data, signals, self.time, TRIGGER_MISFIT):
            return tuple(each for each in self.failures if not each.on_signal)
        return self.failures

    def _aligned_elsewhere(self, recording: Recording, extent: Extent, trigger: Trigger) -> float:
        """The most SNR² that an aligned template finds in a recording that lacks the detector in doubt.

        A glitch there may have drawn the network's `trigger` away from the signal, so the search is repeated.
        """
        data = recording.segment(extent.start, extent.duration, (extent.low, extent.high))
        search = MatchedFilter.of(data, self.base, self.settings, self.time)
        own = loudest_asked_for(recording, self.time, self.base, self.settings)
        starts = trigger, own.lengthened(recording, LONGEST_SEGMENT).trigger
        return max(search.refined(each, 200).snr for each in starts) ** 2

    def cut(self, found: Trigger, chirp_mass: float, total_mass: float) -> Observation:
        """Return the observation over the `extent` of these masses, with the trigger refined on it."""
        start, duration, low, high = extent = self.extent(chirp_mass, total_mass)
        recording, time = self.recording, self.time
        if recording.last_to_start.start + 64 < start < time - 2:
            # A long file can spare the whole signal.
            recording = Recording.of(recording.strains, self.settings, (start, time + AFTER_MERGER))
        data = recording.segment(start, duration, (low, high))
        search = MatchedFilter.of(data, self.base, self.settings, time)
        trigger = search.refined(found, 200)
        failed = self._remaining_failures(data, search.signals(trigger))
        doubted = {each.detector for each in failed if each.on_signal and len(data.detectors) > 1}
        elsewhere = {
            name: self._aligned_elsewhere(recording.without(name), extent, trigger) for name in doubted
        }
        return Observation(
            **vars(data),
            base=self.base,
            settings=self.settings,
            trigger=trigger,
            notes=tuple(self._notes(recording, extent)),
            all_modes=self.all_modes,
            failures=tuple(
                each._replace(aligned_elsewhere=elsewhere.get(each.detector, np.inf)) for each in failed
            ),
            cutter=self,
        )


def searched(strains: Sequence[Strain], time: float, settings: Event) -> Recording:
    """Return the recording to search. Its noise curves avoid the last seconds of a signal at this time."""
    return Recording.of(strains, settings, (time - 2, time + AFTER_MERGER))


def observe(
    strains: Sequence[Strain], time: float, base: Base, settings: Event, all_modes: bool = False
) -> Observation:
    """Find the signal, and return its data. With `all_modes`, they reach further, to hold the (3,3) mode."""
    if not all_modes and (keys := settings.model_dump(include={"precession", "reference_frequency"})):
        raise InputError(
            f"{' and '.join(keys)} would do nothing, since {base.name} has aligned spins. "
            f"Set the calibration to {ALL_MODES.calibration}."
        )
    recording, notes = searched(strains, time, settings), []
    found, failed = find_signal(recording, time, base, settings)
    if not found.in_time:
        notes.append(
            f"The signal is at GPS {found.time:.2f}, {found.time - time:+.2f} s from the given time."
        )
        time = found.time
        recording = searched(strains, time, settings)
    trigger = found.lengthened(recording, LONGEST_SEGMENT).trigger
    cutter = Cutter(recording, time, base, settings, all_modes, tuple(notes), tuple(failed))
    cutter.check_unbroken(lightest := chirp_range(trigger, settings)[0])
    return cutter.cut(trigger, lightest, trigger.total_mass)
