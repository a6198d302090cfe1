"""A finished run restated as an event, so that the fast engine can propose its samples.

The engine takes the run's own priors on masses, spins and inclination, and its detectors' splines. It has its
own coordinates and priors for the other parameters, and its own band. Importance weights then undo those.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import DeltaFunction, Prior, PriorDict
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters
from bilby_cython.geometry import rotation_matrix_from_delta
from bilby_cython.time import greenwich_mean_sidereal_time

from phenomcal.calibration.extra_terms import EXTRA_TERMS
from phenomcal.calibration.interface import Calibration
from phenomcal.inference.cube import with_components
from phenomcal.inference.exact import ExactProblem
from phenomcal.inference.precessing import Precessing
from phenomcal.inference.problem import CHECKED_SAMPLES, Problem, Resources
from phenomcal.inference.samples import Samples
from phenomcal.inference.workers import row_by_row, workers
from phenomcal.inputs.priors import Range, angle_priors
from phenomcal.likelihood.over_distance import SummedLikelihood
from phenomcal.search.matched_filter import MatchedFilter
from phenomcal.search.observation import Observation
from phenomcal.settings.events import Event
from phenomcal.waveform.base import SIGNAL_END
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.models import ALL_MODES, MODELS

INTRINSIC = (
    *("chirp_mass", "mass_ratio", "symmetric_mass_ratio", "total_mass", "mass_1", "mass_2"),
    *(
        name.format(n)
        for name in ("a_{}", "tilt_{}", "cos_tilt_{}", "chi_{}", "chi_{}_in_plane")
        for n in "12"
    ),
    *("phi_12", "phi_jl", "theta_jn", "cos_theta_jn"),
    *(term.size for term in EXTRA_TERMS.values()),
)
"""The parameters that the engine samples under the run's own priors."""
CHIRP_REACH = 15
"""The chirp mass is first sampled within so many standard deviations of the run's samples."""
FIXED_DISTANCE = 1e-3
"""A fixed distance is sampled within this share of its value, and then put back."""
CLOSE_ENOUGH = 0.1
"""If the engine's ln L is this near to the run's on the first samples, it is kept for all."""
FEWEST_SAMPLES = 2000


@row_by_row
def _log_likelihood(likelihood: Any, row: dict[str, float], _: np.random.Generator) -> dict[str, float]:
    return {"log_likelihood": likelihood.log_likelihood_ratio(row)}


def _within(values: pd.Series, prior: Prior, period: float, rng: np.random.Generator) -> pd.Series:
    """Return angles in the prior's range. If that holds several periods, each angle gets one at random."""
    if not np.isfinite(prior.width):
        return (values - prior.rescale(0.5) + period / 2) % period + prior.rescale(0.5) - period / 2
    turns = rng.integers(np.ceil(prior.width / period - 1e-3), size=len(values))
    return prior.minimum + (values - prior.minimum) % period + period * turns


def _in_baseline_frame(rows: pd.DataFrame, sites: Any) -> dict[str, np.ndarray]:
    """Return bilby's zenith and azimuth about the line between two detectors."""
    longitude = rows["ra"] - [greenwich_mean_sidereal_time(time) for time in rows["geocent_time"]]
    across = np.cos(rows["dec"])
    towards = [across * np.cos(longitude), across * np.sin(longitude), np.sin(rows["dec"])]
    x, y, z = rotation_matrix_from_delta(sites[0].geometry.vertex - sites[1].geometry.vertex).T @ towards
    return {"zenith": np.arccos(z), "azimuth": np.arctan2(y, x)}


