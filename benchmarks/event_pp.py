"""A P–P test of `phenomcal event`: `python -m benchmarks.event_pp [COUNT] [--precessing]`.

Signals are drawn from the priors, kept if their SNR lies in a range, and added to 32 s of Gaussian noise.
Each posterior is cut to the same range. Every second aligned signal is a draw of the calibration, for the
aware model, and noise curves are estimated. Every precessing signal is such a draw, and both models analyse
it with the true curves.
"""

import argparse
import logging
import warnings
from functools import partial
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict

from benchmarks.resuming import kept_tables
from phenomcal import Calibration, ExtrapolationWarning, WaveformGenerator
from phenomcal.analysis.event.posterior import Analysis
from phenomcal.analysis.event.problem import exact_problem
from phenomcal.errors import ConvergenceError
from phenomcal.inputs.priors import distance_time_and_phase, event_priors
from phenomcal.paper.injections.gaussian_noise import TIME, in_noise, network, optimal_snr, true_curves
from phenomcal.paper.studies.tables import uniformity
from phenomcal.search.consistency import verdict
from phenomcal.search.observation import NoSignalError, observe
from phenomcal.settings.events import Event

FOLDER = Path("results/event_pp")
ALIGNED_SNRS, PRECESSING_SNRS = (8, 30), [(12, 20), (20, 35), (35, 60)]
PRIORS = [((6, 12), 1500), ((12, 30), 3500), ((30, 80), 7000)]
"""Chirp masses and the furthest distance at SNR 8, in turn. One wide prior would give only heavy binaries."""
PRECESSING_MASS_RATIOS = (1 / 6, 1)
"""Further out, a drawn error can be as large as the signal, and one analysis can take many times longer."""
EXTRINSIC = ("luminosity_distance", "ra", "dec", "theta_jn", "psi", "phase", "geocent_time")
SPINS = {False: ("chi_1", "chi_2"), True: ("a_1", "a_2", "tilt_1", "tilt_2", "phi_12", "phi_jl")}


def signals(sites: list, parameters: dict[str, float], calibration: Calibration | None) -> np.ndarray:
    """On the detectors' own segment. Without a calibration, the spins choose the stock model."""
    stock = "IMRPhenomXPHM" if "tilt_1" in parameters else "IMRPhenomXAS"
    model = calibration.approximant if calibration else stock
    arguments = {"waveform_approximant": model, "reference_frequency": 20, "minimum_frequency": 16}
    given = {"duration": sites[0].duration, "sampling_frequency": sites[0].sampling_frequency}
    given |= {
        "waveform_arguments": arguments,
        "frequency_domain_source_model": bilby.gw.source.lal_binary_black_hole,
    }
    generator = (
        WaveformGenerator(calibration=calibration, **given)
        if calibration
        else bilby.gw.WaveformGenerator(**given)
    )
    polarizations = generator.frequency_domain_strain(parameters)
    return np.array([site.get_detector_response(polarizations, parameters) for site in sites])


def drawn_signal(
    sites: list,
    settings: Event,
    snrs: tuple[float, float],
    calibration: Calibration | None,
    precessing: bool,
    rng: np.random.Generator,
) -> tuple[dict[str, float], np.ndarray]:
    """Parameters from the priors of these settings, drawn until the SNR lies in a range; and the signals."""
    priors = PriorDict(event_priors(settings, settings.chirp_mass, calibration, precessing))
    priors.update(distance_time_and_phase(settings.luminosity_distance, TIME, 0.16))
    while True:
        truth = {name: float(prior.rescale(rng.random())) for name, prior in priors.items()}
        if snrs[0] <= optimal_snr(sites, strains := signals(sites, truth, calibration)) <= snrs[1]:
            return truth, strains


def trial(number: int, precessing: bool) -> pd.DataFrame:
    """The truth's rank in each parameter, for each model; no rank if the search loses the signal."""
    rng, (chirp_mass, furthest) = np.random.default_rng(number), PRIORS[number % 3]
    snrs = PRECESSING_SNRS[number // 3 % 3] if precessing else ALIGNED_SNRS
    sites = network(("H1", "L1", "V1")[: 2 + number // (9 if precessing else 6) % 2])
    settings = Event(
        chirp_mass=chirp_mass,
        luminosity_distance=(1, furthest * 8 / snrs[0]),
        seed=number,
        noise_curves=true_curves(sites) if precessing else {},
        mass_ratio=PRECESSING_MASS_RATIOS if precessing else Event().mass_ratio,
        fast={"particles": 500, "samples": 1000} if precessing else {"particles": 1000, "samples": 2000},
    )
    whole = Calibration.load("IMRPhenomXPHM" if precessing else "IMRPhenomXAS")
    drawn = whole if precessing or number % 2 else None
    truth, strains = drawn_signal(sites, settings, snrs, drawn, precessing, rng)
    snr = optimal_snr(sites, strains)
    row = {"number": number, "snr": snr, "detectors": len(sites), "true_chirp_mass": truth["chirp_mass"]}
    try:
        analysis = Analysis(observe(in_noise(sites, strains, rng), TIME, whole.base, settings, precessing))
    except NoSignalError:
        return pd.DataFrame([row])
    rows, data = [], (analysis := analysis.with_whole_signal()).data
    results = [analysis.result(each) for each in ((None, drawn) if precessing else (drawn,))]
    problem = exact_problem(data, analysis.result(None), whole)
    checks = verdict(data, (problem.best_fit(result.posterior) for result in results), TIME, data.failures)
    row |= {kind: " ".join(each.test for each in found) for kind, found in checks._asdict().items()}
    for result in results:
        kept = result.posterior[result.posterior["network_optimal_snr"].between(*snrs)]
        record = {key: result.meta_data["phenomcal"].get(key) for key in ("method", "likelihood_error")}
        for name in ("chirp_mass", "mass_ratio", *SPINS[precessing], *EXTRINSIC):
            rank = {"parameter": name, "rank": (kept[name] < truth[name]).mean()}
            rows.append(row | record | rank | {"model": result.label if precessing else "both"})
    return pd.DataFrame(rows)


def _attempt(number: int, precessing: bool) -> pd.DataFrame:
    """A signal that cannot be sampled is counted, and does not stop the others."""
    try:
        return trial(number, precessing)
    except ConvergenceError as error:
        return pd.DataFrame([{"number": number, "error": str(error)}])


def main(count: int, precessing: bool) -> None:
    """It goes on from this very code's trials in `FOLDER`. Several processes may share them."""
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore", ExtrapolationWarning)
    kind = "precessing" if precessing else "aligned"
    table = kept_tables(FOLDER, {f"{kind}_{n}": partial(_attempt, n, precessing) for n in range(count)})
    errors = table.get("error", pd.Series(np.nan, table.index))
    print(f"{errors.count()} of {count} signals could not be sampled.", *errors.dropna(), sep="\n")
    lost = table[table["parameter"].isna() & errors.isna()]
    print(f"The search lost {len(lost)} of {count} signals, of SNR {lost['snr'].round(1).tolist()}.")
    failed, excused = (table.dropna(subset=kind)["number"].nunique() for kind in ("failed", "excused"))
    print(f"{failed} fail a check of their data. In {excused}, the trigger fails where the best fit passes.")
    for model, ranks in table.dropna(subset="rank").groupby("model"):
        print(f"{model}: {ranks['rank'].between(0.05, 0.95).mean():.0%} of the 90% intervals hold the truth.")
        print(uniformity(ranks).to_string(index=False))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=120)
    parser.add_argument("--precessing", action="store_true")
    main(**vars(parser.parse_args()))
