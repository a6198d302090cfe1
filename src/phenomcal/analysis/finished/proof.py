"""Whether a likelihood is the one that made a run: its ln L is compared with the stored one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict
from bilby.gw import GravitationalWaveTransient

from phenomcal.errors import InputError, warn
from phenomcal.inference.exact import MARGINALISED
from phenomcal.inputs.finished.parameters import RunParameters
from phenomcal.likelihood.over_distance import SummedLikelihood
from phenomcal.likelihood.standard import StandardLikelihood
from phenomcal.reference.opinions.sources import source_model_for

SAMPLES, FEW_SAMPLES = 100, 8
"""How many samples prove a likelihood, and how many choose among conventions and causes."""
EXACT = 0.02
"""A likelihood matches if no sample's ln L differs by more."""
_SOURCE_MODELS = (
    "lal_binary_black_hole",
    "lal_binary_black_hole_relative_binning",
    "binary_black_hole_frequency_sequence",
    "binary_black_hole_roq",
    "gwsignal_binary_black_hole",
    "pyseobnr_binary_black_hole",
)
"""The source models that all give the waveform of `source_model_for`."""
_OF_FAST_LIKELIHOODS = ("fiducial", "frequencies", "frequency_bin_edges", "frequency_nodes", "_indices")


def flagged(recorded: Mapping[str, Any]) -> tuple[str, ...]:
    """The marginalised parameters, from a likelihood's meta data."""
    return tuple(key for key, name in MARGINALISED.items() if recorded.get(f"{name}_marginalization"))


def check_source_model(name: str) -> None:
    """Refuse any source model but bilby's for black holes. `name` may begin with its module's name."""
    if not name.endswith(_SOURCE_MODELS):
        raise InputError(f"the run's source model is {name}. Allowed: {', '.join(_SOURCE_MODELS)}.")


def plain_likelihood(
    sites: Any, arguments: Mapping[str, Any], frames: Mapping[str, Any], conversion: Any = None
) -> GravitationalWaveTransient:
    """bilby's likelihood at every frequency, with the waveform `arguments` of that or of a faster one.

    `frames` has the run's `reference_frame` and `time_reference`.
    """
    own = {key: x for key, x in arguments.items() if not any(word in key for word in _OF_FAST_LIKELIHOODS)}
    generator = bilby.gw.WaveformGenerator(
        sites.duration,
        sites.sampling_frequency,
        sites.start_time,
        source_model_for(arguments),
        parameter_conversion=conversion,
        waveform_arguments={"minimum_frequency": min(20.0, *(site.minimum_frequency for site in sites))}
        | own,
    )
    defaults = {"reference_frame": "sky", "time_reference": "geocent"}
    return GravitationalWaveTransient(
        sites, generator, **{key: frames.get(key) or x for key, x in defaults.items()}
    )


def described(likelihood: Any) -> dict[str, Any]:
    """Return a likelihood's meta data with classes and functions as text, to be read without phenomcal."""
    return {
        key: f"{value.__module__}.{value.__name__}" if callable(value) else value
        for key, value in likelihood.meta_data.items()
    } | {"interferometers": {site.name: {"name": site.name} for site in likelihood.interferometers}}


class Agreement(NamedTuple):
    """The mean, the standard deviation and the largest size of the computed ln L less the stored ln L."""

    offset: float
    scatter: float
    largest: float
    is_ratio: bool
    """Whether the stored values are taken as ratios to noise."""

    @property
    def exact(self) -> bool:
        return self.largest <= EXACT

    def within(self, scatter: float) -> bool:
        """Whether ln L is so close that a fast likelihood, or another version of LAL, could explain it."""
        return self.scatter <= scatter and abs(self.offset) <= 1

    def warn_unless_exact(self) -> None:
        if not self.exact:
            warn(f"The run's {self}. So little may come from a fast likelihood, or another version of LAL.")

    def __str__(self) -> str:
        if self.exact:
            return f"ln L is within {self.largest:.2g} of the stored values"
        return f"ln L differs from the stored values by {self.offset:+.2f} ± {self.scatter:.2f}"


