"""What a likelihood is handed: the data, and a waveform that is close to the signal in them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import bilby
import numpy as np

from phenomcal.files.digests import digest
from phenomcal.inputs.noise import empty_detector
from phenomcal.waveform.binary import Binary


def band_frequencies(band: tuple[float, float], duration: float) -> np.ndarray:
    """The frequencies of a segment's Fourier transform that lie in the band."""
    return np.arange(math.ceil(band[0] * duration), math.floor(band[1] * duration) + 1) / duration


class Fiducial(NamedTuple):
    """The signal, as well as it is known before any sampling."""

    binary: Binary
    total_mass: float
    time: float
    snr: float
    face_on: np.ndarray
    """The signal's h̃+ at zero inclination and phase, merging at time zero."""
    factors: np.ndarray
    """Each detector's complex factor on `face_on`."""
    delays: np.ndarray
    """Seconds from `time` to the signal's arrival at each detector."""
    sizes: Mapping[str, float] = {}
    """The size of each extra term in the model, such as `ppe_beta`. An absent one is zero."""


@dataclass(frozen=True, eq=False)
class Data:
    """A segment of strain and its noise curves, in the band alone, with a row for each detector.

    A detector whose own band is narrower has an infinite `psd` outside it.
    """

    detectors: tuple[str, ...]
    start_time: float
    duration: float
    frequencies: np.ndarray
    strain: np.ndarray
    """Signal and noise, with time counted from `start_time`."""
    psd: np.ndarray

    @property
    def sampling_frequency(self) -> float:
        return 2.0 ** math.ceil(math.log2(2.1 * self.frequencies[-1]))

    @property
    def digest(self) -> str:
        arrays = (self.frequencies, self.strain, self.psd)
        return digest([self.detectors, self.start_time, *(each.tobytes().hex() for each in arrays)])

    @property
    def bins(self) -> np.ndarray:
        """The indices of `frequencies` in a Fourier transform that starts at 0 Hz."""
        return np.rint(self.frequencies * self.duration).astype(int)

    def whitened(self, strain: np.ndarray, row: int | slice = slice(None)) -> np.ndarray:
        """`strain`, scaled so that its squares sum to SNR². For one detector's strain, give its `row`."""
        return strain * np.sqrt(4 / self.duration / self.psd[row])

    def as_record(self) -> dict[str, Any]:
        """Plain values that a bilby Result can store, and that `Data(**record)` takes back."""
        return {each.name: getattr(self, each.name) for each in fields(Data)} | {
            "detectors": list(self.detectors)
        }

    def interferometers(
        self, sampling_frequency: float | None = None
    ) -> bilby.gw.detector.InterferometerList:
        rate = sampling_frequency or self.sampling_frequency
        grid = bilby.core.utils.create_frequency_series(rate, self.duration)
        network = bilby.gw.detector.InterferometerList(list(map(empty_detector, self.detectors)))
        for site, strain, psd in zip(network, self.strain, self.psd, strict=True):
            full = np.zeros(len(grid), complex)
            full[self.bins], heard = strain, np.isfinite(psd)
            site.set_strain_data_from_frequency_domain_strain(full, rate, self.duration, self.start_time)
            site.minimum_frequency, site.maximum_frequency = grid[self.bins[heard][[0, -1]]]
            site.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
                frequency_array=grid, psd_array=np.interp(grid, self.frequencies[heard], psd[heard])
            )
        return network
