"""Turn a numerical-relativity file's (2,2) mode into a spectrum.

Each simulation has its own band, which starts a little after the junk radiation: one that begins at
Mf = 0.004 is used from 0.0043. For the paper's training the band ends at Mf = 0.018, or with the file. For
the whole signal it starts higher by 2.5 √(df/dt). Both ends are continued smoothly before they are tapered,
which costs a mismatch below 5e-6, or 6e-5 for a simulation of only a few orbits.
"""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phenomcal.errors import InputError
from phenomcal.reference.catalogue import Entry
from phenomcal.reference.chirp import Chirp, tapered_mode
from phenomcal.reference.conditioning import time_step, time_to_merger, transform
from phenomcal.reference.screening import check_metadata, check_mismatch, check_waveform, inspiral_cycles
from phenomcal.reference.simulation import Simulation
from phenomcal.reference.simulation_files import read_simulation
from phenomcal.settings.references import Waveforms
from phenomcal.waveform.basis import INSPIRAL_END
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.overlap import Overlap
from phenomcal.waveform.spectrum import Spectrum


class _TaperedMode(NamedTuple):
    label: str
    mode: np.ndarray
    band: tuple[float, float]


def _usable_part(simulation: Simulation, binary: Binary, lowest_mf: float) -> Chirp:
    """Return the signal after the junk radiation, less any cycles far below the band."""
    chirp = Chirp.from_samples(simulation.time, simulation.mode)
    inspiral_cycles(chirp)
    relaxed = chirp.junk_end() if simulation.relaxation_time is None else simulation.relaxation_time
    needed = chirp.time[chirp.peak] - time_to_merger(0.6 * min(lowest_mf, 0.005), binary.eta)
    return chirp[min(int(np.searchsorted(chirp.time, max(relaxed, needed))), chirp.peak - 1) :]


def _read_and_taper(path: Path, binary: Binary, settings: Waveforms) -> _TaperedMode:
    """Return a file's mode and its band of Mf, or refuse the file by name."""
    simulation = read_simulation(path)
    seconds = settings.total_mass * SOLAR_MASS_SECONDS
    edge, step = settings.minimum_frequency * seconds, time_step(settings.total_mass, settings.longest_step)
    try:
        check_metadata(simulation, binary)
        chirp = _usable_part(simulation, binary, edge)
        check_waveform(simulation, chirp, binary)
        mode, (low, high) = tapered_mode(chirp, binary.eta, step, settings.clearance)
        if high <= INSPIRAL_END < settings.highest_mf:
            raise InputError("it stops before the ringdown has faded, and the whole signal is needed.")
        high = min(high, settings.highest_mf)
        if max(low, edge) > 0.8 * high * (1 + 1e-12):
            raise InputError(
                f"it covers only Mf = {low:.3g} to {high:.3g}, and the band starts at Mf = {edge:.3g}: "
                "what both share is too narrow. Use a longer simulation."
            )
    except InputError as error:
        raise InputError(f"{simulation.label} ({path}): {error}") from None
    return _TaperedMode(simulation.label, mode, (max(low, edge), high))


def simulation_spectrum(entry: Entry, settings: Waveforms, duration: float | None = None) -> Spectrum:
    """Return the spectrum of `entry.file`, over as much of the band as the simulation covers.

    Its σ_MM is the entry's if that is given, or else the mismatch with `entry.lower_resolution`.
    """
    entry = entry.completed()
    if entry.file is None:
        raise InputError(f"{entry.binary}: its row of the catalogue names no simulation. Give it a 'file'.")
    step = time_step(settings.total_mass, settings.longest_step)
    seconds = settings.total_mass * SOLAR_MASS_SECONDS
    best = _read_and_taper(entry.file, entry.binary, settings)
    segment = duration or math.ceil(len(best.mode) * step * seconds + settings.padding)

    def spectrum(mode: np.ndarray, band: tuple[float, float]) -> Spectrum:
        return transform(entry.binary, settings.total_mass, mode, step, band, segment)

    whole = spectrum(best.mode, best.band)
    check_mismatch(whole, f"{best.label} ({entry.file})")
    sigma_mm = entry.sigma_mm
    if math.isnan(sigma_mm) and entry.lower_resolution:
        lower = _read_and_taper(entry.lower_resolution, entry.binary, settings)
        shared = max(best.band[0], lower.band[0]), min(best.band[1], lower.band[1])
        if shared[0] > 0.9 * shared[1]:
            raise InputError(f"{entry.file} and {entry.lower_resolution} share too little band to compare.")
        check_mismatch(spectrum(lower.mode, lower.band), f"{lower.label} ({entry.lower_resolution})")
        overlap = Overlap.between(spectrum(best.mode, shared), spectrum(lower.mode, shared).strain)
        sigma_mm = max(overlap.mismatch, 0.0)
    label = entry.place if entry.place and best.label == entry.file.stem else best.label
    return replace(whole, sigma_mm=sigma_mm, label=label)
