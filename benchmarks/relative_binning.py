"""bilby's relative binning, at the fewest bins that are as accurate as a recovery requires, against ours.

The peer marginalises nothing, which is its cheapest setting. Ours still does time, phase and distance.
"""

from functools import partial

import bilby
import numpy as np
from bilby.gw.likelihood import RelativeBinningGravitationalWaveTransient

from benchmarks import workload
from benchmarks.timing import Comparison, fastest, fewest_bins, peer_error, timer
from benchmarks.workload import log_likelihoods as evaluate
from phenomcal.inference.driver import TOLERANCE
from phenomcal.inference.problem import Problem
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.waveform.base import REFERENCE_FREQUENCY

Parameters = dict[str, float]


def full_resolution(problem: Problem, rows: list[Parameters]) -> np.ndarray:
    """bilby's ln L with nothing marginalised."""
    return evaluate(problem.plain_likelihood(), rows)


def binned(problem: Problem, fiducial: Parameters, bins: int) -> RelativeBinningGravitationalWaveTransient:
    generator = bilby.gw.WaveformGenerator(
        duration=problem.data.duration,
        sampling_frequency=problem.data.sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole_relative_binning,
        waveform_arguments={
            "waveform_approximant": "IMRPhenomD",
            "reference_frequency": REFERENCE_FREQUENCY,
            "minimum_frequency": problem.data.frequencies[0],
        },
    )
    # bilby's bound on the dephasing spans 2π for each of five powers of f, and epsilon is a bin's share.
    return RelativeBinningGravitationalWaveTransient(
        problem.data.interferometers(), generator, fiducial_parameters=fiducial, epsilon=10 * np.pi / bins
    )


def compare() -> Comparison:
    problem, samples = injection_problem(workload.injection(), None), workload.posterior()
    rows = workload.checked(samples).to_dict("records")
    exact = full_resolution(problem, rows)

    def error(fiducial: Parameters, bins: int) -> float:
        return peer_error(evaluate(binned(problem, fiducial, bins), rows), exact)

    fiducials = workload.fiducials(samples).to_dict("records")
    bins = fewest_bins(lambda bins: min(error(fiducial, bins) for fiducial in fiducials), TOLERANCE)
    fiducial = min(fiducials, key=partial(error, bins=bins))
    peer = binned(problem, fiducial, bins)
    ours, details = workload.our_side(problem, samples)
    details |= {"peer_bins": peer.number_of_bins, "peer_epsilon": peer.epsilon}
    details["peer_error"] = error(fiducial, bins)
    return Comparison(*fastest(timer(partial(evaluate, peer, rows), len(rows)), ours), "point", details)
