"""Nested samplers' checkpoints: a folder that holds an injection's problem, and its likelihood."""

import json
import shutil
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import bilby
from bilby.core.prior import Prior, PriorDict

from phenomcal.analysis.gr import beta_prior
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.ppe import BETA
from phenomcal.files.atomic import write_json
from phenomcal.files.digests import array_digest
from phenomcal.inference.problem import Problem
from phenomcal.migrations import earlier_prior_ranges
from phenomcal.paper.injections.data import InjectedData
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.waveform.precision import jax

_PREFIX, _DATA, _CALIBRATION, _BETA_RANGE = "checkpoint-", "data.npz", "calibration.json", "beta_range.json"


def _beta_ranges(checkpoint: Path, priors: PriorDict) -> Iterable[tuple[float, float]]:
    if (checkpoint / _BETA_RANGE).exists():
        return [json.loads((checkpoint / _BETA_RANGE).read_bytes())]
    return earlier_prior_ranges(checkpoint, BETA, priors.non_fixed_keys.index(BETA))


def checkpoint_folder(problem: Problem, settings: str, folder: Path) -> Path:
    """A folder that holds the problem. It is named after that and `settings`, so no other run resumes it."""
    data, calibration, beta = problem.data, problem.model.calibration, problem.priors.get(BETA)
    assert isinstance(data, InjectedData)
    arrays = data.frequencies, data.face_on, data.strain, data.psd, *getattr(calibration, "numbers", ())

    def named(beta: Prior | None) -> Path:
        text = f"{settings} {problem.resolution} {data.settings.digest} {data.duration}{beta or ''}"
        return folder.absolute() / f"{_PREFIX}{array_digest(text, *arrays)[:16]}"

    own = named(beta)
    if beta:  # a range of β that we chose has other last digits on another machine, or in another release
        for other in list(own.parent.glob(f"{_PREFIX}*")):
            for low, high in _beta_ranges(other, problem.priors):
                near = abs(low - beta.minimum) + abs(high - beta.maximum) < 1e-3 * beta.width
                if near and named(beta_prior(low, high)) == other and not own.exists():
                    other.rename(own)
        write_json(own / _BETA_RANGE, [beta.minimum, beta.maximum])
    data.save(own / _DATA)
    if calibration:
        calibration.save(own / _CALIBRATION)
    return own


def remove_checkpoints(folder: Path) -> None:
    for own in folder.glob(f"{_PREFIX}*"):
        shutil.rmtree(own)


@cache
def _log_likelihood(folder: Path, kind: str, resolution: int) -> Callable[[dict[str, float]], float]:
    calibration = Calibration.load(folder / _CALIBRATION) if (folder / _CALIBRATION).exists() else None
    data = InjectedData.load(folder / _DATA)
    problem = replace(injection_problem(data, calibration), resolution=resolution)
    if kind == "standard":
        return problem.standard_likelihood.log_likelihood_ratio

    # One flat argument, because passing arguments costs JAX as much as a single evaluation does.
    likelihood, space = problem.fast_likelihood, problem.space
    compiled = jax.jit(lambda x: likelihood(space.point(x)))
    return lambda parameters: float(compiled(space.position(parameters)))


class StoredLikelihood(bilby.Likelihood):
    """ln L against noise alone, for the problem in a `checkpoint_folder`.

    parallel-bilby pickles it with every task, so it holds only a path. Each process loads the problem once.
    """

    def __init__(self, folder: Path, kind: str, nodes: int) -> None:
        super().__init__()
        self.folder, self.kind, self.nodes = folder, kind, nodes

    def log_likelihood(self, parameters: dict[str, float] | None = None) -> float:
        given = self.parameters if parameters is None else parameters
        return _log_likelihood(self.folder.absolute(), self.kind, self.nodes)(given)

    def noise_log_likelihood(self) -> float:
        return 0.0


class WorkerLikelihood(StoredLikelihood):
    """Adds the methods that parallel-bilby calls on each sample. They do nothing, as `recover` does that."""

    interferometers = ()

    def __init__(self, waveform_generator: Any, kind: str, nodes: int) -> None:
        super().__init__(Path(), kind, nodes)
        self.waveform_generator = waveform_generator

    def get_sky_frame_parameters(self) -> dict[str, float]:
        return {}

    def generate_posterior_sample_from_marginalized_likelihood(self) -> dict[str, float]:
        return dict(self.parameters)
