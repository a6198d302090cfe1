"""Nested samplers' checkpoints: a folder that holds an injection's problem, and its likelihood."""

import hashlib
import pickle
import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import bilby
import numpy as np
from bilby.core.prior import Prior, PriorDict

from phenomcal.analysis.gr import beta_prior
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.ppe import BETA
from phenomcal.inference.problem import Problem
from phenomcal.paper.injections.data import InjectedData
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.waveform.precision import jax

_PREFIX, _DATA, _CALIBRATION = "checkpoint-", "data.npz", "calibration.json"


def _stored_beta_priors(own: Path, priors: PriorDict) -> Iterator[Prior]:
    """What β's prior may have been in this folder. dynesty keeps only its points, as β and as quantiles."""
    if (own / "sampled.prior").exists():
        yield from filter(None, [PriorDict(filename=str(own / "sampled.prior")).get(BETA)])
    elif (own / "run_resume.pickle").exists():
        with suppress(Exception):  # a damaged or foreign checkpoint is of no use, and no harm
            dead = pickle.loads((own / "run_resume.pickle").read_bytes())[0].saved_run
            unit, beta = (np.array(dead[key])[:, priors.non_fixed_keys.index(BETA)] for key in "uv")
            fitted = np.polyval(np.polyfit(unit, beta, 1), [0, 1])
            for low, high in product(*(edge + np.spacing(edge) * np.arange(-40, 41) for edge in fitted)):
                if (low + unit * (high - low) == beta).all():
                    yield beta_prior(float(low), float(high))


def checkpoint_folder(problem: Problem, settings: str, folder: Path) -> Path:
    """It holds the problem, and is named after that and `settings`, so that no other run resumes from it."""
    data, calibration, beta = problem.data, problem.model.calibration, problem.priors.get(BETA)
    assert isinstance(data, InjectedData)
    arrays = data.frequencies, data.face_on, data.strain, data.psd, *getattr(calibration, "numbers", ())

    def named(beta: Prior | None) -> Path:
        text = f"{settings} {problem.resolution} {data.settings.digest} {data.duration}{beta or ''}"
        digest = hashlib.sha256(text.encode() + b"".join(array.tobytes() for array in arrays))
        return folder.absolute() / f"{_PREFIX}{digest.hexdigest()[:16]}"

    own = named(beta)
    # A range of β that we chose has other last digits on another machine, or in another release.
    for other in list(own.parent.glob(f"{_PREFIX}*")) if beta else ():
        for stored in _stored_beta_priors(other, problem.priors):
            near = abs(stored.minimum - beta.minimum) + abs(stored.maximum - beta.maximum) < 1e-3 * beta.width
            if near and named(stored) == other and not own.exists():
                other.rename(own)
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
    """With what parallel-bilby calls on each final sample. `recover` does that work later."""

    interferometers = ()

    def __init__(self, waveform_generator: Any, kind: str, nodes: int) -> None:
        super().__init__(Path(), kind, nodes)
        self.waveform_generator = waveform_generator

    def get_sky_frame_parameters(self) -> dict[str, float]:
        return {}

    def generate_posterior_sample_from_marginalized_likelihood(self) -> dict[str, float]:
        return dict(self.parameters)
