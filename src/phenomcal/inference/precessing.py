"""The fast engine for all modes and tilted spins: the sampler sees masses, spins and inclination."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from phenomcal.errors import warn
from phenomcal.files.digests import digest
from phenomcal.inference.cube import PriorCube
from phenomcal.inference.detector_splines import Likelihood, OverSplines
from phenomcal.inference.directions import LOUD, sample_directions
from phenomcal.inference.problem import ONE_CORE, Problem, Resources
from phenomcal.inference.samplers import adaptive
from phenomcal.inference.samplers.emulator import Evaluations
from phenomcal.inference.samples import QUANTILES, Run, with_columns
from phenomcal.inference.workers import Workers, workers
from phenomcal.likelihood.coherent import Directions, SkyPoints
from phenomcal.likelihood.distance import DistanceTable
from phenomcal.likelihood.modes.directions import KEPT, redrawn
from phenomcal.likelihood.modes.integral import LEAST_EFFECTIVE, ModeIntegral
from phenomcal.likelihood.modes.normals import Corrected
from phenomcal.likelihood.modes.summary import ModeSummary
from phenomcal.likelihood.spline_gains import SplineGain
from phenomcal.likelihood.weights import flattening
from phenomcal.reference.opinions.turned import OWN_PHASE
from phenomcal.search.observation import Observation

MOST_RUNS, MOST_REDRAWS, FITTED_ROWS = 3, 8, 150
NEAR, PATIENCE = 15.0, 3
"""The directions are reviewed whenever the points within `NEAR` of the best ln L grow by `PATIENCE` times."""
LARGE_ROUND = 1200
"""So many points get new directions. The noise of one set would limit the distance's effective samples."""
BATCH = 100
GUESSES, TRIGGER_SCATTER = 100, 0.1
"""The points in each guess at a peak; and how far those around the trigger scatter, in normal quantiles."""
FORBIDDEN = 1e5
"""What ln L loses beyond a constraint. It is finite, so that the optimisers can still compare such points."""
_INTEGRATED_OUT = ("ra", "dec", "psi")
_INTERNAL = ["match", "norm", "time"]


def mode_summary(problem: Problem[Observation]) -> ModeSummary:
    return ModeSummary.of(problem.data, problem.model, problem.fiducial, problem.data.arrivals, problem.nodes)


def _ratios(
    integral: ModeIntegral, rows: pd.DataFrame, rng: np.random.Generator, floor: float = -np.inf
) -> tuple[np.ndarray, dict]:
    """Return the waveforms over their references, and any normals drawn for them with their `log_weight`."""
    summary, calibration = integral.summary, integral.summary.model.calibration
    if calibration is None:
        return summary.ratios(rows), {}
    if (names := list(calibration.normals))[0] in rows and not rows[names].any(axis=None):
        return summary.mean_ratios(rows), {}
    corrected = Corrected.of(summary, calibration.correction, rows)
    if names[0] in rows:
        return corrected.at(rows[names].to_numpy()), {}
    normals, log_weights = corrected.proposed(integral, rng, floor)
    return corrected.at(normals), dict(zip(names, normals.T, strict=True)) | {"log_weight": log_weights}


def _roughness(summary: ModeSummary, ratios: np.ndarray) -> np.ndarray:
    """Return a measure of how badly cubics between the nodes follow each waveform: its fourth differences."""
    power = abs(np.einsum("mmdn->mn", summary.norms))[:, None]
    missed = (abs(np.diff(ratios, 4)) ** 2 * power[..., 2:-2]).sum(axis=(1, 2, 3))
    return missed / ((abs(ratios) ** 2 * power).sum(axis=(1, 2, 3)) + 1e-300)


def _drawn(
    integral: ModeIntegral, rows: pd.DataFrame, rng: np.random.Generator, floor: float = -np.inf
) -> pd.DataFrame:
    """Return each row's integral, with a draw of its angles and time, and of any normals that it lacks.

    `sampled` is the integral at those normals. `log_marginal` also has their weight.
    """
    ratios, normals = _ratios(integral := integral.for_rows(rows), rows, rng, floor)
    log_weights = normals.pop("log_weight", 0)
    found = integral.drawn(ratios, rows[QUANTILES[0]].to_numpy(), rng, floor=floor - log_weights)
    columns = {name: found[name].to_numpy() for name in found} | normals
    columns |= {"sampled": columns["log_marginal"], "log_marginal": columns["log_marginal"] + log_weights}
    columns["chain"] = integral.sky.chains[columns.pop("direction")]
    return pd.DataFrame(columns | {"roughness": _roughness(integral.summary, ratios)})


