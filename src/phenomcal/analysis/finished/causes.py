"""Why a likelihood does not give a run's stored ln L, in words that tell the user what to change."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import lal
import numpy as np
import pandas as pd

from phenomcal.analysis.finished.proof import EXACT, Agreement, Proof
from phenomcal.inference.exact import detector_signals
from phenomcal.inputs.recording import USABLE_RATE
from phenomcal.search.consistency import NO_NOISE
from phenomcal.waveform.models import MSA, SPIN_TAYLOR, WITH_PARTS

_REFERENCES = (10, 11, 15, 20, 25, 30, 50, 100)
_PRECESSING = tuple(name for name, row in WITH_PARTS.items() if row.precessing)
_WITH_OWN_PRECESSION = tuple(name for name in _PRECESSING if not WITH_PARTS[name].precessions)
_ALIGNED = tuple(name for name in WITH_PARTS if name not in _PRECESSING)
WIDTH_CHANGE = 0.15
"""A rebuilt likelihood may change a posterior's widths by less than this share."""
LEAST_MATCH = 0.6
"""Strain that holds the signal gives at least this share of a sample's SNR, at the best time and phase."""

Change = Callable[[Any], Any]
"""A function that copies a likelihood with one setting changed."""


def _with_arguments(likelihood: Any, **changes: Any) -> Any:
    changed, old = copy.copy(likelihood), likelihood.waveform_generator
    kept = (
        "duration",
        "sampling_frequency",
        "start_time",
        "frequency_domain_source_model",
        "parameter_conversion",
    )
    given = {key: getattr(old, key) for key in kept}
    arguments = old.waveform_arguments | changes
    if changes.get("waveform_approximant") in _WITH_OWN_PRECESSION:
        arguments = {key: value for key, value in arguments.items() if not key.startswith("PhenomX")}
    changed.waveform_generator = type(old)(**given, waveform_arguments=arguments)
    return changed


def _with_band(likelihood: Any, names: Sequence[str], lowest: float) -> Any:
    own = likelihood.waveform_generator.waveform_arguments.get("minimum_frequency", 20)
    changed = _with_arguments(likelihood, minimum_frequency=min(lowest, own))
    changed.interferometers = copy.deepcopy(likelihood.interferometers)
    for site in changed.interferometers:
        site.minimum_frequency = lowest if site.name in names else site.minimum_frequency
    return changed


def _alternatives(detectors: Sequence[str], tilted: bool) -> dict[str, Change]:
    """Functions that change one setting of a likelihood, by that setting's name."""
    changes: dict[str, Any] = {
        f"a reference frequency of {f} Hz": {"reference_frequency": f} for f in _REFERENCES
    }
    models = _PRECESSING if tilted else _ALIGNED + _PRECESSING
    changes |= {f"the model {name}": {"waveform_approximant": name} for name in models}
    changes["SpinTaylor precession"] = SPIN_TAYLOR
    changes["LAL's default precession"] = MSA
    bands = product(dict.fromkeys([tuple(detectors), *zip(detectors)]), range(10, 51))
    return {words: partial(_with_arguments, **each) for words, each in changes.items()} | {
        f"a band from {lowest} Hz in {' and '.join(names)}": partial(_with_band, names=names, lowest=lowest)
        for names, lowest in bands
    }


@contextmanager
def _quiet_lal() -> Iterator[None]:
    """LAL refuses some of the settings that are tried, and would print why."""
    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield
    finally:
        lal.ClobberDebugLevel(level)


def _nearest_ratio(ratios: pd.Series, site: Any) -> float:
    """Our optimal SNR over the stored one, with the window factor or without: whichever is nearer to 1."""
    both = ratios.median() / np.sqrt([1, site.strain_data.window_factor])
    return float(both[abs(both - 1).argmin()])


