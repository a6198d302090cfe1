"""A finished run's detectors, under each convention that its file leaves open."""

import copy
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
from bilby.gw.detector import Interferometer, InterferometerList, PowerSpectralDensity
from bilby.gw.detector.calibration import CubicSpline

from phenomcal.errors import InputError
from phenomcal.inputs.finished import segments
from phenomcal.inputs.finished.curves import DESIGN, StandIn, estimated, stand_ins
from phenomcal.inputs.finished.dumps import is_dump, read_dump
from phenomcal.inputs.finished.events import avoided_times, event_data
from phenomcal.inputs.finished.glitches import glitch_note
from phenomcal.inputs.finished.runs import FinishedRun
from phenomcal.inputs.finished.segments import Segment, Start, Window
from phenomcal.inputs.noise import LEAST_BAND, empty_detector, power_spectrum
from phenomcal.inputs.quality import flag_notes
from phenomcal.inputs.recording import USABLE_RATE
from phenomcal.inputs.strain import Strain, read_strains
from phenomcal.settings.events import Reweighting

USUAL_ROLL_OFFS, OTHER_ROLL_OFFS = (0.2, 0.4, 0.0), (1.0, 0.1, 0.5)
"""A Tukey window's roll-off in seconds. The usual values are bilby's, bilby_pipe's and an injection's."""
USUAL_LOWEST, OTHER_LOWEST = (20.0, 10.0, 15.0, 25.0, 30.0), tuple(map(float, range(10, 51)))
"""Frequencies in Hz at which a run's band may have started."""

Choices = dict[str, list[Any]]
"""The values that each field of a `Convention` may have, the likeliest first."""


class Convention(NamedTuple):
    """How a run may have treated its data. None stands for what is recorded, or what a data dump holds."""

    lowest: tuple[float, ...] | None = None
    """Where each detector's band starts."""
    resampler: str | None = None
    window: Window = Window(0.0, factor=False)
    """A data dump is already windowed, so only the window's factor applies to one."""
    start: Start | None = None
    noise: StandIn | None = None
    """The guess at the noise curves that the files lack."""
    avoided: tuple[float, float] | None = None
    """The times that `phenomcal event` left out of its noise curves."""
    modes_release: int | None = None
    """LAL's PhenomXHMReleaseVersion."""

    @property
    def is_estimated(self) -> bool:
        return self.noise not in (None, DESIGN)

    def __str__(self) -> str:
        if self.avoided:
            return "the data prepared as `phenomcal event` does"
        lowest = " and ".join(dict.fromkeys(f"{each:g}" for each in self.lowest or ()))
        roll_off = self.window.roll_off
        words = [
            lowest and f"a band from {lowest} Hz",
            self.resampler,
            self.start and (f"a window that rolls off in {roll_off:g} s" if roll_off else "no window"),
            "older bilby's window factor" if self.window.factor else "no window factor",
            self.modes_release and f"the higher modes of LAL's release {self.modes_release}",
        ]
        return ", ".join(str(each) for each in words if each)


def _splines(run: FinishedRun, site: Interferometer) -> CubicSpline | None:
    posterior, prefix = run.result.posterior, f"recalib_{site.name}_"
    if not (count := sum(bool(re.fullmatch(rf"{prefix}amplitude_\d+", key)) for key in posterior)):
        return None
    ends = [f"{prefix}frequency_{node}" for node in (0, count - 1)]
    band = (
        posterior[ends].iloc[0] if ends[0] in posterior else (site.minimum_frequency, site.maximum_frequency)
    )
    return CubicSpline(prefix, *band, count)


def _strains(run: FinishedRun, settings: Reweighting) -> Mapping[str, Strain | Interferometer]:
    names, files = ", ".join(run.detectors) or "its detectors", settings.files
    if not files and (data := run.stored_data):
        return {site.name: site for site in data.interferometers(run.recorded["sampling_frequency"])}
    if not files:
        raise InputError(
            f"the result holds no strain. After it, give a file for each of {names}; "
            "or the event's name; or its data dump."
        )
    if len(files) > 1 and any(map(is_dump, files)):
        raise InputError("a data dump holds every detector's strain. Give it alone.")
    start, duration = run.recorded["start_time"], run.recorded["duration"]
    if is_dump(files[0]):
        sites = read_dump(files[0])
        for site in (each for each in sites.values() if abs(each.start_time - start) > 1):
            raise InputError(
                f"the data dump starts at GPS {site.start_time:.2f}, but the run at {start:.2f}. "
                "Is it the dump of another event?"
            )
        return sites
    time = (run.event_settings or {}).get("time") or start + max(duration - 2, duration / 2)
    try:
        return {each.detector: each for each in read_strains(files, time, settings, margin=0)}
    except InputError as error:
        advice = " Is this the strain of another event?" * ("outside the files" in str(error))
        raise InputError(f"{error}{advice}") from None


