"""`marginalized_likelihood` with higher modes, precession and the learned mean, at SNR 30."""

from itertools import product

import numpy as np

from benchmarks import precessing
from benchmarks.marginalized_likelihood import comparison, costs_of
from benchmarks.timing import Comparison
from phenomcal.waveform.models import SPIN_TAYLOR


def compare() -> Comparison:
    rng, costs = np.random.default_rng(1), {}
    for (name, flags), binary in product(
        {"default": {}, "SpinTaylor": SPIN_TAYLOR}.items(), ("mild", "strong")
    ):
        stock, _, truth = precessing.observed(binary, 30, flags)
        near = [truth | {"a_2": truth["a_2"] + rng.normal() * 0.01} for _ in range(5)]
        far = [truth | {"mass_1": rng.uniform(30, 70), "a_1": rng.random()} for _ in range(5)]
        for place, rows in (("near the peak", near), ("over the prior", far)):
            costs[f"{name}, {binary} precession, {place}"] = costs_of(stock, "IMRPhenomXPHM", rows)
    stock, _, truth = precessing.observed("mild", 30, {}, segment=(64, 2048))
    costs["default, 64 s"] = costs_of(stock, "IMRPhenomXPHM", [truth, truth | {"a_2": 0.31}])
    return comparison(costs)