@dataclass(frozen=True, eq=False)
class Causes:
    proof: Proof
    likelihood: Any
    """The likelihood in doubt, without the window's factor on its noise curves."""

    def _snr_ratios(self, likelihood: Any, count: int) -> pd.DataFrame | None:
        """Our SNRs over the stored ones, in columns like H1_optimal_snr. None if the run stored none."""
        sites, kinds = likelihood.interferometers, ("optimal", "matched_filter")
        keys = [f"{site.name}_{kind}_snr" for site in sites for kind in kinds]
        if not set(keys) <= set(self.proof.stored):
            return None
        ours = [
            [
                snr.real
                for site, h in zip(sites, detector_signals(likelihood, row), strict=True)
                for snr in (np.sqrt(site.optimal_snr_squared(h)), site.matched_filter_snr(h))
            ]
            for row in self.proof.inputs[:count]
        ]
        return pd.DataFrame(ours / np.real(self.proof.stored[keys][:count].to_numpy()), columns=keys)

    def _misfit(self, likelihood: Any) -> float:
        """Return how far `likelihood` is from the run's. Stored optimal SNRs serve best: no strain enters."""
        try:
            ratios = self._snr_ratios(likelihood, 1)
        except (RuntimeError, ValueError):
            return np.inf
        if ratios is None:
            return self.proof.trial(likelihood, 3).scatter
        sites = likelihood.interferometers
        return sum(abs(_nearest_ratio(ratios[f"{site.name}_optimal_snr"], site) - 1) for site in sites)

    @_quiet_lal()
    def matching_setting(self, best_with: Callable[[Change], Agreement] | None = None) -> str | None:
        """A sentence that names the one setting with which ln L would match, if there is such a setting.

        `best_with` gives the best agreement with a change, if the data can be treated in several ways.
        """
        first = self.likelihood
        sample = first.waveform_generator.parameter_conversion(self.proof.inputs[0])[0]
        tilted = any(sample[f"a_{n}"] * np.sin(sample[f"tilt_{n}"]) > 1e-9 for n in (1, 2))
        changes = _alternatives([site.name for site in first.interferometers], tilted)
        for words in sorted(changes, key=lambda words: self._misfit(changes[words](first)))[:2]:
            found = best_with(changes[words]) if best_with else self.proof.trial(changes[words](first))
            if found.largest <= 2 * EXACT:
                return f"It would match with {words}."
        return None

    @cached_property
    def _fits(self) -> list[tuple[Any, np.ndarray]]:
        """Each detector, and the signal in it of the likeliest sample."""
        best = self.proof.inputs[int(self.proof.stored["log_likelihood"].to_numpy().argmax())]
        return list(
            zip(self.likelihood.interferometers, detector_signals(self.likelihood, best), strict=True)
        )

    def _absent_signal(self) -> Iterator[str]:
        for site, signal in self._fits:
            expected = np.sqrt(site.optimal_snr_squared(signal).real)
            product = site.frequency_domain_strain * signal.conj() / site.power_spectral_density_array
            series = (
                4 / site.duration * abs(np.fft.ifft(np.nan_to_num(product), 4 * len(product), norm="forward"))
            )
            near = abs(np.fft.fftfreq(len(series)) * site.duration) < 0.02
            if (found := series[near].max() / expected) < min(LEAST_MATCH * expected, expected - 2):
                yield (
                    f"{site.name}'s strain, in which the run's signal of SNR {expected:.0f} gives only "
                    f"{found:.1f}: it is another event's or another channel's"
                )

    def wrong_levels(self) -> Iterator[str]:
        """Yield a clause for each noise curve that misstates the noise enough to change the widths."""
        for site, signal in self._fits:
            heard = site.frequency_mask & (site.frequency_array < USABLE_RATE * site.sampling_frequency)
            heard &= np.isfinite(site.power_spectral_density_array)
            power = abs(site.frequency_domain_strain - signal)[heard] ** 2 / site.strain_data.window_factor
            ratios = power / site.power_spectral_density_array[heard] * 2 / site.duration
            level = np.exp(np.log(ratios + 1e-30).mean() + np.euler_gamma)  # lines would pull a plain mean up
            if level > 1 and site.inner_product(signal).real < 0.8 * site.optimal_snr_squared(signal).real:
                continue  # the excess may be a signal that the sample does not fit
            if level > NO_NOISE and abs(np.log(level)) > 2 * np.log1p(WIDTH_CHANGE):
                yield f"{site.name}'s noise curve, which has {1 / level:.2g} times the power of its strain"

    def _by_stored_snrs(self) -> Iterator[str]:
        """Yield causes that the stored SNRs show: a noise curve scales optimal SNRs, and strain cannot."""
        if (ratios := self._snr_ratios(self.likelihood, len(self.proof.inputs))) is None:
            return
        for site, _ in self._fits:
            name = site.name
            optimal, matched = (ratios[f"{name}_{kind}_snr"] for kind in ("optimal", "matched_filter"))
            if abs((ratio := _nearest_ratio(optimal, site)) - 1) > max(0.002, 5 * optimal.std()):
                yield (
                    f"{name}'s noise curve or band, since its optimal SNR is {ratio:.3f} of the stored one"
                )
            elif optimal.std() < 0.002 and abs((share := (matched / optimal).median()) - 1) > 0.01:
                yield (
                    f"{name}'s strain, since its noise curve fits but its matched-filter SNR is {share:.3f} "
                    "of the stored one: it is another channel's, or the run's had a glitch subtracted"
                )

    def likeliest(self, suspects: Sequence[str] = ()) -> str:
        """Return a sentence on the likeliest cause: `suspects`, if signal and noise level are right."""
        found = list(self._absent_signal()) or list(self.wrong_levels())
        if found := found or list(suspects) or list(self._by_stored_snrs()):
            return f"The likely cause is {'; and '.join(found)}."
        model = self.likelihood.waveform_generator.waveform_arguments.get("waveform_approximant")
        return (
            "The strain holds the signal, and has the power of its noise curves. So the likely cause is that "
            f"the samples are of another model than {model}, or of other settings of it."
        )
