"""The teachers of the learned mean: every mode of a tilted binary, at a few frequencies."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np

from phenomcal.files.atomic import PathLike, write_arrays
from phenomcal.reference.conditioning import rising_taper
from phenomcal.reference.generators import ModesGenerator
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted
from phenomcal.waveform.harmonics import AZIMUTHAL, DEGREES, circular_harmonics
from phenomcal.waveform.models import DATA_FILES
from phenomcal.waveform.splines import tilted_ringdown_mf
from phenomcal.waveform.view import LOWEST_FREQUENCY

_SAMPLES_PER_RINGDOWN, _BINS_PER_RINGDOWN = 6, 2048
"""Time steps in a period of the ringdown, and frequency bins below the ringdown's frequency."""
_BINS = np.rint(_BINS_PER_RINGDOWN * np.r_[np.geomspace(0.025, 0.6, 70)[:-1], np.linspace(0.6, 2.5, 51)])
NODES = _BINS / _BINS_PER_RINGDOWN
"""The frequencies of a spectrum, over `tilted_ringdown_mf`."""
_REFLECTED = np.arange(len(DEGREES)) - 2 * AZIMUTHAL
"""For each mode, the index of the one of opposite m."""

EARLIEST_START, LATEST_START = 0.002, 0.006
"""Limits in Mf on where a model's (2,2) mode starts. Early is slow, and late leaves no inspiral."""
BAND_OVER_START = 1.75
"""The (3,3) mode starts at 1.5 times the (2,2) mode's frequency, and has to be past its taper."""
SURROGATE_REFERENCE, SURROGATE_BAND = 0.0069, 0.0105
"""The lowest Mf at which every waveform of a surrogate has its spins, and that at which its band starts."""


class Source(NamedTuple):
    """A binary, with the frequency of its spins and the mass that sets how the noise weights it."""

    binary: Tilted
    reference_mf: float
    total_mass: float
    inclination: float = 0.0
    phase: float = 0.0
    """LAL's two angles, for a single view."""

    def __str__(self) -> str:
        return f"{self.binary} at Mf = {self.reference_mf:.3g}"


def tapered_modes(
    teacher: str, generate: ModesGenerator, source: Source, start: float, step: float
) -> tuple[np.ndarray, int, float]:
    """Return the modes with their start tapered, the sample at which they peak, and the lowest usable Mf."""
    start = min(start, source.reference_mf)
    modes = generate(source.binary, start, source.reference_mf, step)
    peak = int((abs(modes[DEGREES == 2]) ** 2).sum(axis=0).argmax())
    modes[:, : peak // 6] *= rising_taper(peak // 6)
    return modes, peak, SURROGATE_BAND if teacher in DATA_FILES else BAND_OVER_START * start


class ModeSpectra(NamedTuple):
    source: Source
    lowest_mf: float
    spectra: np.ndarray
    """(2, mode, node): the transforms of r hₗₘ* / M and of (−1)ᵐ r hₗ₋ₘ / M, which peak at time zero."""

    @classmethod
    def of(cls, teacher: str, generate: ModesGenerator, source: Source) -> Self:
        step = 1 / (_SAMPLES_PER_RINGDOWN * tilted_ringdown_mf(source.binary))
        wanted = LOWEST_FREQUENCY * source.total_mass * SOLAR_MASS_SECONDS / BAND_OVER_START
        start = float(np.clip(wanted, EARLIEST_START, LATEST_START))
        modes, peak, lowest = tapered_modes(teacher, generate, source, start, step)
        size, bins = _SAMPLES_PER_RINGDOWN * _BINS_PER_RINGDOWN, _BINS.astype(int)
        # Wrapping a longer signal round the segment samples its Fourier transform exactly.
        wrapped = (
            np.pad(modes, [(0, 0), (0, -modes.shape[1] % size)]).reshape(len(modes), -1, size).sum(axis=1)
        )
        both = np.fft.fft(np.roll(wrapped, -peak, axis=1)) * step
        mirrored = (-1.0) ** AZIMUTHAL[:, None] * both[_REFLECTED][:, bins]
        return cls(source, lowest, np.array([both[:, -bins].conj(), mirrored], np.complex64))

    def seen_from(self, inclination: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """(view, 2, node): r (h̃+ ± i h̃×) / M² at these values of LAL's two angles."""
        return np.einsum("vck,ckn->vcn", circular_harmonics(inclination, np.pi / 2 - phase), self.spectra)


def save_mode_spectra(path: PathLike, made: Sequence[ModeSpectra]) -> None:
    rows = [
        [binary.q, *binary.spins.ravel(), reference, mass, lowest]
        for (binary, reference, mass, *_), lowest, _ in made
    ]
    write_arrays(path, sources=rows, spectra=[each.spectra for each in made])


def load_mode_spectra(paths: Iterable[PathLike]) -> list[ModeSpectra]:
    made = []
    for path in paths:
        with np.load(path) as file:
            for (q, *spins, reference, mass, lowest), spectra in zip(
                file["sources"], file["spectra"], strict=True
            ):
                binary = Tilted.of(float(q), np.reshape(spins, (2, 3)))
                made.append(ModeSpectra(Source(binary, reference, mass), lowest, spectra))
    return made
