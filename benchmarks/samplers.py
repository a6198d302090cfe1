"""Our sampler against dynesty on GW190412's likelihood with all modes: `python -m benchmarks.samplers`.

dynesty takes one point at a time, so each sampler is judged by its calls and not by its time.
"""

import logging

import dynesty
import numpy as np

from benchmarks.real_events import PRECESSING, event_settings, observed
from phenomcal.analysis.event.problem import event_problem
from phenomcal.inference.precessing import Precessing

LIVE_POINTS = 150
"""dynesty's. Its calls for each effective sample hardly depend on it."""


def main() -> None:
    logging.disable(logging.INFO)
    data, rng = observed(event_settings("GW190412", PRECESSING, 1)), np.random.default_rng(1)
    engine, run = Precessing.of(event_problem(data, None)).sample()
    counts = {"ours": (run.evaluations, run.samples.fewest_effective, run.samples.log_evidence)}
    cube, integral = engine.cube, engine.integral

    def log_likelihood(point: np.ndarray) -> float:
        return integral(integral.summary.ratios(cube.parameters(point[None])), rng)["log_marginal"].item()

    options = {"nlive": LIVE_POINTS, "sample": "rwalk", "periodic": cube.periodic, "rstate": rng}
    sampler = dynesty.NestedSampler(log_likelihood, np.array, cube.dimensions, **options)
    sampler.run_nested(dlogz=0.5, print_progress=False)
    found = sampler.results
    counts["dynesty"] = found.ncall.sum(), 1 / (found.importance_weights() ** 2).sum(), found.logz[-1]
    for name, (calls, effective, log_evidence) in counts.items():
        print(f"{name}: {calls / effective:.0f} calls for each of {effective:.0f}; ln B {log_evidence:.1f}")


if __name__ == "__main__":
    main()
