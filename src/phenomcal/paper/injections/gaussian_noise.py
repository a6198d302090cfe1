"""A signal in Gaussian noise, as the strain that `phenomcal event` reads."""

import bilby
import numpy as np

from phenomcal.inputs.noise import detector
from phenomcal.inputs.strain import Strain
from phenomcal.settings.events import Event
from phenomcal.settings.injections import NoiseCurve

TIME, DURATION, RATE = 1.2e9, 32, 4096
START = TIME - 22


def network(names: tuple[str, ...], duration: int = DURATION) -> bilby.gw.detector.InterferometerList:
    sites = bilby.gw.detector.InterferometerList([detector(name, NoiseCurve(), (15, 2000)) for name in names])
    sites.set_strain_data_from_zero_noise(RATE, duration, START + DURATION - duration)
    return sites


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
        noise = np.sqrt(psd * site.duration / 4) * (rng.standard_normal((len(psd), 2)) @ [1, 1j])
        made.append(Strain(site.name, site.name, site.start_time, RATE, np.fft.irfft(signal + noise) * RATE))
    return made


def true_curves(sites: list) -> dict[str, NoiseCurve]:
    curves = {site.name: site.power_spectral_density for site in sites}
    return {name: NoiseCurve(asd=each.asd_file, psd=each.psd_file) for name, each in curves.items()}
