"""Whether a likelihood is the one that made a run: its ln L is compared with the stored one."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.gw import GravitationalWaveTransient

from phenomcal.analyses.finished.parameters import RunParameters
from phenomcal.errors import InputError, warn
from phenomcal.likelihood.over_distance import summed_over_distance
from phenomcal.likelihood.standard import StandardLikelihood
from phenomcal.waveform.models import SPIN_TAYLOR

SAMPLES, FEW_SAMPLES = 100, 4
"""For the proof, and for choosing among conventions and causes."""
EXACT, LARGEST_SCATTER, LARGEST_OFFSET = 0.02, 0.3, 1.0
"""In ln L. Up to the first it matches. Up to the others, as with a fast likelihood, it is a warning."""
MARGINALISED = {"geocent_time": "time", "luminosity_distance": "distance", "phase": "phase"}
_REFERENCES = (10, 11, 15, 20, 25, 30, 50, 100)
_MODELS = tuple(f"IMRPhenom{name}" for name in ("XPHM", "XP", "Pv2", "XHM", "XAS", "D"))
"""The first three precess."""


def flagged(recorded: Mapping[str, Any]) -> tuple[str, ...]:
    """The marginalised parameters, from a likelihood's meta data."""
    return tuple(key for key, name in MARGINALISED.items() if recorded.get(f"{name}_marginalization"))


class _Summed(GravitationalWaveTransient):
    def distance_marginalized_likelihood(self, d_inner_h: Any, h_inner_h: Any, parameters: Any = None) -> Any:
        distance, prior = parameters["luminosity_distance"], self.priors["luminosity_distance"]
        return summed_over_distance(d_inner_h, h_inner_h, distance, prior, self.phase_marginalization)


class Agreement(NamedTuple):
    """Of the computed ln L less the stored one."""

    offset: float
    scatter: float
    largest: float
    is_ratio: bool
    """Whether the stored values are taken as ratios to noise."""

    @property
    def close(self) -> bool:
        return self.scatter <= LARGEST_SCATTER and abs(self.offset) <= LARGEST_OFFSET

    def __str__(self) -> str:
        if self.largest <= EXACT:
            return f"ln L is within {self.largest:.2g} of the stored values"
        return f"ln L differs from the stored values by {self.offset:+.2f} ± {self.scatter:.2f}"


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
    changed.waveform_generator = type(old)(**given, waveform_arguments=old.waveform_arguments | changes)
    return changed


def _with_band(likelihood: Any, names: Sequence[str], lowest: float) -> Any:
    own = likelihood.waveform_generator.waveform_arguments.get("minimum_frequency", 20)
    changed = _with_arguments(likelihood, minimum_frequency=min(lowest, own))
    changed.interferometers = copy.deepcopy(likelihood.interferometers)
    for site in changed.interferometers:
        site.minimum_frequency = lowest if site.name in names else site.minimum_frequency
    return changed


def _alternatives(detectors: Sequence[str], tilted: bool) -> dict[str, Callable[[Any], Any]]:
    """Functions that change one setting of a likelihood, by that setting's name."""
    changes: dict[str, Any] = {
        f"a reference frequency of {f} Hz": {"reference_frequency": f} for f in _REFERENCES
    }
    changes |= {
        f"the model {name}": {"waveform_approximant": name} for name in _MODELS[: 3 if tilted else None]
    }
    changes["SpinTaylor precession"] = SPIN_TAYLOR
    changes["LAL's default precession"] = {"PhenomXPrecVersion": 223, "PhenomXPFinalSpinMod": 4}
    bands = product(dict.fromkeys([tuple(detectors), *zip(detectors)]), range(10, 51))
    return {words: partial(_with_arguments, **each) for words, each in changes.items()} | {
        f"a band from {lowest} Hz in {' and '.join(names)}": partial(_with_band, names=names, lowest=lowest)
        for names, lowest in bands
    }


