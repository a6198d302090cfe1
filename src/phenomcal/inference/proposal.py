"""A finished run restated as an event, so that the fast engine can propose its samples.

The engine takes the run's own priors on masses, spins and inclination, and its detectors' splines. It has its
own coordinates and priors for the other parameters, and its own band. Importance weights undo all three.
"""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.prior import DeltaFunction, PriorDict
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters
from bilby.gw.detector.calibration import CubicSpline, Recalibrate

from phenomcal.calibration.extra_terms import EXTRA_TERMS
from phenomcal.calibration.interface import Calibration
from phenomcal.errors import InputError
from phenomcal.inference.cube import with_components
from phenomcal.inference.detector_splines import DetectorSplines
from phenomcal.inference.exact import ExactProblem
from phenomcal.inference.extrinsic import DISTANCE, Extrinsic
from phenomcal.inference.precessing import Precessing
from phenomcal.inference.problem import CHECKED_SAMPLES, TIME_WINDOW, Problem, Resources
from phenomcal.inference.samples import Samples
from phenomcal.inference.workers import row_by_row, workers
from phenomcal.inputs.finished.parameters import SPLINE_PREFIX
from phenomcal.inputs.noise import empty_detector
from phenomcal.inputs.priors import Range, angle_priors
from phenomcal.inputs.record import Data
from phenomcal.likelihood.over_distance import SummedLikelihood
from phenomcal.reference.opinions.turned import OWN_PHASE
from phenomcal.search.matched_filter import MatchedFilter
from phenomcal.search.observation import Observation
from phenomcal.settings.engines import Fast
from phenomcal.settings.events import Event
from phenomcal.waveform.base import SIGNAL_END
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.models import BILBYS_REFERENCE, MODELS

INTRINSIC = (
    *("chirp_mass", "mass_ratio", "symmetric_mass_ratio", "total_mass", "mass_1", "mass_2"),
    *("a_1", "tilt_1", "cos_tilt_1", "chi_1", "chi_1_in_plane", "phi_12", "phi_jl"),
    *("a_2", "tilt_2", "cos_tilt_2", "chi_2", "chi_2_in_plane", "theta_jn", "cos_theta_jn"),
    *(term.size for term in EXTRA_TERMS.values()),
)
"""The parameters that the engine samples under the run's own priors."""
CHIRP_REACH = 15
"""The chirp mass is first sampled within so many standard deviations of the run's samples."""
FIXED_DISTANCE = 1e-3
"""A fixed distance is sampled within this share of its value, and then put back."""
CLOSE_ENOUGH = 0.1
"""If the engine's ln L is this near to the run's on the first samples, the rest are not recomputed."""
PARTICLES = 500
"""The sampler's particles: half of an event's, since the run's samples show where to look."""
FEWEST_SAMPLES = 2000
"""The engine draws as many samples as the run has, but at least this many and at most an event's number."""


@row_by_row
def log_likelihoods(likelihood: Any, row: dict[str, float], _: np.random.Generator) -> dict[str, float]:
    return {"log_likelihood": likelihood.log_likelihood_ratio(row)}


def _is_usual(site: Any) -> bool:
    """Whether a detector is one of bilby's own, in its place, and has splines or no calibration error."""
    try:
        usual = empty_detector(site.name).geometry
    except InputError:
        return False
    return site.geometry == usual and type(site.calibration_model) in (Recalibrate, CubicSpline)


