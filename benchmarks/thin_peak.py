"""Whether every seed finds the same peak of a rugged posterior: `python -m benchmarks.thin_peak [SEED ...]`.

The data are always the same: a precessing signal of mass ratio 7 and SNR 46, in Gaussian noise. Its stock
posterior has a broad peak, and thin ones with far more mass, where the spins nearly cancel the orbit.
"""

import argparse
import logging
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.event_pp import drawn_signal
from benchmarks.resuming import kept_tables
from phenomcal import Calibration
from phenomcal.analysis.event.posterior import Analysis
from phenomcal.errors import InputWarning
from phenomcal.paper.injections.gaussian_noise import TIME, in_noise, network, true_curves
from phenomcal.search.observation import Observation, observe
from phenomcal.settings.events import Event

FOLDER = Path("results/thin_peak")
SEEDS = range(101, 107)
SIGNAL, SNRS = 17, (35, 60)
"""The seed of the signal and its noise, and the range that its SNR was drawn in."""


def observed(seed: int) -> Observation:
    """The seed is the search's and the sampler's."""
    rng, sites = np.random.default_rng(SIGNAL), network(("H1", "L1", "V1"))
    settings = Event(
        chirp_mass=(30, 80),
        mass_ratio=(1 / 16, 1),
        luminosity_distance=(1, 1600),
        seed=seed,
        noise_curves=true_curves(sites),
        fast={"particles": 600, "samples": 1500},
    )
    calibration = Calibration.load("IMRPhenomXPHM")
    strains = drawn_signal(sites, settings, SNRS, calibration, True, rng)[1]
    return observe(in_noise(sites, strains, rng), TIME, calibration.base, settings, all_modes=True)


def trial(seed: int) -> pd.DataFrame:
    """ln Z is for the prior from `lightest` chirp mass up, since the analysis widens that as it needs."""
    started = time.process_time()
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        result = Analysis(observed(seed)).with_whole_signal().result(None)
    posterior = result.posterior
    row = {
        "seed": seed,
        "ln Z": result.log_bayes_factor,
        "lightest": result.priors["chirp_mass"].minimum,
        "highest ln L": posterior["log_likelihood"].max(),
        "chirp mass": posterior["chirp_mass"].median(),
        "warnings": sum(each.category is InputWarning for each in caught),
        "CPU s": time.process_time() - started,
    }
    return pd.DataFrame([row])


def main(seeds: list[int]) -> None:
    """It goes on from this very code's runs in `FOLDER`."""
    logging.disable(logging.INFO)
    table = kept_tables(FOLDER, {f"seed_{seed}": partial(trial, seed) for seed in seeds})
    print(table.round(2).to_string(index=False))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=SEEDS)
    main(**vars(parser.parse_args()))
