"""Which signal the user means: the most significant near their time and in their range of masses, or why not.

The search also looks a second either side, and beyond that range, since a loud signal there leaves echoes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import stats

from phenomcal.errors import InputError
from phenomcal.inputs.recording import Recording
from phenomcal.reference.conditioning import chirp_seconds
from phenomcal.search.bank import Bank
from phenomcal.search.consistency import TRIGGER_MISFIT, Failure, failures, gate_advice
from phenomcal.search.matched_filter import WINDOW, MatchedFilter, Trigger
from phenomcal.search.transients import is_clear, loudest_transient
from phenomcal.settings.events import FALSE_ALARMS, LIGHTEST, Event
from phenomcal.waveform.base import Base

REACH = 1 + WINDOW
"""Seconds either side of the given time that are looked at."""
ALL_MASSES = (0.9, 200.0)
SEARCH_SECONDS, LONGEST_SEARCH, SEARCH_FREQUENCY = 5, 20, 600.0
TRIALS = 6e5
"""The independent trials near the time, for a heavy binary in one detector, fitted to simulated noise."""
ELSEWHERE = 100
"""The factor on `TRIALS` away from the time or the masses: ten for the larger search, and ten for doubt."""
_PROMISING = 15
"""A candidate within this SNR² of the threshold is tried on a longer segment, where it may pass."""


class NoSignalError(InputError):
    """The search found nothing that noise would not give, or nothing that can be analysed."""


def _log_trials(chirp_mass: float | pd.Series, detectors: int) -> np.ndarray:
    """Return ln of the number of trials. Light binaries need more, and each further detector 8 times more."""
    return np.log(TRIALS * (1 + (30 / chirp_mass) ** 2) * 8 ** (detectors - 1))


@dataclass(frozen=True, eq=False)
class Candidate:
    search: MatchedFilter
    trigger: Trigger
    inflation: float
    """The factor by which the SNR² of this noise exceeds that of noise with a known spectrum."""
    in_time: bool
    in_masses: bool

    @property
    def is_asked_for(self) -> bool:
        return self.in_time and self.in_masses

    @property
    def time(self) -> float:
        """The GPS time of arrival at the loudest detector."""
        return self.search.data.start_time + self.trigger.times[abs(self.trigger.snrs).argmax()]

    def reached_by_noise(self, false_alarms: float) -> float:
        """The SNR that noise gives such a candidate in this share of searches."""
        detectors = len(self.trigger.snrs)
        trials = np.exp(_log_trials(self.trigger.chirp_mass, detectors))
        trials *= 1 if self.is_asked_for else ELSEWHERE
        return float(np.sqrt(self.inflation * stats.chi2(2 * detectors).isf(false_alarms / trials)))

    @property
    def threshold(self) -> float:
        return self.reached_by_noise(self.search.settings.false_alarms if self.is_asked_for else FALSE_ALARMS)

    @property
    def excess(self) -> float:
        """The SNR² above the threshold's. A candidate with a positive excess is a signal."""
        return self.trigger.snr**2 - self.threshold**2

    @cached_property
    def signals(self) -> np.ndarray:
        return self.search.signals(self.trigger)

    @cached_property
    def failures(self) -> list[Failure]:
        return failures(self.search.data, self.signals, self.time, TRIGGER_MISFIT)

    def __str__(self) -> str:
        return (
            f"SNR {self.trigger.snr:.1f} and chirp mass {self.trigger.chirp_mass:.3g} at GPS {self.time:.2f}"
        )

    def lengthened(self, recording: Recording, longest: float) -> Self:
        """Return the candidate refined on ever longer segments, since a long segment's peak is narrow."""
        found, needed = self, min(chirp_seconds(self.trigger.chirp_mass, recording.band[0]) + 1, longest)
        while (seconds := found.search.time + 1) < 0.8 * min(needed, self.time + 1 - recording.earliest - 1):
            data = recording.before(self.time + 1, min(2 * seconds, needed), SEARCH_FREQUENCY)
            search = MatchedFilter.of(data, self.search.base, self.search.settings, self.time)
            found = replace(found, search=search, trigger=search.refined(found.trigger, 80))
        return found

    def stands_without(self, other: Self, recording: Recording) -> bool:
        """Whether this candidate survives the subtraction of the `other`, and so is no echo of it."""
        data = recording.before(max(self.time, other.time) + 0.4, SEARCH_SECONDS, SEARCH_FREQUENCY)
        theirs = MatchedFilter.of(data, self.search.base, other.search.settings, other.time)
        data = replace(data, strain=data.strain - theirs.signals(theirs(*other.trigger[:2])))
        ours = MatchedFilter.of(data, self.search.base, self.search.settings, self.time)
        return ours(*self.trigger[:2]).snr > max(self.threshold, 0.8 * self.trigger.snr)


