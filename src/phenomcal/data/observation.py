"""From strain files to the data of one analysis: the search chooses the segment, the band and the masses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from phenomcal.data.record import Data, Fiducial, band_frequencies
from phenomcal.data.search import (
    MatchedFilter,
    Trigger,
    chirp_seconds,
    frequency_before,
    threshold,
)
from phenomcal.data.strain import Strain
from phenomcal.data.whitening import EDGE, ROLL_OFF, Whitened
from phenomcal.errors import InputError
from phenomcal.settings.events import Event
from phenomcal.settings.section import nearest
from phenomcal.waveform.base import REACH_OF_ALL_MODES, SIGNAL_END, Base
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS
from phenomcal.waveform.models import EXACT, SPIN_TAYLOR

AFTER_MERGER = 1.0
SEARCH_SECONDS, SEARCH_FREQUENCY = 4, 600.0
LONGEST_SEGMENT = 128
CHIRP_WINDOW = 0.04
"""The prior on 𝓜^(−5/3) reaches this over the SNR either side of the trigger: about ten deviations."""


class NoSignalError(InputError):
    """The search found nothing that noise would not give."""


@dataclass(frozen=True, eq=False)
class Observation(Data):
    """A real event's data, and what the search found in them."""

    base: Base
    settings: Event
    trigger: Trigger
    notes: tuple[str, ...] = ()
    all_modes: bool = False
    """Whether the model is the base's relative with higher modes and precession."""

    @property
    def waveform_arguments(self) -> dict[str, Any]:
        """bilby's, for that relative. LAL's multibanding would err by more than the fast likelihood may."""
        if not self.all_modes:
            return {}
        reference = self.settings.reference_frequency
        arguments = {"waveform_approximant": list(self.base.relatives)[-1], "reference_frequency": reference}
        arguments |= {"minimum_frequency": min(reference, float(self.frequencies[0]))}
        return arguments | EXACT | (SPIN_TAYLOR if self.settings.precession == "SpinTaylor" else {})

    @cached_property
    def fiducial(self) -> Fiducial:
        """Its time is the arrival at the loudest detector."""
        _, binary, snrs, times = found = self.trigger
        face_on = self.base.face_on_strain(self.frequencies, binary, found.total_mass, 1.0)
        factors = snrs / np.sqrt((abs(face_on) ** 2 / self.psd).sum(axis=1))
        time = self.start_time + times[abs(snrs).argmax()]
        return Fiducial(binary, found.total_mass, time, found.snr, face_on, factors, np.zeros(len(snrs)))


def chirp_range(trigger: Trigger, settings: Event, factor: float = 1.0) -> tuple[float, float]:
    centre = trigger.chirp_mass ** (-5 / 3)
    reach = factor * max(CHIRP_WINDOW / trigger.snr, 0.03 * centre)
    low, high = np.clip(np.maximum([centre + reach, centre - reach], 1e-12) ** -0.6, *settings.chirp_mass)
    return float(low), float(high)


def _whitened(strains: Sequence[Strain], settings: Event, avoided: tuple[float, float]) -> list[Whitened]:
    curves = {name.upper(): curve for name, curve in settings.noise_curves.items()}
    names = [s.detector for s in strains]
    for name in set(curves) - set(names):
        raise InputError(f"There is a noise curve for {name}, but no file from it. {nearest(name, names)}")
    return [Whitened.of(strain, curves.get(strain.detector), avoided, settings.band) for strain in strains]


def _matched_filter(
    whitened: Sequence[Whitened],
    base: Base,
    settings: Event,
    time: float,
    start: float,
    duration: int,
    band: tuple[float, float],
) -> MatchedFilter:
    frequencies = band_frequencies(band, duration)
    strain, psd = map(
        np.array, zip(*(each.segment(start, duration, frequencies) for each in whitened), strict=True)
    )
    names = tuple(each.strain.detector for each in whitened)
    return MatchedFilter.of(Data(names, start, duration, frequencies, strain, psd), base, settings, time)


def observe(
    strains: Sequence[Strain], time: float, base: Base, settings: Event, all_modes: bool = False
) -> Observation:
    """With `all_modes`, the segment and the band reach further, to hold the (3,3) mode."""
    if not all_modes and (keys := settings.model_dump(include={"precession", "reference_frequency"})):
        raise InputError(
            f"{' and '.join(keys)} would do nothing, since {base.name} has aligned spins. "
            "Set the calibration to IMRPhenomXPHM."
        )
    (low, high), end, reach = settings.band, time + AFTER_MERGER, REACH_OF_ALL_MODES if all_modes else 1.0
    latest = max(strains, key=lambda strain: strain.start)
    earliest = max(latest.start + EDGE, end - LONGEST_SEGMENT)

    whitened = _whitened(strains, settings, (time - 2, end))
    brief, band = min(SEARCH_SECONDS, math.floor(end - earliest)), (low, min(high, SEARCH_FREQUENCY))
    quick = _matched_filter(whitened, base, settings, time, end - brief, brief, band)
    found = max((quick.refined(each, 60) for each in quick.candidates()), key=lambda each: each.snr)

    lightest, room, notes = chirp_range(found, settings)[0], time - earliest - ROLL_OFF, []
    if (needed := chirp_seconds(lightest, low)) > room:
        if latest.after_gap and found.snr >= threshold(len(strains)):
            raise InputError(
                f"{latest.path}: it has a gap or NaNs at GPS {latest.start:.2f}, inside the {needed:.0f} s "
                "that this signal needs. Leave this file out, or start the band higher."
            )
        low = frequency_before(lightest, room)
        notes.append(f"The band starts at {low:.3g} Hz, because only {room:.3g} s of the signal can be had.")
    before = min(chirp_seconds(lightest, low / reach), room)
    duration = min(max(math.ceil(before + ROLL_OFF + AFTER_MERGER), 2), LONGEST_SEGMENT)
    start = max(end - duration, earliest)
    if latest.start + 64 < start < time - 2:  # a long file can spare the whole signal
        whitened = _whitened(strains, settings, (start, end))
    high = max(min(high, reach * SIGNAL_END / (found.total_mass * SOLAR_MASS_SECONDS)), 1.2 * low)
    search = _matched_filter(whitened, base, settings, time, start, duration, (low, high))
    trigger = search.refined(found, 200)
    if trigger.snr < threshold(len(strains)):
        raise NoSignalError(
            f"No signal found within 0.1 s of GPS {time:.2f}: the loudest of chirp masses "
            f"{settings.chirp_mass[0]:g} to {settings.chirp_mass[1]:g} has SNR {trigger.snr:.1f}, and noise "
            f"reaches {threshold(len(strains)):.1f}. Check the time."
        )
    names = tuple(strain.detector for strain in strains)
    arrays = search.frequencies, search.strain, search.psd
    return Observation(names, start, duration, *arrays, base, settings, trigger, tuple(notes), all_modes)
