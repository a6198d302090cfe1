"""bilby's standard likelihood, unmodified and marginalised as in the paper, against the fast one."""

from functools import partial

import numpy as np
from bilby.gw import GravitationalWaveTransient

from benchmarks import workload
from benchmarks.timing import Comparison, fastest, peer_error, timer
from phenomcal.paper.injections.problem import injection_problem

DISTANCE_TABLE = workload.RESULTS / "bilby_distance_table.npz"
"""bilby builds it on the first run, and again if the prior changes."""


def compare() -> Comparison:
    problem, samples = injection_problem(workload.injection(), None), workload.posterior()
    data, priors = problem.data, problem.marginalised_priors()
    peer = GravitationalWaveTransient(
        data.interferometers(),
        problem.waveform_generator(),
        priors=priors,
        time_marginalization=True,
        distance_marginalization=True,
        phase_marginalization=True,
        distance_marginalization_lookup_table=str(DISTANCE_TABLE),
    )
    # bilby has now fixed the marginalised parameters in `priors`, and added the time jitter.
    checked, rng = workload.checked(samples), np.random.default_rng(1)
    rows = [row | _drawn(priors, rng) for row in checked.to_dict("records")]

    evaluate = partial(workload.log_likelihoods, peer, rows)
    ours, details = workload.our_side(problem, samples)
    resolved = workload.log_likelihoods(problem.standard_likelihood, checked.to_dict("records"))
    details |= {
        "duration": data.duration,
        "sampling_frequency": data.sampling_frequency,
        "peer_error": peer_error(evaluate(), resolved),
    }
    return Comparison(*fastest(timer(evaluate, len(rows)), ours), "point", details)


def _drawn(priors: dict, rng: np.random.Generator) -> dict[str, float]:
    return {
        name: float(prior.rescale(rng.random()) if hasattr(prior, "rescale") else prior)
        for name, prior in priors.items()
    }