REFUSED = Agreement(np.inf, np.inf, np.inf, is_ratio=True)
"""The agreement of settings under which LAL gives no waveform."""


def as_sampled(likelihood: Any, row: Mapping[str, float], marginalised: Sequence[str]) -> dict[str, float]:
    """A sample with a marginalised time and phase at the values that bilby holds them at while sampling."""
    held = {"geocent_time": likelihood.interferometers.start_time, "phase": 0.0}
    return {**row, **{key: held[key] for key in held if key in marginalised}}


def log_likelihood_ratios(
    likelihood: Any, rows: Sequence[Mapping[str, float]], marginalised: Sequence[str]
) -> np.ndarray:
    """Return each row's ln L against noise, from a `likelihood` that is `marginalised` over these names."""
    try:
        ratios = [likelihood.log_likelihood_ratio(as_sampled(likelihood, row, marginalised)) for row in rows]
    except KeyError as error:
        raise InputError(f"the likelihood needs {error}, which the run neither sampled nor fixed.") from None
    except RuntimeError as error:
        raise InputError(f"LAL refuses the run's samples under these waveform arguments: {error}.") from None
    return np.clip(np.nan_to_num(ratios, nan=-np.inf), -1e12, 1e12)


def with_jitter(parameters: RunParameters, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a likelihood's inputs for `rows`, with bilby's `time_jitter` if the run sampled it."""
    return parameters.inputs(rows).assign(**rows.filter(["time_jitter"]))


@dataclass(frozen=True, eq=False)
class Proof:
    inputs: list[dict[str, float]]
    stored: pd.DataFrame
    priors: PriorDict
    marginalised: Sequence[str]
    """The parameters over which the stored ln L is marginalised."""
    finely: bool = False
    """Whether time, distance and phase are marginalised on the fine grids of phenomcal's own recoveries."""

    @classmethod
    def of(cls, parameters: RunParameters, marginalised: Sequence[str]) -> Self:
        rows = parameters.posterior
        rows = rows.iloc[np.random.default_rng(0).permutation(len(rows))[:SAMPLES]]
        return cls(with_jitter(parameters, rows).to_dict("records"), rows, parameters.priors, marginalised)

    @property
    def possible(self) -> bool:
        logs = pd.to_numeric(self.stored.get("log_likelihood", pd.Series([np.nan])), errors="coerce")
        return bool(np.isfinite(logs).all()) and logs.nunique() > 1

    def marginalising(self, likelihood: Any) -> Any:
        """A copy of `likelihood` that marginalises as the run did, whatever it does itself."""
        priors = PriorDict({key: self.priors[key] for key in self.marginalised})
        if self.finely:
            return StandardLikelihood(likelihood.interferometers, likelihood.waveform_generator, priors)
        return SummedLikelihood.like(likelihood, priors, jitter_time="time_jitter" in self.stored)

    def agreement(self, likelihood: Any) -> Agreement:
        summed = self.marginalising(likelihood)
        ratios = log_likelihood_ratios(summed, self.inputs, self.marginalised)
        ratios = ratios - self.stored["log_likelihood"].to_numpy(float)
        by_kind = {True: ratios, False: ratios + summed.noise_log_likelihood()}
        is_ratio = min(by_kind, key=lambda kind: abs(by_kind[kind].mean()))
        difference = by_kind[is_ratio]
        return Agreement(
            float(difference.mean()), float(difference.std()), float(abs(difference).max()), is_ratio
        )

    def trial(self, likelihood: Any, count: int = FEW_SAMPLES) -> Agreement:
        """The agreement on a few samples, for settings that LAL may refuse."""
        try:
            return replace(self, inputs=self.inputs[:count], stored=self.stored[:count]).agreement(likelihood)
        except InputError:
            return REFUSED
