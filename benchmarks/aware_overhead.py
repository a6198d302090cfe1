"""What an effective sample costs the fast engine with the original model, against the aware one."""

import time
from dataclasses import replace

import numpy as np

from benchmarks import workload
from benchmarks.timing import Comparison
from phenomcal.inference.problem import Problem
from phenomcal.paper.injections.engines import with_smc
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.settings.engines import Fast, Inference

SEEDS = range(1, 9)


def warm_up(problem: Problem) -> None:
    """Compile the engine on the same data made quiet, which takes few temperatures."""
    data, snr = problem.data, 15.0
    quiet = replace(data, strain=data.strain * snr / problem.fiducial.snr)
    with_smc(
        replace(problem, data=quiet, fiducial=problem.fiducial._replace(snr=snr)),
        Inference(fast=Fast(samples=Fast().particles)),
        seed=0,
    )


def compare() -> Comparison:
    data = workload.injection()
    problems = {
        "original": injection_problem(data, None),
        "aware": injection_problem(data, workload.calibration()),
    }
    runs: dict[str, list[dict[str, float]]] = {model: [] for model in problems}
    for problem in problems.values():
        warm_up(problem)
    for seed in SEEDS:
        for model, problem in problems.items():
            started = time.process_time()
            run = with_smc(problem, Inference(), seed)
            runs[model].append(
                {
                    "seconds": time.process_time() - started,
                    "effective_samples": run.samples.effective["chirp_mass"],
                    "evaluations": run.evaluations,
                }
            )
    costs = np.array([[run["seconds"] / run["effective_samples"] for run in done] for done in runs.values()])
    original, aware = costs.mean(axis=1)
    error = (costs[0] / costs[1]).std(ddof=1) / len(SEEDS) ** 0.5
    return Comparison(original, aware, "effective sample", {**runs, "standard_error": error})
