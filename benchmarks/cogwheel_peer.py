"""cogwheel's side of its two pairs: Nautilus over the coherent score, with aligned or precessing spins.

It takes a task as JSON, saves its weighted samples where that says, and prints its CPU time as JSON.
"""

import json
import sys
import time
from contextlib import redirect_stdout
from importlib.metadata import version
from typing import Any

import numpy as np
from cogwheel import data, gw_utils, sampling
from cogwheel.likelihood.marginalization import LookupTable, LookupTableMarginalizedPhase22
from cogwheel.posterior import Posterior

LIVE_POINTS = 300
"""With the usual 1000, exploring alone gives three times the effective samples that are asked for."""
MODELS = {
    "IMRPhenomXAS": ("IntrinsicAlignedSpinLVCPrior", LookupTableMarginalizedPhase22, 512),
    "IMRPhenomXPHM": ("IntrinsicLVCPrior", LookupTable, 1024),
}
"""Each one's prior, table of distances, and highest frequency."""


def analyse(task: dict[str, Any], table: Any, **options: float) -> Any:
    with np.load(task["data"]) as ours:
        band, strain, psd = ours["frequencies"], ours["strain"], ours["psd"]
    prior, _, highest = MODELS[task["model"]]
    frequencies = np.arange(highest * task["duration"] + 1) / task["duration"]
    whitening = data.highpass_filter(frequencies, band[0] - 0.5, 1.0) * (frequencies <= band[-1])
    event = data.EventData(
        "event",
        frequencies,
        np.array([np.interp(frequencies, band, each, 0, 0) for each in strain]),
        np.array([whitening * np.interp(frequencies, band, each) ** -0.5 for each in psd]),
        [name[0] for name in task["detectors"]],
        task["time"],
        task["time"] - task["start_time"],
    )
    posterior = Posterior.from_event(
        event,
        task["guess"],
        task["model"],
        prior,
        prior_kwargs={"mchirp_range": task["chirp_mass"], "q_min": task["mass_ratio"][0]},
        likelihood_kwargs={"coherent_score": {"lookup_table": table}},
        ref_wf_finder_kwargs={"f_ref": 20.0} if task["model"] == "IMRPhenomXPHM" else {},
    )
    options |= {"n_live": task.get("live_points", LIVE_POINTS), "verbose": False, "seed": task["seed"]}
    sampler = sampling.Nautilus(posterior, options)
    sampler._run()  # `run` would add a profiler's cost
    return sampler


def _columns(samples: Any) -> dict[str, Any]:
    """By bilby's names. An aligned analysis has no in-plane spins, and its inclination is `iota`."""
    q = samples["m2"] / samples["m1"]
    first, second = (np.hypot(samples.get(f"s{n}x_n", 0), samples.get(f"s{n}y_n", 0)) for n in (1, 2))
    return {
        "chirp_mass": samples["mchirp"],
        "mass_ratio": q,
        "mass_1": samples["m1"],
        "mass_2": samples["m2"],
        "chi_eff": gw_utils.chieff(*(samples[name] for name in ("m1", "m2", "s1z", "s2z"))),
        "chi_p": np.maximum(first, q * (4 * q + 3) / (4 + 3 * q) * second),
        "iota": samples["iota"],
        "luminosity_distance": samples["d_luminosity"],
        "weights": samples["weights"],
    }


def main(task: dict[str, Any]) -> dict[str, Any]:
    table = MODELS[task["model"]][1]("comoving")
    analyse(task, table, n_like_max=200)  # compiles
    started = time.process_time()
    sampler = analyse(task, table, n_eff=task["effective_samples"])
    columns, seconds = _columns(sampler.load_samples()), time.process_time() - started
    np.savez(task["samples"], **columns)
    return {
        "seconds": seconds,
        "effective_samples": columns["weights"].sum() ** 2 / (columns["weights"] ** 2).sum(),
        "evaluations": int(sampler.sampler.n_like),
        "version": version("cogwheel-pe"),
    }


if __name__ == "__main__":
    with redirect_stdout(sys.stderr):
        answer = main(json.loads(sys.argv[1]))
    print(json.dumps(answer))