@dataclass(frozen=True, eq=False)
class Proposal:
    run: ExactProblem
    samples: int | None = None
    """How many samples the engine draws. By default that follows the run's number."""

    @cached_property
    def _inputs(self) -> pd.DataFrame:
        return self.run.parameters.inputs(self.run.parameters.posterior)

    @cached_property
    def extrinsic(self) -> Extrinsic:
        return Extrinsic(self.run.parameters, self.run.stock)

    @property
    def is_possible(self) -> bool:
        """Whether the engine can honour this run's parameters, waveform and detectors."""
        parameters, generator = self.run.parameters, self.run.stock.waveform_generator
        sampled = set(parameters.free) - {*self.extrinsic.free, *self.run.spline_keys}
        return (
            self.extrinsic.can_be_integrated
            and np.ptp(self._inputs[self.extrinsic.time]) < TIME_WINDOW / 2
            and len(sampled) > 1
            and sampled <= set(INTRINSIC)
            and not any(key.endswith("_source") for key in parameters.priors)
            and generator.parameter_conversion is convert_to_lal_binary_black_hole_parameters
            and "lal_waveform_dictionary" not in generator.waveform_arguments
            and all(map(_is_usual, self.run.stock.interferometers))
        )

    @property
    def has_modes(self) -> bool:
        """Whether the run's model has higher modes, which make it dear at every frequency."""
        name = self._arguments["waveform_approximant"]
        return (
            bool(MODELS[name].modes)
            and self.run.aware.waveform_generator.waveform_arguments["waveform_approximant"] == name
        )

    def for_engine(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return samples in the run's coordinates with the engine's columns."""
        rows = self.run.parameters.inputs(rows).reset_index(drop=True)
        return with_components(rows.filter(INTRINSIC).join(rows.filter(like=SPLINE_PREFIX)))

    @cached_property
    def _samples(self) -> pd.DataFrame:
        """The run's samples in a random order, with the engine's columns."""
        return self.for_engine(self.run.parameters.posterior.sample(frac=1, random_state=self.run.seed))

    @cached_property
    def _best(self) -> dict[str, float]:
        """The likeliest sample, with its position on the sky and its time at the geocentre."""
        logs = self.run.parameters.posterior.get("log_likelihood", 0.0)
        best = self._inputs.iloc[[np.nan_to_num(logs).argmax()]]
        (row,) = best.assign(**with_components(best.filter(INTRINSIC))).to_dict("records")
        return row | self.run.stock.get_sky_frame_parameters(row)

    @cached_property
    def _arguments(self) -> dict[str, Any]:
        """The run's waveform arguments, with bilby's defaults."""
        defaults = {
            "reference_frequency": BILBYS_REFERENCE,
            "minimum_frequency": 20.0,
            "maximum_frequency": np.inf,
        }
        return defaults | self.run.stock.waveform_generator.waveform_arguments

    @property
    def lowest(self) -> float:
        """The frequency in Hz from which a waveform is needed."""
        return min(self._arguments["reference_frequency"], float(self._data.frequencies[0]))

    @cached_property
    def _data(self) -> Data:
        """The run's data, in the band that its signals reach."""
        data, arguments, total_mass = (
            self.run.data,
            self._arguments,
            self._best["mass_1"] + self._best["mass_2"],
        )
        faded = (
            MODELS[arguments["waveform_approximant"]].reach * SIGNAL_END / (total_mass * SOLAR_MASS_SECONDS)
        )
        low, high = arguments["minimum_frequency"], min(arguments["maximum_frequency"], faded)
        kept = (low <= data.frequencies) & (data.frequencies < high)
        return replace(
            data, frequencies=data.frequencies[kept], strain=data.strain[:, kept], psd=data.psd[:, kept]
        )

    @cached_property
    def _observation(self) -> Observation:
        """The run's data as an event. The likeliest sample is the trigger: refining would need more nodes."""
        best, base = self._best, self.run.aware.calibration.base
        count = max(self.samples or min(len(self._samples), Event().fast.samples), FEWEST_SAMPLES)
        settings = Event(seed=self.run.seed, fast=Fast(particles=PARTICLES, samples=count))
        (light, chi_2), (heavy, chi_1) = sorted((best[f"mass_{n}"], best[f"chi_{n}"]) for n in (1, 2))
        search = MatchedFilter.of(self._data, base, settings, best["geocent_time"])
        trigger = search(best["chirp_mass"], Binary(heavy / light, chi_1, chi_2))
        return Observation(**vars(self._data), base=base, settings=settings, trigger=trigger, all_modes=True)

    def _priors(self, problem: Problem) -> PriorDict:
        """Return the engine's priors: the run's intrinsic priors, with the chirp mass's range narrowed."""
        parameters, calibration = self.run.parameters, problem.model.calibration
        priors = {key: DeltaFunction(x) for key, x in parameters.constants.items() if key in INTRINSIC}
        for key in parameters.priors.sorted_keys:
            if key in INTRINSIC and key in parameters.free:
                priors[key] = copy.deepcopy(parameters.priors[key])
        if getattr(priors.get("mass_ratio"), "equal_mass", False):
            priors["mass_ratio"].equal_mass = False  # the same density, with quantiles that can be inverted
        if "chirp_mass" in parameters.free:
            own, values = priors["chirp_mass"], self._samples["chirp_mass"]
            reach = CHIRP_REACH * problem.widening * values.std()
            own.minimum = max(own.minimum, values.min() - reach)
            own.maximum = min(own.maximum, values.max() + reach)
        priors |= {key: prior for key, prior in angle_priors().items() if key != "theta_jn"}
        if self.extrinsic.sky[0] not in self.extrinsic.free:
            priors |= {key: DeltaFunction(self._best[key]) for key in ("ra", "dec")}
        return PriorDict(priors | (calibration.priors() if calibration else {}))

    @property
    def _distances(self) -> Range:
        """The range of the engine's prior on the distance, in Mpc."""
        distances = self._inputs[DISTANCE]
        if DISTANCE not in self.extrinsic.free:
            return distances.iloc[0] * (1 - FIXED_DISTANCE), distances.iloc[0] * (1 + FIXED_DISTANCE)
        own = self.run.parameters.priors[DISTANCE]
        return max(own.minimum, distances.min() / 5), min(own.maximum, distances.max() * 3)

    @cached_property
    def _splines(self) -> DetectorSplines | None:
        parameters, values = self.run.parameters, self._inputs.filter(like=SPLINE_PREFIX)
        models = tuple(site.calibration_model for site in self.run.stock.interferometers)
        if not any(isinstance(model, CubicSpline) for model in models):
            return None
        priors = {key: parameters.priors[key] for key in values if key in parameters.free}
        splines = DetectorSplines(models, priors, values.drop(columns=list(priors)))
        return splines.centred_on(values, np.zeros(len(values)))

    def problem(self, calibration: Calibration | None) -> Problem[Observation]:
        """Return the engine's problem. LAL's multibanding would err by more than the engine may."""
        data, ours = (
            self._observation,
            ("calibration", "maximum_frequency", "catch_waveform_errors", *EXTRA_TERMS),
        )
        arguments = {key: value for key, value in self._arguments.items() if key not in ours}
        arguments["minimum_frequency"] = self.lowest
        arguments |= MODELS[arguments["waveform_approximant"]].exact
        model = replace(self.run.aware.waveform_generator.model, calibration=calibration, arguments=arguments)
        return Problem(
            data, model, data.fiducial, self._priors, self._distances, TIME_WINDOW, splines=self._splines
        )

    def own_engine(self, calibration: Calibration | None, resources: Resources) -> Precessing:
        """Return the engine for the aware model or the original one, which starts from the run's samples."""
        return self.engine(self.problem(calibration), resources, self._samples)

    @staticmethod
    def engine(problem: Problem[Observation], resources: Resources, start: pd.DataFrame) -> Precessing:
        """Return the engine for a problem whose posterior is near the samples `start`."""
        start = start.assign(
            **{key: problem.priors[key].peak for key in problem.priors.fixed_keys if key not in start}
        )
        return replace(Precessing.of(problem, resources, start), known=start).adapted(start)

    def _exact(
        self, inputs: pd.DataFrame, fast: pd.Series, likelihood: Any, problem: Problem, resources: Resources
    ) -> pd.Series:
        """Return each row's ln L under `likelihood`; or checked `fast` values, if the first rows' agree."""
        name = problem.model.name
        plain, folder = (
            SummedLikelihood.like(likelihood, PriorDict(), jitter_time=False),
            resources.checkpoint_of(name),
        )
        with workers(plain, self.run.seed, resources.cores, folder, f"Weighing {name}", len(inputs)) as work:
            exact = work(log_likelihoods, inputs[:CHECKED_SAMPLES])["log_likelihood"]
            if problem.is_checked and (exact - fast).abs().max() <= CLOSE_ENOUGH:
                work.bar.total = work.bar.n
                return fast
            return pd.concat([exact, work(log_likelihoods, inputs[CHECKED_SAMPLES:])["log_likelihood"]])

    def as_the_runs(
        self, samples: Samples, problem: Problem, resources: Resources, likelihood: Any
    ) -> Samples:
        """Return the engine's samples of `problem` in the run's coordinates, weighted for its priors.

        With a `likelihood`, they are weighted for that too.
        """
        run, calibration = self.run, problem.model.calibration
        rows = self.extrinsic.from_engine(samples.rows, np.random.default_rng(run.seed))
        added = rows.filter([*(calibration.normals if calibration else ()), OWN_PHASE])
        samples = replace(samples, rows=rows[run.parameters.own].join(added))
        inputs, fast = run.parameters.inputs(rows).join(added), rows["log_likelihood"]

        exact = fast if likelihood is None else self._exact(inputs, fast, likelihood, problem, resources)
        by_priors = self.extrinsic.log_prior_ratio(rows, problem.marginalised_priors()[DISTANCE])
        return samples.assign(log_likelihood=exact).reweighted((exact - fast).to_numpy() + by_priors)
