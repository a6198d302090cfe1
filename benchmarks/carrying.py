"""`reweight` against sampling with `marginalize`, where weights fail: `python -m benchmarks.carrying`.

Both runs of dynesty resume from `results/carrying/`. With the argument `cost`, it measures `reweight`'s time
and memory on 5000 SpinTaylor samples instead.
"""

import logging
import resource
import sys
import time
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict, Uniform

import phenomcal
from benchmarks import precessing
from phenomcal.analysis.shifts import shift_table
from phenomcal.waveform.models import SPIN_TAYLOR

FOLDER = Path("results/carrying")
STEPS = pd.Series({"mass_1": 1e-3, "mass_2": 1e-3, "a_1": 1e-4, "tilt_1": 1e-4, "luminosity_distance": 0.01})
STEPS = pd.concat([STEPS, pd.Series({"phase": 1e-4, "geocent_time": 2.0**-17})])
"""The sampled parameters. The others are fixed at their true values."""
REACH = 20
"""Of the priors, in the stock model's standard deviations."""


def _priors(stock: bilby.Likelihood, truth: dict[str, float]) -> tuple[PriorDict, np.ndarray]:
    covariance = precessing.fisher_covariance(stock, truth, STEPS)
    limits = {
        "a_1": (0, 0.99),
        "tilt_1": (0, np.pi),
        "phase": (truth["phase"] - np.pi, truth["phase"] + np.pi),
    }
    free = {
        name: Uniform(*np.clip(truth[name] + np.array([-half, half]), *limits.get(name, (1, np.inf))), name)
        for name, half in zip(STEPS.index, REACH * np.sqrt(covariance.diagonal()), strict=True)
    }
    return PriorDict(truth | free), covariance


def _sampled(likelihood: bilby.Likelihood, priors: PriorDict, label: str) -> bilby.core.result.Result:
    options = {
        "nlive": 300,
        "sample": "acceptance-walk",
        "naccept": 4,
        "dlogz": 0.2,
        "check_point_plot": False,
    }
    return bilby.run_sampler(likelihood, priors.copy(), label, str(FOLDER), "dynesty", seed=1, **options)


def against_sampling() -> None:
    stock, _, truth = precessing.observed("strong", 60, {}, segment=(2, 512))
    priors = _priors(stock, truth)[0]
    original = _sampled(stock, priors, "stock")
    direct = _sampled(phenomcal.marginalize(stock, "IMRPhenomXPHM"), priors, "direct")
    carried = phenomcal.reweight(original, stock, "IMRPhenomXPHM", seed=1)
    record = carried.meta_data["phenomcal"]
    carried.save_to_file(str(FOLDER / "carried_result.json"), overwrite=True)
    print(shift_table(direct.posterior[STEPS.index], carried.posterior[STEPS.index]).round(2))
    print(
        f"ln B: {record['log_bayes_factor']:.2f} by moves, and "
        f"{direct.log_evidence - original.log_evidence:.2f} ± "
        f"{np.hypot(direct.log_evidence_err, original.log_evidence_err):.2f} by sampling."
    )
    print(f"Likelihood calls: {record['evaluations']} against {direct.num_likelihood_evaluations}.")


def cost() -> None:
    """The samples are drawn from the Fisher matrix's Gaussian, which is as costly as any others."""
    stock, _, truth = precessing.observed("mild", 20, SPIN_TAYLOR)
    priors, covariance = _priors(stock, truth)
    rows = pd.DataFrame([truth] * 5000)
    rows[STEPS.index] += (
        np.random.default_rng(1).standard_normal((5000, len(STEPS))) @ np.linalg.cholesky(covariance).T / 4
    )
    started = time.process_time()
    rows["log_likelihood"] = [stock.log_likelihood_ratio(row) for row in rows.to_dict("records")]
    plain, started = time.process_time() - started, time.process_time()
    result = bilby.result.Result(
        priors=priors, search_parameter_keys=list(STEPS.index), posterior=rows, use_ratio=True
    )
    record = phenomcal.reweight(result, stock, "IMRPhenomXPHM", seed=1).meta_data["phenomcal"]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"By {record['method']}: {(time.process_time() - started) / plain:.1f} stock likelihoods a sample, "
        f"in {megabytes:.0f} MB."
    )


if __name__ == "__main__":
    logging.disable(logging.INFO)
    cost() if sys.argv[1:] == ["cost"] else against_sampling()
