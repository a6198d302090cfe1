"""A finished run's detectors, under each convention that its file leaves open."""

import copy
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import lal
import numpy as np
from bilby.gw.detector import Interferometer, InterferometerList, PowerSpectralDensity
from bilby.gw.detector.calibration import CubicSpline

from phenomcal.data.finished.dumps import is_dump, read_dump
from phenomcal.data.finished.runs import FinishedRun
from phenomcal.data.noise import LEAST_BAND, empty_detector, power_spectrum
from phenomcal.data.quality import flag_notes
from phenomcal.data.strain import Strain, read_strains
from phenomcal.errors import InputError
from phenomcal.settings.events import Reweighting

ROLL_OFFS = (0.2, 0.4, 1.0)
"""Seconds: bilby's default, and those of the catalogues."""
LOWEST_FREQUENCIES = (20.0, 10.0, 15.0, 25.0, 30.0)
RESAMPLERS = ("LAL's resampling", "gwpy's resampling", "gwpy's resampling before the cut")


class Convention(NamedTuple):
    """None stands for what the run or its data dump has."""

    lowest: float | None
    resampler: str | None
    roll_off: float | None
    window_factor: bool
    """Older bilby multiplied the noise by the window's mean square (arXiv:2508.11091)."""

    def __str__(self) -> str:
        words = [self.lowest and f"a band from {self.lowest:g} Hz", self.resampler]
        words += [self.roll_off and f"a window that rolls off in {self.roll_off:g} s"]
        words += ["older bilby's window factor" if self.window_factor else "no window factor"]
        return ", ".join(filter(None, words))  # type: ignore[arg-type]


def _segment(strain: Strain, start: float, duration: float, rate: float, resampler: str | None) -> tuple:
    """The samples at `rate`, and the time of the first."""
    from gwpy.timeseries import TimeSeries

    values, own = strain.values, strain.rate
    if resampler == RESAMPLERS[2]:
        values, own = TimeSeries(values, sample_rate=own).resample(rate).value, rate
    first, count = math.floor((start - strain.start) * own + 0.01), round(duration * own)
    if first < 0 or first + count > len(values):
        raise InputError(
            f"{strain.path}: its sound data cover GPS {strain.start:.2f} to {strain.end:.2f}, but the run's "
            f"segment is {start:.2f} to {start + duration:.2f}. Give a longer file."
        )
    cut = TimeSeries(values[first : first + count], sample_rate=own)
    if resampler == RESAMPLERS[0]:
        lal.ResampleREAL8TimeSeries(series := cut.to_lal(), 1 / rate)
        return series.data.data, strain.start + first / own
    return (cut if own == rate else cut.resample(rate)).value, strain.start + first / own


def _splines(run: FinishedRun, site: Interferometer) -> CubicSpline | None:
    posterior, prefix = run.result.posterior, f"recalib_{site.name}_"
    if not (count := sum(bool(re.fullmatch(rf"{prefix}amplitude_\d+", key)) for key in posterior)):
        return None
    ends = [f"{prefix}frequency_{node}" for node in (0, count - 1)]
    band = (
        posterior[ends].iloc[0] if ends[0] in posterior else (site.minimum_frequency, site.maximum_frequency)
    )
    return CubicSpline(prefix, *band, count)


