"""A P–P test of `phenomcal event`, noise curve and search included: `python -m benchmarks.event_pp [COUNT]`.

Signals are drawn from the priors, kept if their SNR is 8 to 30, and added to 32 s of Gaussian noise. Each
posterior is cut to the same SNRs. Every second signal is a draw of the calibration, for the aware model.
"""

import logging
import sys
import warnings
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict, Uniform
from bilby.gw.prior import AlignedSpin

from phenomcal import Calibration, ExtrapolationWarning, WaveformGenerator
from phenomcal.analyses.event.posterior import analyse
from phenomcal.data.noise import detector
from phenomcal.data.observation import NoSignalError, observe
from phenomcal.data.priors import angle_priors, distance_time_and_phase, intrinsic_priors
from phenomcal.data.strain import Strain
from phenomcal.files.atomic import write_table
from phenomcal.settings.events import Event
from phenomcal.settings.injections import NoiseCurve
from phenomcal.studies.tables import uniformity

OUTPUT = Path("results/event_pp.csv")
TIME, DURATION, RATE = 1.2e9, 32, 4096
START = TIME - 22
SNRS = (8, 30)
PRIORS = [((6, 12), 1500), ((12, 30), 3500), ((30, 80), 7000)]
"""Chirp masses and the furthest distance, taken in turn. One wide prior would give heavy binaries alone."""
TESTED = (
    *("chirp_mass", "mass_ratio", "chi_1", "chi_2", "luminosity_distance"),
    *("ra", "dec", "theta_jn", "psi", "phase", "geocent_time"),
)


def network(names: tuple[str, ...]) -> bilby.gw.detector.InterferometerList:
    sites = bilby.gw.detector.InterferometerList([detector(name, NoiseCurve(), (15, 2000)) for name in names])
    sites.set_strain_data_from_zero_noise(RATE, DURATION, START)
    return sites


def signals(sites: list, parameters: dict[str, float], calibration: Calibration | None) -> np.ndarray:
    arguments = {"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20, "minimum_frequency": 16}
    given = {"duration": DURATION, "sampling_frequency": RATE, "waveform_arguments": arguments}
    given["frequency_domain_source_model"] = bilby.gw.source.lal_binary_black_hole
    generator = (
        WaveformGenerator(calibration=calibration, **given)
        if calibration
        else bilby.gw.WaveformGenerator(**given)
    )
    polarizations = generator.frequency_domain_strain(parameters)
    return np.array([site.get_detector_response(polarizations, parameters) for site in sites])


def optimal_snr(sites: list, strains: np.ndarray) -> float:
    band = sites[0].frequency_array >= Event().band[0]
    return float(
        sum(s.optimal_snr_squared(h * band).real for s, h in zip(sites, strains, strict=True)) ** 0.5
    )


def in_noise(sites: list, strains: np.ndarray, rng: np.random.Generator) -> list[Strain]:
    made = []
    for site, signal in zip(sites, strains, strict=True):
        psd = np.interp(
            site.frequency_array,
            *(x[site.frequency_mask] for x in (site.frequency_array, site.power_spectral_density_array)),
        )
        noise = np.sqrt(psd * DURATION / 4) * (rng.standard_normal((len(psd), 2)) @ [1, 1j])
        made.append(Strain(site.name, site.name, START, RATE, np.fft.irfft(signal + noise) * RATE))
    return made


def trial(number: int) -> dict[str, float]:
    """The truth's rank in each parameter; none if the search loses the signal."""
    rng, (chirp_mass, furthest) = np.random.default_rng(number), PRIORS[number % 3]
    settings = Event(
        chirp_mass=chirp_mass,
        luminosity_distance=(1, furthest),
        seed=number,
        fast={"particles": 1000, "samples": 2000},
    )
    whole = Calibration.load("IMRPhenomXAS")
    calibration, sites = whole if number % 2 else None, network(("H1", "L1", "V1")[: 2 + number // 6 % 2])
    priors = PriorDict(
        intrinsic_priors(
            chirp_mass, settings.mass_ratio, lambda name: AlignedSpin(Uniform(0, settings.largest_spin))
        )
        | angle_priors()
        | dict(distance_time_and_phase(settings.luminosity_distance, TIME, 0.16))
        | (whole.priors() if calibration else {})
    )
    snr = 0.0
    while not SNRS[0] <= snr <= SNRS[1]:
        truth = {name: float(prior.rescale(rng.random())) for name, prior in priors.items()}
        snr = optimal_snr(sites, strains := signals(sites, truth, calibration))
    row = {"number": number, "snr": snr, "detectors": len(sites), "true_chirp_mass": truth["chirp_mass"]}
    try:
        result = analyse(observe(in_noise(sites, strains, rng), TIME, whole.base, settings), calibration)
    except NoSignalError:
        return row
    kept = result.posterior[result.posterior["network_optimal_snr"].between(*SNRS)]
    row["likelihood_error"] = result.meta_data["phenomcal"]["likelihood_error"]
    return row | {name: float((kept[name] < truth[name]).mean()) for name in TESTED}


def main(count: int) -> None:
    """It goes on from the rows that `OUTPUT` has."""
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore", ExtrapolationWarning)
    rows = pd.read_csv(OUTPUT).to_dict("records") if OUTPUT.exists() else []
    for number in range(len(rows), count):
        rows.append(trial(number))
        write_table(OUTPUT, pd.DataFrame(rows))
    table = pd.DataFrame(rows)
    lost = table[table["chirp_mass"].isna()]
    print(f"The search lost {len(lost)} of {len(table)} signals, of SNR {lost['snr'].round(1).tolist()}.")
    ranks = table.drop(lost.index).melt(value_vars=TESTED, var_name="parameter", value_name="rank").dropna()
    print(uniformity(ranks).to_string(index=False))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 120)