def _too_few_directions(rows: pd.DataFrame) -> bool:
    """A model without `Parts` always has several times fewer: only some directions fit its own phase."""
    return (rows["directions"] < LEAST_EFFECTIVE / (20 if OWN_PHASE in rows else 4)).mean() > 0.1


@dataclass(frozen=True, eq=False)
class Precessing:
    problem: Problem[Observation]
    directions: Directions
    resources: Resources
    sky: SkyPoints | None = None
    """Directions that suit the posterior's waveforms. With None, the trigger's directions are used."""
    earlier: pd.DataFrame | None = None
    """Samples of an earlier run on this signal, with any band, priors or model: a guess at a peak."""
    known: pd.DataFrame | None = None
    """Samples of this posterior, or of a near one. With them, the next run need not explore the prior."""
    related: Evaluations | None = None
    """The values of ln L in an earlier run on this signal, from which the next run's emulators learn."""

    @classmethod
    def of(
        cls,
        problem: Problem[Observation],
        resources: Resources = ONE_CORE,
        earlier: pd.DataFrame | None = None,
    ) -> Self:
        return cls(problem, sample_directions(problem), resources, earlier=earlier)

    @property
    def _seed(self) -> int:
        return self.problem.data.settings.seed

    @property
    def scale_variance(self) -> float:
        """The variance of ln Z from the first directions' normalisation. Redrawing keeps few of those."""
        return self.directions.variance * (KEPT**2 if self.sky else 1)

    @cached_property
    def integral(self) -> ModeIntegral:
        problem, summary = self.problem, mode_summary(self.problem)
        table = DistanceTable.of(self.directions.likelihood.fast.distance, any_phase=False).on_host()
        sky = self.sky or self.directions.sky_points()
        models = problem.splines.models if problem.splines else ()
        splines = tuple(SplineGain.of(model, summary.nodes) for model in models)
        return ModeIntegral.of(summary, sky, table, np.random.default_rng(self._seed), splines)

    @contextmanager
    def _workers(self, doing: str, total: int | None = None) -> Iterator[Workers]:
        cores, model = self.resources.cores, self.problem.model.name
        weights = self.integral.sky.log_weights[:100].tolist()
        folder = self.resources.checkpoint_of(digest([model, self.problem.nodes, weights]))
        with workers(self.integral, self._seed, cores, folder, f"{doing} {model}", total) as work:
            work.batch = BATCH
            yield work

    @cached_property
    def cube(self) -> PriorCube:
        calibration, priors = self.problem.model.calibration, self.problem.priors
        normals = (name for name in (calibration.normals if calibration else ()) if not priors[name].is_fixed)
        unsampled = (*_INTEGRATED_OUT, *normals)
        return PriorCube({name: prior for name, prior in priors.items() if name not in unsampled})

    @property
    def guesses(self) -> list[np.ndarray]:
        """Groups of points in the cube where a peak may lie: around the trigger, and the `earlier` samples.

        The trigger has only masses and aligned spins, so its other coordinates are drawn from the prior.
        """
        rng, cube, (chirp_mass, binary, *_) = (
            np.random.default_rng(self._seed),
            self.cube,
            self.problem.data.trigger,
        )
        known = {"chirp_mass": chirp_mass, "mass_ratio": 1 / binary.q}
        trigger = pd.DataFrame([known | {"chi_1": binary.chi1, "chi_2": binary.chi2}])
        normals = pd.DataFrame(rng.standard_normal((GUESSES, cube.dimensions)), columns=cube.names)
        for name, quantile in cube.quantiles(trigger).items():
            normals[name] = ndtri(quantile.item()) + TRIGGER_SCATTER * normals[name]
        earlier = [] if self.earlier is None else [cube.quantiles(self.earlier[:GUESSES])]
        return [group.to_numpy() for group in (ndtr(normals), *earlier)]

    def _run(self) -> tuple[Self, Run]:
        """Return the engine and one run. The directions adapt on the way, which biases no earlier point."""
        engine, near, due, data = self, pd.DataFrame(), FITTED_ROWS, self.problem.data
        rng = np.random.default_rng([self._seed, 0])

        def likelihood(rows: pd.DataFrame, floor: float) -> pd.DataFrame:
            nonlocal engine, near, due
            if len(near) >= FITTED_ROWS and (len(near) >= due or len(rows) >= LARGE_ROUND):
                due, is_loud = PATIENCE * len(near), data.trigger.snr > LOUD
                if (
                    len(rows) >= LARGE_ROUND
                    or not engine.sky
                    or is_loud
                    or _too_few_directions(near[:FITTED_ROWS])
                ):
                    work.share((engine := engine.adapted(near)).integral)
            quantiles = pd.DataFrame(rng.random((len(rows), 2)), rows.index, QUANTILES)
            found = quantiles.join(integrated(rows.join(quantiles), floor))
            if self.problem.stated.constraints:
                found["log_marginal"] -= FORBIDDEN * ~self.problem.stated.allows(rows)
            near = pd.concat([rows.join(found), near], ignore_index=True)
            near = near[near["log_marginal"] > near["log_marginal"].max() - NEAR]
            due = min(due, max(FITTED_ROWS, PATIENCE * len(near)))  # a higher peak starts the count anew
            return found

        start = None if self.known is None else self.cube.quantiles(self.known).to_numpy()
        with self._workers("Sampling") as work:
            integrated: Likelihood = partial(work, _drawn)
            if splines := self.problem.splines:
                integrated = OverSplines(integrated, splines, np.random.default_rng(self._seed))
            run, evaluations = adaptive.sample(
                likelihood,
                self.cube,
                data.settings.fast,
                self._seed,
                work.bar,
                self.guesses,
                start,
                self.related,
            )
        return replace(engine, related=evaluations), run

    def adapted(self, rows: pd.DataFrame) -> Self:
        """Return this engine with directions that are drawn for these samples."""
        integral, rng = self.integral, np.random.default_rng([self._seed, len(rows)])
        ratios = _ratios(integral.for_rows(rows := rows[: FITTED_ROWS // 2]), rows, rng)[0]
        for _ in range(MOST_REDRAWS):
            shares = integral.for_rows(rows).log_shares(ratios)
            sky = redrawn(self.directions, integral.sky, shares, rng)
            integral = ModeIntegral.of(integral.summary, sky, integral.table, rng, integral.splines)
            if flattening(shares) == 1:
                break
        vars(engine := replace(self, sky=sky))["integral"] = integral  # which spares summing the data again
        return engine

    def sample(self) -> tuple[Self, Run]:
        """Return the engine with adapted directions, and whole samples. `sampled` is the sampler's ln L."""
        engine = self
        for _ in range(MOST_RUNS):
            engine, run = engine._run()
            engine = replace(engine, earlier=(rows := run.samples.rows), known=None)
            if not _too_few_directions(rows):
                break
            engine = engine.adapted(rows)
        else:
            warn("The integral over the sky has few effective directions, so the posterior is rough.")
        rows = self._restored(
            rows.assign(log_marginal=rows["sampled"]), np.random.default_rng([self._seed, 1])
        )
        return replace(engine, known=rows), run._replace(samples=replace(run.samples, rows=rows))

    def _restored(self, rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """Return `_drawn`'s rows with a distance, the time at the geocentre, and ln L there."""
        fast, (match, norm, time) = (
            self.directions.likelihood.fast,
            (rows[name].to_numpy() for name in _INTERNAL),
        )
        drawn = fast.distance.restored(match, norm, rng, rows[QUANTILES[1]].to_numpy())
        return with_columns(
            rows.drop(columns=_INTERNAL), pd.DataFrame(drawn | {"geocent_time": fast.time + time}, rows.index)
        )

    def completed(self, rows: pd.DataFrame, quantiles: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        """Return `rows` with a draw of the extrinsic parameters, at these `quantiles` of the distance.

        Missing normals are drawn near their posterior, and `log_marginal` includes their weight.
        """
        rows = with_columns(rows, pd.DataFrame(quantiles.T, rows.index, QUANTILES))
        with self._workers("Completing", len(rows)) as work:
            return self._restored(with_columns(rows, work(_drawn, rows).drop(columns="sampled")), rng)
