"""The engines that can sample an injection's problem."""

from collections.abc import Callable
from pathlib import Path

import bilby
import dynesty
import numpy as np

from phenomcal.inference.problem import Problem
from phenomcal.inference.samplers import smc
from phenomcal.inference.samplers.dynesty import nested_run, run_dynesty
from phenomcal.inference.samples import Run
from phenomcal.paper.injections import parallel_bilby
from phenomcal.paper.injections.checkpoints import StoredLikelihood, WorkerLikelihood, checkpoint_folder
from phenomcal.paper.injections.parallel_bilby import ENVIRONMENT
from phenomcal.settings.engines import Inference

Engine = Callable[[Problem, Inference, int, Path], Run]
"""`engine(problem, settings, seed, folder)` samples the problem, with its checkpoints in `folder`."""


def with_smc(problem: Problem, settings: Inference, seed: int, _: Path | None = None) -> Run:
    return smc.sample(problem.fast_likelihood, problem.priors, settings.fast, seed)


def with_dynesty(problem: Problem, settings: Inference, seed: int, folder: Path) -> Run:
    chosen, versions = settings.dynesty, (bilby.__version__, dynesty.__version__)
    own = checkpoint_folder(problem, f"{settings.likelihood} {chosen.digest} {seed} {versions}", folder)
    result = run_dynesty(
        StoredLikelihood(own, settings.likelihood, problem.resolution),
        bilby.core.prior.PriorDict(dict(problem.priors)),
        own / "run",
        seed,
        use_ratio=False,
        rstate=np.random.default_rng(seed),
        check_point_delta_t=chosen.checkpoint_seconds,
        n_check_point=2000,  # evaluations between looks at the clock
        **chosen.model_dump(exclude={"checkpoint_seconds"}),
    )
    calls = result.num_likelihood_evaluations
    return nested_run(problem.priors, result.nested_samples, result.log_evidence, calls, seed)


def with_parallel_bilby(
    problem: Problem, settings: Inference, seed: int, folder: Path, environment: Path = ENVIRONMENT
) -> Run:
    digests = f"{settings.dynesty.digest} {settings.parallel_bilby.digest}"
    lock = parallel_bilby.installed(environment)
    own = checkpoint_folder(problem, f"{settings.likelihood} {digests} {seed} {lock}", folder)
    arguments = {"kind": settings.likelihood, "nodes": problem.resolution}
    return parallel_bilby.run(WorkerLikelihood, arguments, problem.priors, settings, seed, own, environment)


ENGINES = {"fast": with_smc, "dynesty": with_dynesty, "parallel-bilby": with_parallel_bilby}