@dataclass(frozen=True, eq=False)
class Proposal:
    run: ExactProblem

    @property
    def _sky(self) -> tuple[str, str]:
        """The run's names for the longitude and the latitude."""
        in_own_frame = self.run.stock.reference_frame != "sky" and "zenith" in self._inputs
        return ("azimuth", "zenith") if in_own_frame else ("ra", "dec")

    @property
    def _time(self) -> str:
        return f"{self.run.stock.time_reference}_time"

    @cached_property
    def _inputs(self) -> pd.DataFrame:
        return self.run.parameters.inputs(self.run.parameters.posterior)

    @cached_property
    def _extrinsic(self) -> list[str]:
        """The run's free parameters that the engine integrates out."""
        names = (*self._sky, "psi", "phase", "delta_phase", self._time, "luminosity_distance")
        return [key for key in self.run.parameters.free if key in names]

    @property
    def is_possible(self) -> bool:
        """Whether the engine can honour this run. It always sums over ψ, phase and time."""
        free, conversion = set(self._extrinsic), self.run.stock.waveform_generator.parameter_conversion
        others = set(self.run.parameters.free) - free - set(self.run.spline_keys)
        return (
            {"psi", self._time} <= free
            and len(free & {"phase", "delta_phase"}) == 1
            and len(free & set(self._sky)) != 1
            and len(others) > 1
            and others <= set(INTRINSIC)
            and not self._inputs.filter(like="_source").columns.intersection(self.run.parameters.priors).size
            and conversion is convert_to_lal_binary_black_hole_parameters
        )

    @cached_property
    def _samples(self) -> pd.DataFrame:
        """The run's samples in a random order, with the engine's columns."""
        rows = self._inputs.sample(frac=1, random_state=self.run.seed, ignore_index=True)
        return with_components(rows.filter([*INTRINSIC, *self.run.spline_keys]))

    @cached_property
    def _best(self) -> dict[str, float]:
        """The likeliest sample, with its position on the sky and its time at the geocentre."""
        posterior = self.run.parameters.posterior
        best = self._inputs.iloc[
            [posterior["log_likelihood"].argmax() if "log_likelihood" in posterior else 0]
        ]
        (row,) = best.assign(**with_components(best.filter(INTRINSIC))).to_dict("records")
        return row | self.run.stock.get_sky_frame_parameters(row)

    @cached_property
    def _observation(self) -> Observation:
        """The run's data, as far as its signals reach; and the likeliest sample as an aligned trigger."""
        data, best, base = self.run.data, self._best, self.run.aware.calibration.base
        arguments, masses = self.run.stock.waveform_generator.waveform_arguments, self._samples
        highest = ALL_MODES.reach * SIGNAL_END / SOLAR_MASS_SECONDS / (best["mass_1"] + best["mass_2"])
        band = (
            arguments.get("minimum_frequency", 20),
            min(highest, arguments.get("maximum_frequency", np.inf)),
        )
        kept = (band[0] <= data.frequencies) & (data.frequencies < band[1])
        data = replace(
            data, frequencies=data.frequencies[kept], strain=data.strain[:, kept], psd=data.psd[:, kept]
        )

        usual = Event()
        count = np.clip(len(masses), FEWEST_SAMPLES, usual.fast.samples).item()
        chosen = {"seed": self.run.seed, "fast": usual.fast.model_copy(update={"samples": count})}
        settings = usual.model_copy(update=chosen)
        (light, chi_2), (heavy, chi_1) = sorted((best[f"mass_{n}"], best[f"chi_{n}"]) for n in (1, 2))
        search = MatchedFilter.of(data, base, settings, best["geocent_time"])
        trigger = search(best["chirp_mass"], Binary(heavy / light, chi_1, chi_2))
        return Observation(**vars(data), base=base, settings=settings, trigger=trigger, all_modes=True)

    def _priors(self, problem: Problem) -> PriorDict:
        """Return the run's own, with the chirp mass's cut to a range around its samples."""
        parameters, calibration = self.run.parameters, problem.model.calibration
        priors = {key: DeltaFunction(x) for key, x in parameters.constants.items() if key in INTRINSIC}
        for key in parameters.priors.sorted_keys:
            if key in INTRINSIC and key in parameters.free:
                priors[key] = copy.deepcopy(parameters.priors[key])
        if "chirp_mass" in parameters.free:
            own, values = priors["chirp_mass"], self._samples["chirp_mass"]
            reach = CHIRP_REACH * problem.widening * values.std()
            own.minimum, own.maximum = (
                max(own.minimum, values.min() - reach),
                min(own.maximum, values.max() + reach),
            )
        angles: Mapping[str, Prior] = angle_priors()
        if self._sky[0] not in self._extrinsic:
            angles = {**angles, **{key: DeltaFunction(self._best[key]) for key in ("ra", "dec")}}
        priors |= {key: angles[key] for key in ("ra", "dec", "psi")}
        return PriorDict(priors | (calibration.priors() if calibration else {}))

    @property
    def _distances(self) -> Range:
        distances = self._inputs["luminosity_distance"]
        if "luminosity_distance" not in self._extrinsic:
            return distances.iloc[0] * (1 - FIXED_DISTANCE), distances.iloc[0] * (1 + FIXED_DISTANCE)
        own = self.run.parameters.priors["luminosity_distance"]
        return max(own.minimum, distances.min() / 5), min(own.maximum, distances.max() * 3)

    def problem(self, calibration: Calibration | None) -> Problem[Observation]:
        """Return the engine's problem. LAL's multibanding would err by more than the engine may."""
        generator, data = self.run.aware.waveform_generator, self._observation
        arguments = {"reference_frequency": 50.0, **self.run.stock.waveform_generator.waveform_arguments}
        ours = ("calibration", "maximum_frequency", "catch_waveform_errors", *EXTRA_TERMS)
        arguments = {key: value for key, value in arguments.items() if key not in ours}
        arguments |= MODELS[arguments["waveform_approximant"]].exact
        model = replace(generator.model, calibration=calibration, arguments=arguments)
        return Problem(data, model, data.fiducial, self._priors, self._distances, time_window=0.2)

    def stock_engine(self, resources: Resources) -> Precessing:
        """Return the engine for the original model, which starts from the run's samples."""
        engine = Precessing.of(self.problem(None), resources, self._samples)
        return replace(engine, known=self._samples).adapted(self._samples)

    def _in_own_coordinates(self, rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        stock, priors = self.run.stock, self.run.parameters.priors
        rows = rows.assign(psi=_within(rows["psi"], priors["psi"], np.pi, rng))
        rows["delta_phase"] = rows["phase"] + np.sign(np.cos(rows["theta_jn"])) * rows["psi"]
        if "zenith" in self._extrinsic:
            rows = rows.assign(**_in_baseline_frame(rows, stock.reference_frame))
        if self._time != "geocent_time":
            places = rows[["ra", "dec", "geocent_time"]].to_numpy()
            delays = [stock.reference_ifo.time_delay_from_geocenter(*place) for place in places]
            rows[self._time] = rows["geocent_time"] + delays
        angles = [key for key in self._extrinsic if key in ("ra", "azimuth", "phase", "delta_phase")]
        return rows.assign(**{key: _within(rows[key], priors[key], 2 * np.pi, rng) for key in angles})

    def _log_prior_ratio(self, rows: pd.DataFrame, problem: Problem) -> np.ndarray:
        """Return ln of the run's prior over the engine's, up to a constant that both models share."""
        parameters = self.run.parameters
        logs = sum(parameters.priors[key].ln_prob(rows[key].to_numpy()) for key in self._extrinsic)
        if "luminosity_distance" in self._extrinsic:
            logs -= problem.marginalised_priors()["luminosity_distance"].ln_prob(
                rows["luminosity_distance"].to_numpy()
            )
        if (latitude := self._sky[1]) in self._extrinsic:
            logs -= np.log(np.cos(rows["dec"]) if latitude == "dec" else np.sin(rows["zenith"])).to_numpy()
        return np.where(np.isfinite(parameters.log_prior(rows)), logs, -np.inf)

    def as_the_runs(self, samples: Samples, problem: Problem, resources: Resources) -> Samples:
        """Return the engine's samples of `problem` in the run's coordinates, weighted for its likelihood."""
        run, calibration = self.run, problem.model.calibration
        rows = self._in_own_coordinates(samples.rows, np.random.default_rng(run.seed))
        normals = rows[list(calibration.normals if calibration else ())]
        samples = replace(samples, rows=rows[run.parameters.own].assign(**normals))
        inputs, fast = run.parameters.inputs(rows).assign(**normals), rows["log_likelihood"]

        plain = SummedLikelihood.like(run.aware if calibration else run.stock, PriorDict(), jitter_time=False)
        cores, checkpoint = resources
        if folder := checkpoint and checkpoint / problem.model.name:
            folder.mkdir(exist_ok=True)
        with workers(plain, run.seed, cores, folder, f"Weighing {problem.model.name}", len(rows)) as work:
            exact = work(_log_likelihood, inputs[:CHECKED_SAMPLES])["log_likelihood"]
            if (exact - fast).abs().max() <= CLOSE_ENOUGH:
                exact, work.bar.total = fast, work.bar.n
            else:
                exact = pd.concat([exact, work(_log_likelihood, inputs[CHECKED_SAMPLES:])["log_likelihood"]])
        log_weights = (exact - fast).to_numpy() + self._log_prior_ratio(rows, problem)
        return samples.assign(log_likelihood=exact).reweighted(log_weights)
