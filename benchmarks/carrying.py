"""`reweight` where weights fail: `python -m benchmarks.carrying [loud | cost]`.

With no argument, a run of seven parameters is moved, and compared with sampling under `marginalize`. Both
runs of dynesty resume from `results/carrying/`. `loud` compares `reweight` with `event` on loud signals, in
all 15 parameters. `cost` measures the time and memory of weights for 5000 SpinTaylor samples.
"""

import logging
import os
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict, Uniform

import phenomcal
from benchmarks import event_pp, precessing
from phenomcal.analysis.shifts import shift_table
from phenomcal.paper.injections import gaussian_noise
from phenomcal.waveform.models import SPIN_TAYLOR

FOLDER = Path("results/carrying")
STEPS = pd.Series({"mass_1": 1e-3, "mass_2": 1e-3, "a_1": 1e-4, "tilt_1": 1e-4, "luminosity_distance": 0.01})
STEPS = pd.concat([STEPS, pd.Series({"phase": 1e-4, "geocent_time": 2.0**-17})])
"""The sampled parameters. The others are fixed at their true values."""
REACH = 20
"""Of the priors, in the stock model's standard deviations."""
LOUD = {"strong": 50, "unequal": 70}
"""The SNR of each binary that `event` analyses."""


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


def _loud_files(name: str) -> list[str]:
    """Strain in Gaussian noise. The signal has a draw of the calibration's error."""
    rng, sites = np.random.default_rng(1), gaussian_noise.network(("H1", "L1"))
    calibration = phenomcal.Calibration.load("IMRPhenomXPHM")
    truth = precessing.parameters(name) | {"geocent_time": gaussian_noise.TIME}
    truth |= {normal: rng.normal() for normal in calibration.normals}
    truth["luminosity_distance"] *= (
        gaussian_noise.optimal_snr(sites, event_pp.signals(sites, truth, calibration)) / LOUD[name]
    )
    FOLDER.mkdir(parents=True, exist_ok=True)
    files = []
    for strain in gaussian_noise.in_noise(sites, event_pp.signals(sites, truth, calibration), rng):
        times = strain.start + np.arange(len(strain.values)) / strain.rate
        np.savetxt(path := FOLDER / f"{name}_{strain.detector}.txt", np.column_stack([times, strain.values]))
        files.append(f"{strain.detector}={path}")
    return files


def _seconds(folder: Path, *arguments: str) -> float:
    """The CPU time of one whole command, on one core. It must not resume an earlier one's work."""
    for checkpoint in FOLDER.glob(f".{folder.name}.checkpoint-*"):
        shutil.rmtree(checkpoint)
    command, before = Path(sys.executable).with_name("phenomcal"), sum(os.times()[2:4])
    subprocess.run([command, *arguments, "--out", folder, "--cores", "1", "--overwrite"], check=True)
    return sum(os.times()[2:4]) - before


def against_event() -> None:
    """`reweight` has another seed than the `event` whose original posterior it starts from."""
    for name in LOUD:
        event, again = (FOLDER / f"{name}_{command}" for command in ("event", "reweight"))
        whole = _seconds(event, "event", "--time", str(gaussian_noise.TIME), *_loud_files(name))
        ratio = _seconds(again, "reweight", str(event / "original/result.hdf5"), "--seed", "2") / whole
        theirs, ours = (bilby.read_in_result(folder / "aware/result.hdf5") for folder in (event, again))
        judged = pd.read_csv(event / "shifts.csv")["parameter"]
        table, record = shift_table(theirs.posterior[judged], ours.posterior), ours.meta_data["phenomcal"]
        print(
            f"{name}: weights keep {record['efficiency']:.1%}, and reweight takes {ratio:.2f} of event's "
            f"{whole:.0f} s. Medians differ by {table['shift'].abs().max():.2f} standard deviations at most, "
            f"widths by {(table['widening'] - 1).abs().max():.0%}, and ln B by "
            f"{record['log_bayes_factor'] - theirs.meta_data['phenomcal']['log_bayes_factor']:.2f}."
        )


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
    {"": against_sampling, "loud": against_event, "cost": cost}["".join(sys.argv[1:])]()
