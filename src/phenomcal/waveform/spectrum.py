"""A reference waveform in the frequency domain, and files that hold many."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from phenomcal.files.atomic import PathLike, write_arrays
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary

DISTANCE = 100.0
"""The distance of every spectrum, in Mpc."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Face-on h̃+ of a (2,2) mode at `DISTANCE`, on evenly spaced frequencies in Hz that span its band."""

    binary: Binary
    total_mass: float
    frequencies: np.ndarray
    strain: np.ndarray
    sigma_mm: float = math.nan
    """This waveform's own uncertainty, if it is known."""
    label: str = ""
    """The simulation's name, for a waveform that came from a file."""

    @property
    def mf(self) -> np.ndarray:
        return self.frequencies * self.total_mass * SOLAR_MASS_SECONDS

    def above(self, mf: float) -> Self:
        """Return the part at this Mf and above, which is what a heavier binary leaves in the band."""
        kept = self.mf >= mf * (1 - 1e-12)
        return replace(self, frequencies=self.frequencies[kept], strain=self.strain[kept])


def save_spectra(path: PathLike, spectra: Sequence[Spectrum]) -> None:
    write_arrays(
        path,
        binary=[spectrum.binary for spectrum in spectra],
        total_mass=[spectrum.total_mass for spectrum in spectra],
        sigma_mm=[spectrum.sigma_mm for spectrum in spectra],
        label=[spectrum.label for spectrum in spectra],
        band=[spectrum.frequencies[[0, -1]] for spectrum in spectra],
        bins=[len(spectrum.strain) for spectrum in spectra],
        strain=np.concatenate([np.empty(0, complex), *(spectrum.strain for spectrum in spectra)]),
    )


def load_spectra(paths: Iterable[PathLike]) -> list[Spectrum]:
    """Return the spectra in these .npz files, in order."""
    spectra = []
    for path in paths:
        with np.load(path) as file:
            strains = np.split(file["strain"], np.cumsum(file["bins"], dtype=int))[:-1]
            columns = (file[key].tolist() for key in ("binary", "total_mass", "band", "sigma_mm", "label"))
            for strain, binary, mass, (low, high), sigma_mm, label in zip(strains, *columns, strict=True):
                frequencies = np.linspace(low, high, len(strain))
                spectra.append(Spectrum(Binary(*binary), mass, frequencies, strain, sigma_mm, label))
    return spectra
