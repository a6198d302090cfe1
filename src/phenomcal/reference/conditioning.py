"""From a (2,2) mode to a spectrum: pad, taper and transform (Sec. III A)."""

import math

import numpy as np

from phenomcal.errors import InputError
from phenomcal.reference.generators import Y22_FACE_ON, ModeGenerator
from phenomcal.settings.references import Waveforms
from phenomcal.waveform.binary import MEGAPARSEC_SECONDS, SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.spectrum import DISTANCE, Spectrum


def time_to_merger(mf: float, eta: float) -> float:
    """Return the leading-order time from this Mf to the merger, in M."""
    return 5 / (256 * eta) * (math.pi * mf) ** (-8 / 3)


def chirp_seconds(chirp_mass: float, frequency: float) -> float:
    """Return an upper estimate, for any spins, of the seconds that a signal lasts from this frequency."""
    seconds = chirp_mass * SOLAR_MASS_SECONDS
    return 1.15 * time_to_merger(frequency * seconds, eta=1) * seconds + 0.1


def frequency_before(chirp_mass: float, seconds: float) -> float:
    """Return the frequency from which a signal lasts so many seconds: the inverse of `chirp_seconds`."""
    return ((chirp_seconds(chirp_mass, 1.0) - 0.1) / max(seconds - 0.1, 0.01)) ** (3 / 8)


def starting_mf(binary: Binary, settings: Waveforms) -> float:
    """Return the Mf at which to start a model, so that its taper ends well before the band begins.

    A start at the band's edge leaves a mismatch of 5e-3 from the taper alone.
    """
    seconds = settings.total_mass * SOLAR_MASS_SECONDS
    edge = settings.minimum_frequency * seconds
    needed = time_to_merger(edge, binary.eta) + 3 * settings.taper / seconds
    return edge * min(0.85, (time_to_merger(edge, binary.eta) / needed) ** (3 / 8))


def time_step(total_mass: float, longest: float = Waveforms.longest_step) -> float:
    """Return the longest time step, in M, whose sampling rate is a power of two in Hz."""
    seconds = total_mass * SOLAR_MASS_SECONDS
    return 2.0 ** math.floor(math.log2(longest * seconds)) / seconds


def rising_taper(samples: int) -> np.ndarray:
    """Return the rising side of a Tukey window."""
    return np.sin(np.pi / 2 * np.arange(samples) / samples) ** 2


def wrapped_transform(
    series: np.ndarray, peak: int, step: float, total_mass: float, duration: float
) -> np.ndarray:
    """Return the Fourier transform of a real r h / M, as seen from `DISTANCE`.

    Its frequencies run from 0 Hz in steps of 1/`duration`, and the sample `peak` is at time zero.
    """
    seconds = total_mass * SOLAR_MASS_SECONDS
    size, strain = round(duration / (step * seconds)), series * seconds / (DISTANCE * MEGAPARSEC_SECONDS)
    # Wrapping a longer signal round the segment samples its Fourier transform exactly.
    wrapped = np.pad(strain, (0, -len(strain) % size)).reshape(-1, size).sum(axis=0)
    return np.fft.rfft(np.roll(wrapped, -peak)) * (step * seconds)


def transform(
    binary: Binary,
    total_mass: float,
    mode: np.ndarray,
    step: float,
    band: tuple[float, float],
    duration: float,
) -> Spectrum:
    """Return a tapered mode's spectrum in a `band` of Mf, every 1/`duration` Hz, peaking at time zero."""
    seconds = total_mass * SOLAR_MASS_SECONDS
    strain = wrapped_transform(mode.real * Y22_FACE_ON, int(np.argmax(abs(mode))), step, total_mass, duration)
    frequencies = np.arange(len(strain)) / duration
    inside = (frequencies * seconds >= band[0] * (1 - 1e-12)) & (frequencies * seconds <= band[1])
    return Spectrum(binary, total_mass, frequencies[inside], strain[inside])


def reference_spectrum(
    generate: ModeGenerator, binary: Binary, settings: Waveforms, duration: float | None = None
) -> Spectrum:
    """Return a model's spectrum for one binary. `duration` defaults to the padded length in seconds."""
    seconds = settings.total_mass * SOLAR_MASS_SECONDS
    step = time_step(settings.total_mass, settings.longest_step)
    edge, interval = settings.minimum_frequency * seconds, step * seconds
    mode = generate(binary, starting_mf(binary, settings), step)

    taper = rising_taper(round(settings.taper / interval))
    end = len(taper)
    if end + 1 >= len(mode) or not 0 < np.angle(mode[end] / mode[end + 1]) / (2 * np.pi * step) < edge:
        raise InputError(
            f"{binary}: the taper of {settings.taper:g} s does not end below "
            f"{settings.minimum_frequency:g} Hz. Shorten waveforms.taper."
        )
    # The window's falling side lies wholly in the padding, which is zero already.
    mode = np.pad(mode, (0, round(settings.padding / interval)))
    mode[:end] *= taper
    duration = duration or math.ceil(len(mode) * interval)
    return transform(binary, settings.total_mass, mode, step, (edge, settings.highest_mf), duration)
