"""The fast paths against the plain ones, at full size: `python -m benchmarks.exactness`, after `make`."""

import logging
import sys
from itertools import product
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PowerLaw, PriorDict

from benchmarks import precessing, workload
from phenomcal import Calibration, marginalize, reweight
from phenomcal.analysis.shifts import shift_table
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.paper.injections.recovery import recover
from phenomcal.paper.training.best_fit import best_fit
from phenomcal.paper.training.compressed_likelihood import CompressedLikelihood
from phenomcal.paper.training.data import TrainingData
from phenomcal.paper.training.direct_likelihood import direct_log_likelihood
from phenomcal.settings.engines import Inference
from phenomcal.settings.injections import Injection
from phenomcal.settings.studies import Studies
from phenomcal.settings.training import Training
from phenomcal.waveform.models import SPIN_TAYLOR

DRAWS = 5


def training() -> pd.DataFrame:
    """Compressed less direct ln L: its largest size over posterior draws, and at the stock values."""
    spectra, rows = workload.training_set(), []
    for sigma_mm in (1e-5, 1e-4, 1e-3, 1e-2):
        data = TrainingData.of(spectra, sigma_mm, Training(), 30)
        fit = best_fit(data)
        compressed = CompressedLikelihood.of(data, fit)
        draws = fit.mean + np.random.default_rng(1).standard_normal((DRAWS, len(fit.mean))) @ fit.cholesky.T
        *errors, at_stock = (
            abs(float(compressed(x)) - direct_log_likelihood(data, x)) for x in (*draws, data.basis.stock)
        )
        rows.append({"sigma_mm": sigma_mm, "draws": max(errors), "stock": at_stock})
    return pd.DataFrame(rows)


def inference() -> pd.DataFrame:
    """The check that each recovery makes of itself, with the aware model."""
    rows = []
    for snr, noise in product((20, 212, 1000), ("zero", "gaussian")):
        record = workload.recovered(snr, noise, fast=Studies().fast).meta_data["phenomcal"]
        rows.append(
            {"snr": snr, "noise": noise, "error": record["likelihood_error"], "nodes": record["nodes"]}
        )
    return pd.DataFrame(rows)


def seeds() -> pd.DataFrame:
    """The range of each quantile over five seeds, in standard deviations, on the paper's injection."""
    ranges = {}
    for model in ("original", "aware"):
        results = (workload.recovered(aware=model == "aware", seed=seed) for seed in range(1, 6))
        runs = [result.posterior[["mass_1", "chi_hat"]] for result in results]
        for level in (0.05, 0.95):
            ranges[model, level] = (
                np.ptp([run.quantile(level) for run in runs], axis=0) / pd.concat(runs).std()
            )
    return pd.DataFrame(ranges).T.rename_axis(["model", "quantile"]).reset_index()


def routes() -> pd.DataFrame:
    """`marginalize`, `reweight` and the stock model, against sampling the normals: SEOBNRv4 at SNR 100."""
    given = {"source": "SEOBNRv4", "base": "IMRPhenomXAS", "total_mass": 70, "snr": 100, "q": 1.3}
    given |= {
        "chi_1": 0,
        "chi_2": 0,
        "detectors": ("H1", "L1"),
        "priors": {"fixed": ("ra", "dec", "theta_jn", "psi")},
    }
    data, calibration = inject(Injection.model_validate(given), {}, 1), Calibration.load("IMRPhenomXAS")
    engine = Inference(fast={"particles": 1000, "samples": 8000})
    stock, sampled = (recover(data, each, engine, 1, Path()) for each in (None, calibration))
    problem, rows = injection_problem(data, None), stock.posterior.to_dict("records")
    likelihood = bilby.gw.GravitationalWaveTransient(
        data.interferometers(),
        problem.waveform_generator(),
        priors=PriorDict(dict(stock.priors)),
        phase_marginalization=True,
    )
    # marginalize's posterior is found by importance sampling, from the stock one.
    logs = workload.log_likelihoods(marginalize(likelihood, calibration), rows) - workload.log_likelihoods(
        likelihood, rows
    )
    posteriors = {
        "stock": (stock.posterior, None),
        "reweight": (reweight(stock, problem.plain_likelihood(), calibration, seed=1).posterior, None),
        "marginalize": (stock.posterior, np.exp(logs - logs.max())),
    }
    names = ["chirp_mass", "mass_ratio", "chi_hat", "luminosity_distance", "geocent_time"]
    tables = {route: shift_table(sampled.posterior[names], *each) for route, each in posteriors.items()}
    return pd.concat(tables, names=["route", "parameter"]).reset_index()


def integral() -> pd.DataFrame:
    """`marginalize` with IMRPhenomXPHM's calibration, less importance sampling, in ln L."""
    distance = {
        "distance_marginalization": True,
        "distance_marginalization_lookup_table": "results/distances.npz",
    }
    distance["priors"] = PriorDict({"luminosity_distance": PowerLaw(2, 20, 5000)})
    cases = [("default", snr, {}, {}) for snr in (20, 50, 100)] + [("SpinTaylor", 50, SPIN_TAYLOR, {})]
    cases += [("any distance", snr, {}, distance) for snr in (20, 100)]
    rows = []
    for seed, (binary, (name, snr, flags, options)) in enumerate(product(precessing.BINARIES, cases)):
        error, noise = precessing.integral_error(
            *precessing.observed(binary, snr, flags, seed, **options), 1200
        )
        rows.append({"binary": binary, "case": name, "snr": snr, "error": error, "sampling_error": noise})
    return pd.DataFrame(rows)


if __name__ == "__main__":
    logging.disable(logging.INFO)
    for check in (training, inference, seeds, routes, integral):
        if check.__name__ in sys.argv[1:] or not sys.argv[1:]:
            print(f"\n{check.__doc__}\n{check().to_string(index=False, float_format='{:.3g}'.format)}\n")
