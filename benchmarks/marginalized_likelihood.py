"""bilby's likelihood with a stock model, against the same with the normals integrated out."""

from functools import partial

import bilby
import numpy as np

import phenomcal
from benchmarks import workload
from benchmarks.timing import Comparison, fastest, timer
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.settings.injections import Injection

SIGNAL = {"source": "calibration", "base": "IMRPhenomXAS", "total_mass": 60, "maximum_frequency": 480}
SIGNAL |= {"detectors": ("H1", "L1"), "noise": "gaussian", "minimum_frequency": 25}
"""4 s at 1024 Hz."""


def costs_of(stock: bilby.Likelihood, calibration: str, rows: list[dict[str, float]]) -> tuple[float, ...]:
    sides = (stock, phenomcal.marginalize(stock, calibration))
    return fastest(*(timer(partial(workload.log_likelihoods, side, rows), len(rows)) for side in sides))


def compare() -> Comparison:
    calibration, rng, costs = phenomcal.Calibration.load("IMRPhenomXAS"), np.random.default_rng(1), {}
    for snr in (30, 300):
        data = inject(
            Injection(**SIGNAL, snr=snr, priors={"luminosity_distance": (5, 5000)}), {}, 1, calibration
        )
        assert (data.duration, data.sampling_frequency) == (4, 1024)
        stock: bilby.Likelihood = injection_problem(data, None).plain_likelihood()
        truth = {name: data.truth[name] for name in workload.PARAMETERS}
        near = [truth | {"chi_2": truth["chi_2"] + rng.normal() * 0.3 / snr} for _ in range(20)]
        far = [
            truth | {"chirp_mass": rng.uniform(20, 27), "chi_1": rng.uniform(-0.8, 0.8)} for _ in range(20)
        ]
        for place, rows in (("near the peak", near), ("over the prior", far)):
            costs[f"SNR {snr}, {place}"] = costs_of(stock, "IMRPhenomXAS", rows)
    return comparison(costs)


def comparison(costs: dict[str, tuple[float, ...]]) -> Comparison:
    """The first case is the headline."""
    details = {"aware_over_stock": {case: ours / peer for case, (peer, ours) in costs.items()}}
    return Comparison(*next(iter(costs.values())), "point", details)