@dataclass(frozen=True, eq=False)
class Detectors:
    """A finished run's strain and noise curves. `under(convention)` makes bilby's detectors of them."""

    run: FinishedRun
    settings: Reweighting
    strains: Mapping[str, Strain | Interferometer]
    """A `Strain` from a file, or a whole detector from a data dump or from the result itself."""
    psds: Mapping[str, np.ndarray]
    """The user's noise curves, or else those that the result holds."""
    _segments: dict[tuple, Segment] = field(default_factory=dict)
    _estimates: dict[tuple, np.ndarray | None] = field(default_factory=dict)

    @classmethod
    def of(cls, run: FinishedRun, settings: Reweighting) -> Self:
        """A run that does not name its detectors gets those of the strain."""
        strains = _strains(run, settings)
        run.recorded["interferometers"] = names = run.detectors or sorted(strains)
        from_files = any(isinstance(each, Strain) for each in strains.values())
        if settings.band and (not from_files or run.option("minimum_frequency", names[0])):
            raise InputError("a band is given, but the run's own is recorded. Leave the band out.")
        if missing := [name for name in names if name not in strains]:
            raise InputError(f"the run used {', '.join(names)}. Give the strain of {', '.join(missing)} too.")
        curves = {name.upper(): curve for name, curve in settings.noise_curves.items()}
        for what, given in {
            "noise curve": {*curves},
            "minimum frequency": {*settings.minimum_frequency},
        }.items():
            for other in given - set(names):
                raise InputError(f"a {what} is given for {other}, but the run used {', '.join(names)}.")
        psds = {name: power_spectrum(name, each, LEAST_BAND) for name, each in curves.items()}
        return cls(run, settings, {name: strains[name] for name in names}, {**run.psds, **psds})

    @property
    def files(self) -> dict[str, Strain]:
        """Every detector's strain if it came from strain files, and otherwise nothing."""
        return {name: each for name, each in self.strains.items() if isinstance(each, Strain)}

    @property
    def without_curves(self) -> list[str]:
        """The detectors whose noise curves are not known."""
        return [] if self.run.event_settings else [name for name in self.files if name not in self.psds]

    def _estimate(self, name: str, kind: StandIn, roll_off: float) -> np.ndarray | None:
        if (key := (name, kind, roll_off)) not in self._estimates:
            start, duration = self.run.recorded["start_time"], self.run.recorded["duration"]
            self._estimates[key] = estimated(self.files[name], start, duration, roll_off, kind)
        return self._estimates[key]

    def _can_stand_in(self, kind: StandIn, roll_off: float) -> bool:
        return kind == DESIGN or all(
            self._estimate(n, kind, roll_off) is not None for n in self.without_curves
        )

    def _curve(self, site: Interferometer, convention: Convention) -> np.ndarray:
        """Frequencies and PSD."""
        if site.name in self.psds:
            return self.psds[site.name]
        if convention.noise and convention.is_estimated:
            return np.asarray(self._estimate(site.name, convention.noise, convention.window.roll_off))
        return np.stack([site.power_spectral_density.frequency_array, site.power_spectral_density.psd_array])

    def _stated_lowest(self, name: str) -> float | None:
        """Where the user, or else the run's configuration, starts this detector's band."""
        given = self.settings.minimum_frequency.get(name) or (self.settings.band or [None])[0]
        return given or self.run.option("minimum_frequency", name)

    def _bands(self, values: tuple[float, ...], now: tuple[float, ...]) -> Iterator[tuple[float, ...]]:
        """Lowest frequencies to try: `now`, with the unknown ones set to each value, together or singly."""
        unstated = [name for name in self.strains if not self._stated_lowest(name)]
        for changed, value in product([unstated, *zip(unstated)], values):
            yield tuple(value if name in changed else f for name, f in zip(self.strains, now, strict=True))

    def choices(self, now: Convention | None = None, thorough: bool = False) -> Choices:
        """The values to try in place of those of the convention `now`. `thorough` adds rare ones."""
        run, start = self.run, self.run.recorded["start_time"]
        if not self.files:
            return {"window": [Window(0.0, False), Window(0.0, True)]}
        if run.event_settings:
            return {"avoided": avoided_times(run)}
        first = next(iter(self.files.values()))
        stated = run.option("tukey_roll_off", first.detector)
        roll_offs = [stated] if stated else [*USUAL_ROLL_OFFS]
        roll_offs += (*USUAL_ROLL_OFFS, *OTHER_ROLL_OFFS) if thorough else ()
        choices: Choices = {
            "window": [Window(*each) for each in product(roll_offs, (False, True))],
            "start": segments.starts(first, start, run.exact_start),
            "resampler": segments.resamplers(first, run.recorded["sampling_frequency"]),
        }
        if not all(map(self._stated_lowest, self.strains)):
            likeliest = run.recorded["waveform_arguments"].get("minimum_frequency", USUAL_LOWEST[0])
            lowest = (now and now.lowest) or tuple(self._stated_lowest(n) or likeliest for n in self.strains)
            choices["lowest"] = [lowest, *self._bands(OTHER_LOWEST if thorough else USUAL_LOWEST, lowest)]
        if self.without_curves:
            choices["noise"] = [kind for kind in stand_ins(run) if self._can_stand_in(kind, roll_offs[0])]
        return {key: list(dict.fromkeys(values)) for key, values in choices.items()}

    def notes(self, convention: Convention) -> Iterator[str]:
        """Notes on how these data differ from the run's own, and on data quality and hardware injections."""
        run, start = self.run, self.run.recorded["start_time"]
        if convention.noise:
            names = ", ".join(self.without_curves)
            yield f"The result holds no noise curve of {names}, so {convention.noise} is used."
        if self.files and (note := glitch_note(run)):
            yield note
        for name, strain in self.files.items():
            if strain.rate < (rate := run.recorded["sampling_frequency"]):
                yield (
                    f"The run was sampled at {rate:g} Hz, but {name}'s strain at {strain.rate:g}, "
                    f"so its band ends by {USABLE_RATE * strain.rate:g} Hz."
                )
            yield from flag_notes(name, strain.flags, start, start + run.recorded["duration"])

    @cached_property
    def _empty(self) -> dict[str, Interferometer]:
        return {name: empty_detector(name) for name in self.strains}

    def _from_file(self, strain: Strain, convention: Convention) -> Interferometer:
        name, start = strain.detector, convention.start
        duration, rate = (self.run.recorded[key] for key in ("duration", "sampling_frequency"))
        assert start is not None
        resampler = convention.resampler or segments.resamplers(strain, rate)[0]
        key = name, start.time, resampler if strain.rate > rate else None
        if key not in self._segments:
            self._segments[key] = segments.cut(strain, start.time, duration, rate, key[2])
        spectrum, mean_square = self._segments[key].spectrum(start, convention.window.roll_off, rate)
        site = copy.deepcopy(self._empty[name])
        padded = np.pad(spectrum, (0, round(duration * rate) // 2 + 1 - len(spectrum)))
        site.set_strain_data_from_frequency_domain_strain(padded, rate, duration, start.time)
        site.strain_data.window_factor = mean_square
        site.maximum_frequency = self.run.option("maximum_frequency", name) or rate / 2
        return site

    def _site(self, index: int, name: str, convention: Convention) -> Interferometer:
        strain, stated = self.strains[name], self.settings.minimum_frequency.get(name)
        if isinstance(strain, Strain):
            site = self._from_file(strain, convention)
            stated = convention.lowest[index] if convention.lowest else self._stated_lowest(name)
        else:
            site = copy.deepcopy(strain)
            site.strain_data.frequency_domain_strain  # noqa: B018 (it sets the window's factor)
        site.minimum_frequency = stated or site.minimum_frequency
        site.maximum_frequency = self.settings.band[1] if self.settings.band else site.maximum_frequency
        site.calibration_model = _splines(self.run, site) or site.calibration_model
        if isinstance(strain, Strain) and strain.rate < site.sampling_frequency:
            site.maximum_frequency = min(site.maximum_frequency, USABLE_RATE * strain.rate)

        frequencies, psd = self._curve(site, convention)
        factor = site.strain_data.window_factor if convention.window.factor else 1
        site.power_spectral_density = PowerSpectralDensity(
            frequency_array=frequencies[psd > 0], psd_array=factor * psd[psd > 0]
        )
        return site

    def under(self, convention: Convention) -> InterferometerList:
        if convention.avoided:
            strains = list(self.files.values())
            return event_data(self.run, strains, self.settings, convention.avoided).interferometers()
        return InterferometerList([self._site(*each, convention) for each in enumerate(self.strains)])