@dataclass(frozen=True, eq=False)
class Proof:
    inputs: list[dict[str, float]]
    stored: pd.DataFrame
    priors: PriorDict
    marginalised: Sequence[str]
    """The parameters over which the stored ln L is marginalised."""
    finely: bool = False
    """Whether that is all three, on the fine grids of phenomcal's own recoveries."""

    @classmethod
    def of(cls, parameters: RunParameters, marginalised: Sequence[str]) -> Self:
        rows = parameters.posterior
        rows = rows.iloc[np.random.default_rng(0).permutation(len(rows))[:SAMPLES]]
        inputs = parameters.inputs(rows).assign(**rows.filter(["time_jitter"])).to_dict("records")
        return cls(inputs, rows, parameters.priors, marginalised)

    @property
    def possible(self) -> bool:
        logs = self.stored.get("log_likelihood")
        return logs is not None and bool(np.isfinite(logs).all()) and logs.nunique() > 1

    def misfit(self, likelihood: Any, count: int = FEW_SAMPLES) -> float:
        """The largest difference on a few samples, or infinity if LAL refuses the settings."""
        try:
            return (
                replace(self, inputs=self.inputs[:count], stored=self.stored[:count])
                .agreement(likelihood)
                .largest
            )
        except InputError:
            return np.inf

    def _marginalising(self, likelihood: Any) -> GravitationalWaveTransient:
        """As the run did, whatever `likelihood` itself does."""
        given, chosen = (likelihood.interferometers, likelihood.waveform_generator), self.marginalised
        priors = PriorDict({key: self.priors[key] for key in chosen})
        if self.finely:
            return StandardLikelihood(*given, priors)
        summed = _Summed(
            *given,
            time_marginalization="geocent_time" in chosen,
            phase_marginalization="phase" in chosen,
            priors=priors,
            jitter_time="time_jitter" in self.stored,
            reference_frame=likelihood.reference_frame,
            time_reference=likelihood.time_reference,
        )
        summed.distance_marginalization = "luminosity_distance" in chosen
        return summed

    def agreement(self, likelihood: Any) -> Agreement:
        # While sampling, bilby holds a marginalised time and phase at these values.
        held = {"geocent_time": likelihood.interferometers.start_time, "phase": 0.0}
        summed, held = (
            self._marginalising(likelihood),
            {key: held[key] for key in held.keys() & self.marginalised},
        )
        try:
            ratios = np.array([summed.log_likelihood_ratio(row | held) for row in self.inputs])
        except KeyError as error:
            raise InputError(
                f"the likelihood needs {error}, which the run neither sampled nor fixed."
            ) from None
        except RuntimeError as error:
            raise InputError(
                f"LAL refuses the run's samples under these waveform arguments: {error}."
            ) from None
        ratios = (
            np.clip(np.nan_to_num(ratios, nan=-np.inf), -1e12, 1e12)
            - self.stored["log_likelihood"].to_numpy()
        )
        by_kind = {True: ratios, False: ratios + summed.noise_log_likelihood()}
        is_ratio = min(by_kind, key=lambda kind: abs(by_kind[kind].mean()))
        difference = by_kind[is_ratio]
        return Agreement(
            float(difference.mean()), float(difference.std()), float(abs(difference).max()), is_ratio
        )

    def _snr_ratios(self, likelihood: Any, count: int) -> pd.DataFrame | None:
        """Ours over the stored ones, by detector. An optimal SNR does not depend on the strain."""
        rows = [row | likelihood.get_sky_frame_parameters(row) for row in self.inputs[:count]]
        strains, ratios = [likelihood.waveform_generator.frequency_domain_strain(row) for row in rows], {}
        for site in likelihood.interferometers:
            keys = [f"{site.name}_optimal_snr", f"{site.name}_matched_filter_snr"]
            if not set(keys) <= set(self.stored) or None in strains:
                return None
            signals = map(site.get_detector_response, strains, rows)
            ours = [
                (np.sqrt(site.optimal_snr_squared(h).real), site.matched_filter_snr(h).real) for h in signals
            ]
            ratios[site.name] = np.sum(ours, axis=0) / np.real(self.stored[keys][:count].to_numpy()).sum(
                axis=0
            )
        return pd.DataFrame.from_dict(ratios, "index", columns=["optimal", "matched"])

    def _distance(self, likelihood: Any) -> float:
        """From the run's likelihood, at one sample, and if possible whatever was done to the strain."""
        try:
            ratios = self._snr_ratios(likelihood, 1)
        except (RuntimeError, ValueError):
            return np.inf
        return self.misfit(likelihood, 1) if ratios is None else float((ratios["optimal"] - 1).abs().sum())

    def _cause(self, likelihoods: Sequence[Any]) -> str:
        first, causes = likelihoods[0], []
        sample = first.waveform_generator.parameter_conversion(self.inputs[0])[0]
        tilted = any(sample[f"a_{n}"] * np.sin(sample[f"tilt_{n}"]) > 1e-9 for n in (1, 2))
        changes, ratios = (
            _alternatives(list(first.interferometers.meta_data), tilted),
            self._snr_ratios(first, SAMPLES),
        )
        if ratios is None or not np.allclose(ratios["optimal"], 1, atol=1e-4):
            for words in sorted(changes, key=lambda words: self._distance(changes[words](first)))[:2]:
                if any(self.misfit(changes[words](each)) <= 2 * EXACT for each in likelihoods):
                    return f"It would match with {words}."
        for name, optimal, matched in [] if ratios is None else ratios.itertuples():
            if abs(optimal - 1) > 0.002:
                causes.append(
                    f"{name}'s noise curve or band, since its optimal SNR is {optimal:.3f} of the stored one"
                )
            elif abs(matched - 1) > 0.01:
                causes.append(
                    f"{name}'s strain, since its noise curve fits but its matched-filter SNR is "
                    f"{matched:.3f} of the stored one: it is another event's or channel's, or the run's "
                    "had a glitch subtracted"
                )
        if causes:
            return f"The likely cause is {'; and '.join(causes)}."
        return (
            "No other model, reference frequency or start of the band would match. That leaves the noise "
            "curves, the top of the band, and the strain: another event's, or one with a glitch subtracted."
        )

    def demand(self, likelihood: Any, conventions: Sequence[Any] = ()) -> Agreement:
        """Warn of a small difference, and refuse a large one.

        Its cause is looked for under all the `conventions`: likelihoods that were tried, the likeliest first.
        """
        found = self.agreement(likelihood)
        if not found.close:
            raise InputError(
                f"This is not the likelihood that made the run: {found}. "
                + self._cause(conventions or [likelihood])
            )
        if found.largest > EXACT:
            warn(f"The run's {found}. So little may come from a fast likelihood, or another version of LAL.")
        return found
