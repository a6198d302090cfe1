"""An event with all modes and tilted spins: Nautilus sees masses, spins and inclination."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from bilby.gw.conversion import chirp_mass_and_mass_ratio_to_component_masses
from scipy.special import lambertw, ndtr, ndtri

from phenomcal.analysis.event.problem import LOUD, directions
from phenomcal.errors import warn
from phenomcal.files.digests import digest
from phenomcal.inference import nautilus
from phenomcal.inference.problem import Problem
from phenomcal.inference.samples import Run
from phenomcal.inference.workers import Workers, workers
from phenomcal.likelihood.coherent import Lines
from phenomcal.likelihood.distance import DistanceTable
from phenomcal.likelihood.mode_directions import redrawn
from phenomcal.likelihood.mode_integral import LEAST_EFFECTIVE, ModeIntegral
from phenomcal.likelihood.mode_normals import Corrected
from phenomcal.likelihood.mode_summary import ModeSummary
from phenomcal.likelihood.weights import flattening
from phenomcal.search.observation import Observation

MOST_RUNS, MOST_REDRAWS, FITTED_ROWS = 3, 8, 150
NEAR, PATIENCE = 15.0, 3
"""The directions are looked at again once the points so near the highest ln L have grown by this factor."""
OVERCOUNT = 2.0
"""The sampler's weights claim too many effective samples, since its points depend on one another.

