"""One of the surrogate's signals in Gaussian noise, analysed as `phenomcal event --compare` does."""

from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import PriorDict, Uniform

from phenomcal.analysis.event.folder import study_strains
from phenomcal.analysis.ownership import Destination
from phenomcal.inputs.priors import event_priors
from phenomcal.inputs.strain import Strain
from phenomcal.paper.injections.gaussian_noise import TIME, in_noise, network, optimal_snr, true_curves
from phenomcal.reference.lal_models import show_to_lal
from phenomcal.settings.answer_check import AnswerCheck
from phenomcal.settings.events import Event
from phenomcal.settings.mean import FETCHED_SURROGATE
from phenomcal.waveform.opinions import OPINIONS

SURROGATE = OPINIONS[FETCHED_SURROGATE]
SNRS, CHIRP_MASSES = (12, 60), (35, 90)
"""The lightest of these binaries is short enough for the surrogate from 20 Hz."""
_GOLDEN = (np.sqrt(5) - 1) / 2


def snr_of(number: int) -> float:
    """Return the signal's optimal SNR. However many signals there are, they cover ln SNR evenly."""
    return SNRS[0] * (SNRS[1] / SNRS[0]) ** (number * _GOLDEN % 1)


def simulated(number: int, check: AnswerCheck) -> tuple[list[Strain], Event]:
    """Return the strain, and the settings that analyse it. Both the signal and the priors are in the box."""
    rng, box = np.random.default_rng([check.seed, number]), SURROGATE.model.box
    assert box is not None
    sites = network(("H1", "L1", "V1")[: 2 + number % 2])
    settings = Event(
        time=TIME,
        compare=(SURROGATE.name,),
        chirp_mass=(20, 150),
        mass_ratio=(1 / box.q, 1),
        largest_spin=box.spin,
        luminosity_distance=(1, 30_000),
        noise_curves=true_curves(sites),
        seed=number,
        fast=check.fast,
    )
    priors = PriorDict(
        event_priors(settings, CHIRP_MASSES, None, tilted=True) | {"phase": Uniform(0, 2 * np.pi)}
    )
    truth = {name: float(prior.rescale(rng.random())) for name, prior in priors.items()}
    truth |= {"luminosity_distance": 1000.0, "geocent_time": TIME}
    generator = bilby.gw.WaveformGenerator(
        sites.duration,
        sites.sampling_frequency,
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments=SURROGATE.arguments(settings.reference_frequency, (20, 2048), 2 * CHIRP_MASSES[0]),
    )
    strain = generator.frequency_domain_strain(truth)
    signals = np.array([site.get_detector_response(strain, truth) for site in sites])
    return in_noise(sites, signals * snr_of(number) / optimal_snr(sites, signals), rng), settings


def study_signal(number: int, check: AnswerCheck, data_file: Path, folder: Path, cores: int) -> None:
    show_to_lal(data_file)
    (strains, settings), name = simulated(number, check), f"{SURROGATE.name}'s signal {number}"
    study_strains(name, strains, settings, Destination.of(folder, name, settings, overwrite=True), cores)
