"""Views whose spins are known in the frame of the line of sight. They size and test the learned mean."""

from dataclasses import replace

import numpy as np

from phenomcal.reference.generators import ModesGenerator
from phenomcal.reference.mean.mode_spectra import LATEST_START, Source, tapered_modes
from phenomcal.reference.views import BAND_OVER_START, EARLIEST_START, circular_spectrum, view_step
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS
from phenomcal.waveform.difference import best_fit, lined_up
from phenomcal.waveform.harmonics import circular_harmonics
from phenomcal.waveform.view import LOWEST_FREQUENCY, View

_ORDERS = np.arange(6)
"""The orders into which a rival model is split. Its asymmetry between ±m puts some power into 0 and 5."""


def _strain(teacher: str, generate: ModesGenerator, source: Source) -> tuple[np.ndarray, int, float]:
    """Return r (h+ − i h×) / M every `view_step`, its peak's sample, and the start of its band in Hz."""
    seconds = source.total_mass * SOLAR_MASS_SECONDS
    start = float(np.clip(LOWEST_FREQUENCY * seconds / BAND_OVER_START, EARLIEST_START, LATEST_START))
    modes, peak, lowest_mf = tapered_modes(teacher, generate, source, start, view_step(source.total_mass))
    harmonics = circular_harmonics(source.inclination, np.pi / 2 - source.phase)[0].conj()
    return harmonics @ modes, peak, max(LOWEST_FREQUENCY, lowest_mf / seconds)


def exact_view(teacher: str, generate: ModesGenerator, source: Source) -> View:
    """Return the teacher's signal, lined up with the stock model."""
    (strain, peak, lowest), mass = _strain(teacher, generate, source), source.total_mass
    reference, spectrum = (
        source.reference_mf / (mass * SOLAR_MASS_SECONDS),
        circular_spectrum(strain, peak, mass, lowest),
    )
    binary = source.binary.turned(source.phase)
    return lined_up(
        View(teacher, binary, mass, reference, source.inclination, spectrum, lowest, exact_spins=True)
    )


def rival_mismatch(model: str, generate: ModesGenerator, view: View) -> float:
    """Return a time-domain model's least mismatch with `view`, over time, polarisation and orbital phase."""
    phases, reference = (
        2 * np.pi * _ORDERS / len(_ORDERS),
        view.reference_frequency * view.total_mass * SOLAR_MASS_SECONDS,
    )
    sources = [
        Source(view.binary.turned(-x), reference, view.total_mass, view.inclination, x) for x in phases
    ]
    strains, peaks, _ = zip(*(_strain(model, generate, source) for source in sources), strict=True)
    # All start at the same time before the merger, whereas each one's peak falls on a sample of its own.
    spectra = [circular_spectrum(strain, peaks[0], view.total_mass, view.lowest) for strain in strains]
    parts = np.tensordot(np.exp(-1j * np.outer(_ORDERS, phases)) / len(phases), spectra, 1)
    return best_fit(replace(view, phase=0.0), parts, tuple(_ORDERS))[0]