def _distinct(peaks: pd.DataFrame, count: int) -> list:
    """The first rows whose chirp masses differ by a tenth or more."""
    found: list = []
    for row in peaks.itertuples():
        if len(found) < count and all(abs(np.log(row.chirp_mass / each.chirp_mass)) > 0.1 for each in found):
            found.append(row)
    return found


def _refined(bank: Bank, recording: Recording, masses: tuple[float, float]) -> Iterator[Candidate]:
    """Yield the bank's few likeliest candidates between these chirp masses, each refined."""
    data, base, settings = bank.search.data, bank.search.base, bank.search.settings
    peaks, in_masses = bank.peaks(*masses, REACH), masses == settings.chirp_mass
    ranks = peaks["power"] - 2 * _log_trials(peaks["chirp_mass"], len(data.detectors))
    peaks, limited = peaks.loc[(-ranks).argsort()], settings.model_copy(update={"chirp_mass": masses})
    near = peaks["near"] & in_masses
    for row in _distinct(peaks[near], 4) + _distinct(peaks[~near], 2):
        time = data.start_time + bank.search.time + row.offset * (not row.near)
        search = MatchedFilter.of(data, base, limited, time)
        trigger = search.refined(search(row.chirp_mass, row.binary), 60)
        each = Candidate(search, trigger, recording.inflation, row.near, in_masses)
        yield each.lengthened(recording, LONGEST_SEARCH) if each.excess > -_PROMISING else each


def _bank(recording: Recording, time: float, base: Base, settings: Event) -> Bank:
    data = recording.before(time + 1.5, SEARCH_SECONDS, SEARCH_FREQUENCY)
    return Bank.of(MatchedFilter.of(data, base, settings, time))


def loudest_asked_for(recording: Recording, time: float, base: Base, settings: Event) -> Candidate:
    """Return the loudest candidate at this time and in the settings' masses, significant or not."""
    found = _refined(_bank(recording, time, base, settings), recording, settings.chirp_mass)
    return max((each for each in found if each.is_asked_for), key=lambda each: each.trigger.snr)


def candidates(recording: Recording, time: float, base: Base, settings: Event) -> list[Candidate]:
    """Return the candidates, the likeliest first.

    Binaries below the range of masses are costly, and are sought only if the best may be an echo.
    """
    bank, (low, high) = _bank(recording, time, base, settings), settings.chirp_mass
    found = list(_refined(bank, recording, (low, high)))
    best = max(found, key=lambda each: each.excess)
    if best.excess < 0 or best.trigger.chirp_mass < 1.5 * low or best.failures:
        found += _refined(bank, recording, (ALL_MASSES[0], low))
    if high < ALL_MASSES[1]:
        found += _refined(bank, recording, (high, ALL_MASSES[1]))
    return sorted(found, key=lambda each: -each.excess)


class Finding(NamedTuple):
    signal: Candidate
    rival: Candidate | None
    """A louder candidate, beyond the range of masses."""