Between seeds, GW150914's mean chirp mass scatters about this much more than they predict, in variance.
"""
GUESSES, TRIGGER_SCATTER = 100, 0.1
"""The points in each guess at a peak; and how far those around the trigger scatter, in normal quantiles."""
_SPINS = ("a_1", "tilt_1", "a_2", "tilt_2")
_EXTRINSIC = ("ra", "dec", "psi")


def isotropic_spin(along: np.ndarray, across: np.ndarray, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """Magnitude and tilt, from the quantiles of the aligned part and of the rest given that.

    The data measure the aligned parts, which magnitude and tilt would wind into thin curves.
    """
    share = np.clip(abs(2 * along - 1), 1e-12, 1 - 1e-12)
    size = np.exp(1 + lambertw(-share / np.e, -1).real)  # solves size (1 − ln size) = share
    return largest * size ** (1 - across), np.arccos(np.sign(along - 0.5) * size**across)


def aligned_quantile(chi: np.ndarray, largest: float) -> np.ndarray:
    """The quantile of an isotropic spin's aligned part: `isotropic_spin`'s `along`."""
    size = np.clip(abs(chi) / largest, 1e-12, 1)
    return (1 + np.sign(chi) * size * (1 - np.log(size))) / 2


def with_components(rows: pd.DataFrame) -> pd.DataFrame:
    """Each body's mass, and its spin along and across the orbit's normal."""
    given = {name: rows[name].to_numpy() for name in ("chirp_mass", "mass_ratio", *_SPINS)}
    masses = chirp_mass_and_mass_ratio_to_component_masses(given["chirp_mass"], given["mass_ratio"])
    columns: dict[str, np.ndarray] = {}
    for n, mass in enumerate(masses, 1):
        a, tilt = given[f"a_{n}"], given[f"tilt_{n}"]
        columns |= {f"mass_{n}": mass, f"chi_{n}": a * np.cos(tilt), f"chi_{n}_in_plane": a * np.sin(tilt)}
    return rows.assign(**columns)


def _ratios(
    integral: ModeIntegral, rows: pd.DataFrame, rng: np.random.Generator, floor: float = -np.inf
) -> tuple[np.ndarray, dict]:
    """The waveforms; and any normals that had to be drawn for them, with their `log_weight`."""
    summary, calibration = integral.summary, integral.summary.model.calibration
    if calibration is None:
        return summary.ratios(rows), {}
    corrected, names = Corrected.of(summary, calibration.correction, rows), list(calibration.normals)
    if names[0] in rows:
        return corrected.at(rows[names].to_numpy()), {}
    normals, log_weights = corrected.proposed(integral, rng, floor)
    return corrected.at(normals), dict(zip(names, normals.T, strict=True)) | {"log_weight": log_weights}


def _weighted(found: pd.DataFrame, drawn: dict) -> pd.DataFrame:
    found["log_marginal"] += drawn.pop("log_weight", 0)
    return found.join(pd.DataFrame(drawn))


def _integrated(
    integral: ModeIntegral, rows: pd.DataFrame, rng: np.random.Generator, floor: float
) -> pd.DataFrame:
    ratios, drawn = _ratios(integral, rows, rng, floor)
    found = integral(ratios, rng, floor - drawn.get("log_weight", 0))
    return _weighted(found.assign(sampled=found["log_marginal"]), drawn)


def _drawn(integral: ModeIntegral, rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    ratios, drawn = _ratios(integral, rows, rng)
    return _weighted(integral.drawn(ratios, rows["chance"].to_numpy(), rng), drawn)


def _too_rough(rows: pd.DataFrame) -> bool:
    return (rows["directions"] < LEAST_EFFECTIVE / 4).mean() > 0.1


@dataclass(frozen=True, eq=False)
class Precessing:
    data: Observation
    problem: Problem
    cores: int
    checkpoint: Path | None
    """A folder for this very event."""
    lines: Lines | None = None
    """None stands for the aligned waveform's directions."""
    earlier: pd.DataFrame | None = None
    """Samples of an earlier run on this event, with any band, priors or model: a guess at a peak."""

    @cached_property
    def integral(self) -> ModeIntegral:
        problem, shared = self.problem, directions(self.data)
        arrivals = self.data.trigger.times - (problem.fiducial.time - self.data.start_time)
        summary = ModeSummary.of(problem.data, problem.model, problem.fiducial, arrivals, problem.nodes)
        table = DistanceTable.of(shared.likelihood.fast.distance, any_phase=False).on_host()
        return ModeIntegral.of(
            summary, self.lines or shared.lines(), table, np.random.default_rng(self.data.settings.seed)
        )

    @contextmanager
    def _workers(self, doing: str) -> Iterator[Workers]:
        model, weights = self.problem.model.name, self.integral.lines.log_weights[:100].tolist()
        if folder := self.checkpoint and self.checkpoint / digest([model, self.problem.nodes, weights]):
            folder.mkdir(exist_ok=True)
        with workers(self.integral, self.data.settings.seed, self.cores, folder, f"{doing} {model}") as work:
            yield work

    def _from_cube(self, names: list[str], cube: np.ndarray) -> pd.DataFrame:
        chances, priors = dict(zip(names, cube.T, strict=True)), self.problem.priors
        given = {name: priors[name].rescale(chances[name]) for name in names}
        for a, tilt in (_SPINS[:2], _SPINS[2:]):
            given[a], given[tilt] = isotropic_spin(chances[tilt], chances[a], priors[a].maximum)
        return with_components(pd.DataFrame(given))

    def _to_cube(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The inverse of `_from_cube`, for the coordinates that `rows` set. They must have both `chi`s."""
        priors = self.problem.priors
        chances = {name: priors[name].cdf(rows[name].to_numpy()) for name in self._names if name in rows}
        for n in (1, 2):
            chi, largest = rows[f"chi_{n}"].to_numpy(), priors[f"a_{n}"].maximum
            chances[f"tilt_{n}"] = aligned_quantile(chi, largest)
            if f"a_{n}" in rows:
                chances[f"a_{n}"] = 1 - np.log(rows[f"a_{n}"].to_numpy() / largest) / np.log(
                    abs(chi) / largest
                )
        return pd.DataFrame(chances).clip(1e-4, 1 - 1e-4)

    @property
    def guesses(self) -> list[np.ndarray]:
        """Groups of points in the cube where a peak may lie: around the trigger, and the `earlier` samples.

        The trigger has only masses and aligned spins, so its other coordinates are drawn from the prior.
        """
        rng, (chirp_mass, binary, *_) = np.random.default_rng(self.data.settings.seed), self.data.trigger
        known = {"chirp_mass": chirp_mass, "mass_ratio": 1 / binary.q}
        centre = self._to_cube(pd.DataFrame([known | {"chi_1": binary.chi1, "chi_2": binary.chi2}])).iloc[0]
        normals = pd.DataFrame(rng.standard_normal((GUESSES, len(self._names))), columns=self._names)
        normals[centre.index] = ndtri(centre) + TRIGGER_SCATTER * normals[centre.index]
        earlier = [] if self.earlier is None else [self._to_cube(self.earlier[:GUESSES])[self._names]]
        return [group.to_numpy() for group in (ndtr(normals), *earlier)]

    @property
    def _names(self) -> list[str]:
        """The parameters along the cube's axes."""
        calibration = self.problem.model.calibration
        unsampled = (*_EXTRINSIC, *(calibration.normals if calibration else ()))
        return [key for key in self.problem.priors if key not in unsampled]

    @property
    def cube(self) -> nautilus.Cube:
        priors, names = self.problem.priors, self._names
        periodic = [column for column, name in enumerate(names) if priors[name].boundary == "periodic"]
        return nautilus.Cube(partial(self._from_cube, names), len(names), periodic)

    def _run(self) -> tuple[Self, Run]:
        """The directions follow the sampler's climb. None are biased, so its earlier points stay valid."""
        engine, near, due, settings = self, pd.DataFrame(), FITTED_ROWS, self.data.settings

        def likelihood(rows: pd.DataFrame, floor: float) -> pd.DataFrame:
            nonlocal engine, near, due
            found = work(_integrated, rows, floor)
            near = pd.concat([rows.assign(**found), near], ignore_index=True)
            near = near[near["log_marginal"] > near["log_marginal"].max() - NEAR]
            due = min(due, max(FITTED_ROWS, PATIENCE * len(near)))  # a higher peak starts the count anew
            if len(near) >= due:
                due *= PATIENCE
                if self.data.trigger.snr > LOUD or _too_rough(near[:FITTED_ROWS]):
                    work.share((engine := engine.adapted(near)).integral)
            return found

        with self._workers("Sampling") as work:
            run = nautilus.sample(likelihood, self.cube, settings.fast, settings.seed, work.bar, self.guesses)
        return engine, run._replace(samples=replace(run.samples, effective=run.samples.effective / OVERCOUNT))

    def adapted(self, rows: pd.DataFrame) -> Self:
        """With directions that are drawn for these samples."""
        integral, rng = self.integral, np.random.default_rng([self.data.settings.seed, len(rows)])
        ratios = _ratios(integral, rows[:FITTED_ROWS], rng)[0]
        for _ in range(MOST_REDRAWS):
            shares = integral.log_shares(ratios)
            lines = redrawn(directions(self.data), integral.lines, shares, rng)
            if flattening(shares) == 1:
                break
            integral = ModeIntegral.of(integral.summary, lines, integral.table, rng)
        return replace(self, lines=lines)

    def sample(self) -> tuple[Self, Run]:
        """The samples, and the engine to complete them. `sampled` is the ln L that the sampler saw."""
        engine = self
        for _ in range(MOST_RUNS):
            engine, run = engine._run()
            engine = replace(engine.adapted(run.samples.rows), earlier=run.samples.rows)
            if not _too_rough(run.samples.rows):
                return engine, run
        warn("The integral over the sky has few effective directions, so the posterior is rough.")
        return engine, run

    def completed(self, rows: pd.DataFrame, chances: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
        """Normals that the rows lack are drawn near their posterior, and `log_marginal` has their weight."""
        with self._workers("Completing") as work:
            found = work(_drawn, rows.assign(chance=chances[0]))
        found["chain"] = self.integral.lines.chains[found.pop("direction").to_numpy(int)]
        match, norm, fast = found.pop("match"), found.pop("norm"), directions(self.data).likelihood.fast
        drawn = fast.distance.restored(match.to_numpy(), norm.to_numpy(), rng, chances[1])
        return rows.assign(geocent_time=fast.time + found.pop("time"), **found, **drawn)