@dataclass(frozen=True, eq=False)
class Detectors:
    run: FinishedRun
    strains: Mapping[str, Strain | Interferometer]
    """From open data, or whole from a data dump."""
    psds: Mapping[str, np.ndarray]
    band: tuple[float, float] | None
    """The user's."""

    @classmethod
    def of(cls, run: FinishedRun, settings: Reweighting) -> Self:
        names, files = run.detectors, settings.files
        if not files:
            raise InputError(
                f"the result holds no strain. After it, give a file for each of {', '.join(names)}; "
                "or the event's name; or bilby_pipe's data dump."
            )
        if len(files) > 1 and any(map(is_dump, files)):
            raise InputError("a data dump holds every detector's strain. Give it alone.")
        if settings.band and (is_dump(files[0]) or run.option("minimum_frequency", names[0])):
            raise InputError("a band is given, but the run's own is recorded. Leave the band out.")
        strains: Mapping[str, Strain | Interferometer]
        if dumped := is_dump(files[0]):
            strains = read_dump(files[0])
        else:
            time = float(run.result.posterior.get("geocent_time", np.zeros(1)).max())
            end = run.recorded["start_time"] + run.recorded["duration"]
            try:
                strains = {each.detector: each for each in read_strains(files, max(time, end - 2), settings)}
            except InputError as error:
                advice = " Is this the strain of another event?" * ("outside the files" in str(error))
                raise InputError(f"{error}{advice}") from None
        if missing := [name for name in names if name not in strains]:
            raise InputError(f"the run used {', '.join(names)}. Give the strain of {', '.join(missing)} too.")
        curves = {name.upper(): curve for name, curve in settings.noise_curves.items()}
        if others := set(curves) - set(names):
            raise InputError(
                f"a noise curve is given for {others.pop()}, but the run used {', '.join(names)}."
            )
        psds = {
            **run.psds,
            **{name: power_spectrum(name, each, LEAST_BAND) for name, each in curves.items()},
        }
        if not dumped and (missing := [name for name in names if name not in psds]):
            raise InputError(
                f"the result holds no noise curve of {', '.join(missing)}, and an estimate would not be the "
                f"run's. Give those that it used, as with --psd {missing[0]}=FILE, or bilby_pipe's data dump."
            )
        return cls(run, strains, psds, settings.band)

    def conventions(self) -> Iterator[Convention]:
        """The likeliest first."""
        run, first = self.run, self.strains[self.run.detectors[0]]
        lowest: list = [None]
        resamplers: list = [None]
        roll_offs: list = [None]
        if isinstance(first, Strain):
            if not (self.band or run.option("minimum_frequency", first.detector)):
                lowest = [
                    run.recorded["waveform_arguments"].get("minimum_frequency", 20),
                    *LOWEST_FREQUENCIES,
                ]
            if first.rate != run.recorded["sampling_frequency"]:
                resamplers = list(RESAMPLERS)
            roll_offs = [run.option("tukey_roll_off", first.detector) or ROLL_OFFS[0], *ROLL_OFFS]
        choices = map(dict.fromkeys, (lowest, resamplers, roll_offs, (False, True)))
        return map(Convention._make, product(*choices))

    @property
    def notes(self) -> list[str]:
        """On data quality and hardware injections in the run's segment."""
        start, duration = self.run.recorded["start_time"], self.run.recorded["duration"]
        used = [each for name in self.run.detectors if isinstance(each := self.strains[name], Strain)]
        return [
            note for each in used for note in flag_notes(each.detector, each.flags, start, start + duration)
        ]

    @cached_property
    def _empty(self) -> dict[str, Interferometer]:
        return {name: empty_detector(name) for name in self.run.detectors}

    def _site(self, name: str, convention: Convention) -> Interferometer:
        run, strain = self.run, self.strains[name]
        start, duration, rate = (
            run.recorded[key] for key in ("start_time", "duration", "sampling_frequency")
        )
        if isinstance(strain, Strain):
            if strain.rate < rate:
                raise InputError(
                    f"{strain.path}: it has {strain.rate:g} Hz, but the run used {rate:g}. Give a faster one."
                )
            site, (values, start) = (
                copy.deepcopy(self._empty[name]),
                _segment(strain, start, duration, rate, convention.resampler),
            )
            site.strain_data.set_from_time_domain_strain(values, rate, duration, start)
            site.strain_data.roll_off = convention.roll_off
            site.minimum_frequency = convention.lowest or run.option("minimum_frequency", name) or 20
            site.maximum_frequency = run.option("maximum_frequency", name) or rate / 2
        elif abs((site := copy.deepcopy(strain)).start_time - start) > 1:
            raise InputError(
                f"the data dump starts at GPS {site.start_time:.2f}, but the run at {start:.2f}. "
                "Is it the dump of another event?"
            )
        site.calibration_model = _splines(run, site) or site.calibration_model
        site.minimum_frequency, site.maximum_frequency = self.band or (
            site.minimum_frequency,
            site.maximum_frequency,
        )
        own = site.power_spectral_density
        frequencies, psd = self.psds.get(name, (own.frequency_array, own.psd_array))
        site.strain_data.frequency_domain_strain  # noqa: B018 (it sets the window's factor)
        factor = site.strain_data.window_factor if convention.window_factor else 1
        site.power_spectral_density = PowerSpectralDensity(
            frequency_array=frequencies, psd_array=factor * psd
        )
        return site

    def under(self, convention: Convention) -> InterferometerList:
        return InterferometerList([self._site(name, convention) for name in self.run.detectors])
