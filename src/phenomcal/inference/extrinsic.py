"""From the fast engine's extrinsic parameters to a finished run's own, and from its priors to the run's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import Prior
from bilby.gw import GravitationalWaveTransient
from bilby_cython.geometry import rotation_matrix_from_delta
from bilby_cython.time import greenwich_mean_sidereal_time

from phenomcal.inputs.finished.parameters import RunParameters

DISTANCE, PHASES = "luminosity_distance", ("phase", "delta_phase")


def _within(angles: pd.Series, prior: Prior, period: float, rng: np.random.Generator) -> pd.Series:
    """Return angles in the prior's range. If that holds several periods, each angle gets one at random."""
    if not np.isfinite(prior.width):
        lowest = prior.rescale(0.5) - period / 2
        return lowest + (angles - lowest) % period
    turns = rng.integers(np.ceil(prior.width / period - 1e-3), size=len(angles))
    return prior.minimum + (angles - prior.minimum) % period + period * turns


def _in_baseline_frame(rows: pd.DataFrame, sites: Any) -> dict[str, np.ndarray]:
    """Return bilby's zenith and azimuth about the line between two detectors."""
    longitude = rows["ra"] - [greenwich_mean_sidereal_time(time) for time in rows["geocent_time"]]
    across = np.cos(rows["dec"])
    towards = [across * np.cos(longitude), across * np.sin(longitude), np.sin(rows["dec"])]
    x, y, z = rotation_matrix_from_delta(sites[0].geometry.vertex - sites[1].geometry.vertex).T @ towards
    return {"zenith": np.arccos(z), "azimuth": np.arctan2(y, x)}


@dataclass(frozen=True, eq=False)
class Extrinsic:
    """A run's sky position, ψ, phase, time and distance, which the engine integrates out."""

    parameters: RunParameters
    likelihood: GravitationalWaveTransient

    @property
    def sky(self) -> tuple[str, str]:
        """The run's names for the longitude and the latitude."""
        named = (*self.parameters.own, *self.parameters.constants)
        return (
            ("azimuth", "zenith")
            if self.likelihood.reference_frame != "sky" and "zenith" in named
            else ("ra", "dec")
        )

    @property
    def time(self) -> str:
        return f"{self.likelihood.time_reference}_time"

    @cached_property
    def free(self) -> list[str]:
        return [
            key for key in self.parameters.free if key in (*self.sky, "psi", *PHASES, self.time, DISTANCE)
        ]

    @property
    def can_be_integrated(self) -> bool:
        """Whether ψ, the phase and the time are free, and the sky is wholly free or wholly fixed."""
        free = set(self.free)
        return {"psi", self.time} <= free and len(free & set(PHASES)) == 1 and len(free & set(self.sky)) != 1

    def from_engine(self, rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Return the engine's samples with the run's own parameters too, each angle in its prior's range."""
        priors = self.parameters.priors
        rows = rows.assign(psi=_within(rows["psi"], priors["psi"], np.pi, rng))
        rows["delta_phase"] = rows["phase"] + np.sign(np.cos(rows["theta_jn"])) * rows["psi"]
        if "zenith" in self.free:
            rows = rows.assign(**_in_baseline_frame(rows, self.likelihood.reference_frame))
        if self.time != "geocent_time":
            places, site = rows[["ra", "dec", "geocent_time"]].to_numpy(), self.likelihood.reference_ifo
            rows[self.time] = rows["geocent_time"] + [
                site.time_delay_from_geocenter(*place) for place in places
            ]
        angles = [key for key in self.free if key in (self.sky[0], *PHASES)]
        return rows.assign(**{key: _within(rows[key], priors[key], 2 * np.pi, rng) for key in angles})

    def log_prior_ratio(self, rows: pd.DataFrame, engines_distance: Prior) -> np.ndarray:
        """Return ln of the run's prior over the engine's, up to a constant. It is −∞ beyond a constraint.

        The engine's prior is isotropic on the sky, and flat in ψ, the phase and the time.
        """
        logs = sum(self.parameters.priors[key].ln_prob(rows[key].to_numpy()) for key in self.free)
        if DISTANCE in self.free:
            logs -= engines_distance.ln_prob(rows[DISTANCE].to_numpy())
        if (latitude := self.sky[1]) in self.free:
            logs -= np.log(np.cos(rows["dec"]) if latitude == "dec" else np.sin(rows["zenith"])).to_numpy()
        return np.where(np.isfinite(self.parameters.log_prior(rows)), logs, -np.inf)