def _choice(recording: Recording, time: float, base: Base, settings: Event) -> Finding:
    found = candidates(recording, time, base, settings)
    near = next(each for each in found if each.is_asked_for)
    louder = [each for each in found if each.excess > 0 and each.trigger.snr > near.trigger.snr]
    louder = [each for each in louder if not each.is_asked_for]
    if not louder:
        return Finding(near, None)
    rival = max(louder, key=lambda each: each.trigger.snr)
    if near.excess > 0 and near.stands_without(rival, recording):
        return Finding(near, None)
    best = next((each for each in louder if each.in_masses), near)
    if best.excess < 0 or best.trigger.snr**2 < rival.trigger.snr**2 / 2:
        return Finding(rival, None)
    return Finding(best, rival if best.trigger.snr**2 < 0.9 * rival.trigger.snr**2 - 10 else None)


def _beyond_masses(found: Candidate, settings: Event) -> str:
    (low, high), chirp_mass = settings.chirp_mass, found.trigger.chirp_mass
    advice = (
        f"phenomcal analyses chirp masses from {LIGHTEST:g}, as its models are of black holes."
        if chirp_mass < 0.97 * LIGHTEST
        else f"Widen it, as with --chirp-mass {max(min(low, 0.8 * chirp_mass), LIGHTEST):.3g} "
        f"{max(high, 1.5 * chirp_mass):.3g}. Its limit is {LIGHTEST:g}."
    )
    return f"The loudest signal has {found}, beyond the range of masses, {low:g} to {high:g}. {advice}"


def _refuse_a_glitch(
    recording: Recording, time: float, base: Base, settings: Event, found: Candidate
) -> None:
    """Raise an error if `found` is a glitch that hides the signal, or that the user cannot have meant."""
    data = found.search.data
    rows = sorted({data.detectors.index(each.detector) for each in found.failures})
    glitch = max(loudest_transient(data, row, data.strain[row]) for row in rows)
    if is_clear(glitch.gate, data, found.signals):
        return
    clean = _choice(recording.gated(glitch.gate), time, base, settings).signal
    words = f"{glitch.gate.detector} has a glitch at GPS {glitch.time:.2f}, of SNR {glitch.snr:.0f}"
    if clean.excess > 0 and is_clear(glitch.gate, clean.search.data, clean.signals):
        mistimed = "".join(f" But {each.text}" for each in found.failures if each.test == "time")
        raise InputError(f"{words}, which hides a signal of {clean}. {gate_advice(glitch.gate)}{mistimed}")
    if clean.excess < 0 and not found.is_asked_for:
        raise NoSignalError(f"No signal found within a second of GPS {time:.2f}. {words}.")


def find_signal(
    recording: Recording, time: float, base: Base, settings: Event
) -> tuple[Candidate, list[Failure]]:
    """Return the signal and the tests that it fails. Raise an error if there is no signal to analyse."""
    found, rival = _choice(recording, time, base, settings)
    if found.excess < 0:
        raise NoSignalError(
            f"No signal found within a second of GPS {time:.2f}, at chirp masses from {ALL_MASSES[0]:g}. The "
            f"likeliest has {found}, and noise reaches {found.threshold:.1f}. Check the time. If a weak "
            "signal is known to be there, raise --false-alarms."
        )
    if found.failures:
        _refuse_a_glitch(recording, time, base, settings, found)
    if not found.in_masses:
        raise NoSignalError(_beyond_masses(found, settings))
    failed = list(found.failures)
    if rival:
        failed.append(Failure("", "masses", _beyond_masses(rival, settings)))
    if found.trigger.snr < (usual := found.reached_by_noise(FALSE_ALARMS)):
        text = f"The trigger has {found}, but noise reaches {usual:.1f} in {FALSE_ALARMS:.0%} of searches."
        failed.append(Failure("", "noise", text))
    return found, failed
