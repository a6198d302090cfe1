"""A finished run's own parameters and priors, and the columns that follow from them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from bilby.core.prior import ConditionalPriorDict, Constraint, Prior, PriorDict
from bilby.core.result import Result
from bilby.gw import conversion
from numpy.polynomial import Polynomial

from phenomcal.bilby_private import seeded

_OUTPUTS = ("_snr", "log_likelihood", "log_prior", "time_jitter", "recalib_index")
"""The endings of columns that belong to one likelihood."""
_EXTRINSIC: tuple[str, ...] = ("_source", "_time", "_distance", "redshift", "phase", "phi_1", "phi_2", "iota")
_EXTRINSIC += ("_1x", "_1y", "_2x", "_2y")
"""The endings of those that change with distance, time or phase."""


def _is_free(prior: Any) -> bool:
    return isinstance(prior, Prior) and not prior.is_fixed and not isinstance(prior, Constraint)


@dataclass(frozen=True, eq=False)
class RunParameters:
    posterior: pd.DataFrame
    priors: PriorDict
    """With those of the marginalised parameters."""
    free: tuple[str, ...]
    """Sampled or marginalised, and with a known prior."""
    held: tuple[str, ...]
    """Sampled, with a prior that is not known."""

    @classmethod
    def of(cls, result: Result, posterior: pd.DataFrame, marginalised: Mapping[str, Prior]) -> Self:
        """`posterior` is the result's, with values for the `marginalised` parameters."""
        own = result.priors
        known = {key: prior for key, prior in {**own, **marginalised}.items() if key != "time_jitter"}
        free = [key for key, prior in known.items() if _is_free(prior) and key in posterior]
        sampled = [
            *(result.search_parameter_keys or ()),
            *posterior.filter(regex=r"^recalib_\w+_(amplitude|phase)_"),
        ]
        held = [
            key for key in dict.fromkeys(sampled) if key in posterior and key not in (*free, "time_jitter")
        ]
        return cls(
            posterior,
            ConditionalPriorDict(known, conversion_function=own.conversion_function),
            tuple(free),
            tuple(held),
        )

    @property
    def own(self) -> list[str]:
        return [*self.free, *self.held]

    @property
    def source_frame(self) -> list[str]:
        return [key for key in self.own if key.endswith("_source")]

    @cached_property
    def constants(self) -> dict[str, Any]:
        first = self.posterior.iloc[0]
        same = self.posterior.columns[(self.posterior == first).all()]
        fixed = {key: self.priors[key].peak for key in self.priors.fixed_keys if key not in self.posterior}
        return fixed | {key: first[key] for key in same if key not in self.own and not key.endswith(_OUTPUTS)}

    @cached_property
    def _redshift_fit(self) -> Polynomial:
        """ln z against ln distance. Files seldom name their cosmology, but their samples show it."""
        x = np.log(self.posterior["luminosity_distance"].to_numpy(float))
        if "redshift" not in self.posterior:
            x = np.linspace(x.min() - 1, x.max() + 1, 20)
            return Polynomial.fit(x, np.log(conversion.luminosity_distance_to_redshift(np.exp(x))), 8)
        y = np.log(self.posterior["redshift"].to_numpy(float))
        return Polynomial.fit(x, y, 3) if len(set(x)) > 3 else Polynomial([y[0] - x[0], 1])

    def redshift(self, distance: Any) -> np.ndarray:
        """In the run's own cosmology, or else bilby's."""
        return np.exp(self._redshift_fit(np.log(np.asarray(distance, float))))

    def inputs(self, rows: pd.DataFrame) -> pd.DataFrame:
        """What a likelihood is given. A derived column is left out, since bilby would prefer some of them."""
        given = pd.concat([rows[self.own], pd.DataFrame(self.constants, rows.index)], axis=1)
        if self.source_frame and "luminosity_distance" in self.own:
            given["redshift"] = self.redshift(given["luminosity_distance"])
        return given

    def log_prior(self, rows: pd.DataFrame, normalised: bool = False) -> np.ndarray:
        """Normalising draws many samples if the priors have constraints."""
        keys = [key for key in self.priors if key in self.free or key in self.priors.fixed_keys]
        given = self.inputs(rows).reindex(columns=keys).dropna(axis=1, how="all")
        if not self.free:
            return np.zeros(len(rows))
        with seeded(0), np.errstate(all="ignore"):
            logs = self.priors.ln_prob(
                {key: given[key].to_numpy(float) for key in given}, axis=0, normalized=normalised
            )
        return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)

    def derived(self, rows: pd.DataFrame, likelihood: Any) -> pd.DataFrame:
        """The run's own parameters, and all that bilby derives from them."""
        generator = likelihood.waveform_generator
        table = generator.parameter_conversion(self.inputs(rows).to_dict("series"))[0]
        table = conversion.generate_mass_parameters(pd.DataFrame(table))
        table["reference_frequency"] = generator.waveform_arguments.get("reference_frequency", 50.0)
        with suppress(KeyError):
            table = conversion.generate_spin_parameters(table)
        if likelihood.reference_frame != "sky" or likelihood.time_reference != "geocent":
            sky = map(likelihood.get_sky_frame_parameters, table.to_dict("records"))
            table = table.assign(**pd.DataFrame(sky, rows.index))
        if "redshift" in self.posterior or self.source_frame:
            z = table.get("redshift", self.redshift(table["luminosity_distance"]))
            masses = table[["mass_1", "mass_2", "chirp_mass", "total_mass"]].div(1 + z, axis=0)
            table = table.assign(redshift=z, **masses.add_suffix("_source"))
            table["comoving_distance"] = table["luminosity_distance"] / (1 + z)
        return table.assign(**rows[self.own])

    def completed(self, rows: pd.DataFrame, likelihood: Any) -> pd.DataFrame:
        """`rows` with every derived column brought up to date. One that cannot be is left out."""
        table = self.derived(rows, likelihood)
        kept = [key for key in rows if key not in table and not key.endswith(_EXTRINSIC + _OUTPUTS)]
        return pd.concat([table, rows[kept]], axis=1).assign(log_prior=self.log_prior(rows, normalised=True))
