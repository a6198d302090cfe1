"""Turn a teacher's waveform or a simulation into `View`s, each lined up with the stock model."""

import math
from dataclasses import replace
from typing import Any

import lal
import numpy as np
from scipy.interpolate import CubicSpline

from phenomcal.errors import InputError, warn
from phenomcal.reference.catalogue import Entry
from phenomcal.reference.chirp import Chirp, in_order
from phenomcal.reference.conditioning import rising_taper, time_step, wrapped_transform
from phenomcal.reference.generators import OrientedBinary, StrainGenerator
from phenomcal.reference.order_zero import order_zero
from phenomcal.reference.screening import check_binary
from phenomcal.reference.simulation import Modes, Simulation, SpinFrame
from phenomcal.reference.simulation_files import read_simulation
from phenomcal.reference.sxs_download import DOWNLOADS
from phenomcal.settings.references import WholeWaveforms
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS
from phenomcal.waveform.difference import Difference, lined_up
from phenomcal.waveform.models import ALL_MODES
from phenomcal.waveform.parts import TO_CIRCULAR
from phenomcal.waveform.view import DURATION, LOWEST_FREQUENCY, View, view_frequencies

MAX_ECCENTRICITY, MAX_MISMATCH = 0.02, 0.5
"""These limits are looser than the (2,2) mode's, because the errors are a hundred times larger."""
LIGHTEST_SIMULATION = 80.0
"""Solar masses. A simulation is made heavier if that is needed to put every mode's start below the band."""
DIRECTIONS = 4
"""The number of directions from which a simulation with its modes is seen."""
EARLIEST_START, LATEST_START, LATEST_REFERENCE = 0.0008, 0.005, 0.01
"""Limits in Mf on a teacher's start and reference frequency. Early is slow, and late leaves no inspiral."""
BAND_OVER_START = 2 / 0.85
"""The (4,4) mode starts at twice the (2,2) mode's frequency, and has to be past its taper."""
_LONGEST_RINGDOWN_STEP = 10.0
"""In M. Some files thin out as the ringdown fades, and a spline through those samples swings wildly."""


def circular_spectrum(strain: np.ndarray, peak: int, total_mass: float, lowest: float) -> np.ndarray:
    """Return a `View`'s strain from r (h+ − i h×) / M, given every `view_step`, with `peak` at time zero."""
    bins, step = np.rint(view_frequencies(total_mass, lowest) * DURATION).astype(int), view_step(total_mass)
    linear = [
        wrapped_transform(x, peak, step, total_mass, DURATION)[bins] for x in (strain.real, -strain.imag)
    ]
    return TO_CIRCULAR @ linear


def _view(strain: np.ndarray, taper: int, total_mass: float, lowest: float, **fields: Any) -> View:
    """Return the view of such a strain, with its first `taper` samples tapered."""
    strain = strain * np.pad(rising_taper(taper), (0, len(strain) - taper), constant_values=1)
    circular = circular_spectrum(strain, int(abs(strain).argmax()), total_mass, lowest)
    return lined_up(View(total_mass=total_mass, strain=circular, lowest=lowest, **fields))


def view_step(total_mass: float) -> float:
    """Return a time step in M that resolves both the ringdown and the top of the band."""
    for_band = 1 / (2048 * total_mass * SOLAR_MASS_SECONDS)
    return min(time_step(total_mass, WholeWaveforms.longest_step), for_band)


def teacher_view(teacher: str, generate: StrainGenerator, oriented: OrientedBinary) -> View:
    """Return a model's view of one binary. Its band starts only where every mode is past the taper."""
    binary, total_mass, inclination, phase = oriented
    seconds, step = total_mass * SOLAR_MASS_SECONDS, view_step(total_mass)
    start = float(np.clip(LOWEST_FREQUENCY * seconds / BAND_OVER_START, EARLIEST_START, LATEST_START))
    reference = min(max(LOWEST_FREQUENCY * seconds, start), LATEST_REFERENCE)
    strain = generate(binary, inclination, phase, start, reference, step)
    lowest = max(LOWEST_FREQUENCY, round(BAND_OVER_START * start / seconds, 6))
    fields = {"binary": binary, "inclination": inclination, "reference_frequency": reference / seconds}
    return _view(strain, int(abs(strain).argmax()) // 4, total_mass, lowest, label=teacher, **fields)


def _frame(entry: Entry, simulation: Simulation) -> SpinFrame:
    """Return the spins as the file states them, or else as the catalogue does."""
    if (eccentricity := simulation.eccentricity or 0) > MAX_ECCENTRICITY:
        raise InputError(
            f"it is eccentric: e = {eccentricity:.2g}, above {MAX_ECCENTRICITY:g}. Leave it out."
        )
    if entry.has_binary and simulation.frame:
        check_binary(replace(simulation, binary=simulation.frame.binary), entry.binary)
    if not (frame := simulation.frame or entry.frame):
        raise InputError("neither its file nor its row of the catalogue gives its spins.")
    return frame


def _usable_precessing_modes(label: str, modes: Modes) -> Modes:
    """Return all the modes, with a missing (2,0) mode rebuilt, or the (2,2) mode alone if more are missing.

    Precession mixes the orders m, so a whole signal needs every mode of ℓ = 2. A mode of zeros is missing.
    """
    modes = {key: mode for key, mode in modes.items() if mode.any()}
    lacking = [f"(2,{m})" for m in (-2, -1, 1) if (2, m) not in modes]
    if lacking and len(modes) > 1:
        warn(f"{label} has tilted spins but lacks {' and '.join(lacking)}, so only its (2,2) mode is used.")
    if lacking:
        return {(2, 2): modes[2, 2]}
    return modes if (2, 0) in modes else modes | {(2, 0): order_zero(modes)}


def _clean_modes(simulation: Simulation, aligned: bool) -> tuple[np.ndarray, Modes]:
    """Return the times and modes after the junk radiation, with the sign of the phase that LAL has."""
    modes = {(2, 2): simulation.mode} | {key: mode for key, mode in simulation.modes.items() if key[0] <= 4}
    if not all(np.isfinite(mode).all() for mode in modes.values()):
        raise InputError("some of its values are not finite. Mend or remove them.")
    chirp = Chirp.from_samples(simulation.time, simulation.mode)
    kept = in_order(simulation.time, simulation.mode)
    if chirp.logarithm.real[-1] > chirp.logarithm.real[chirp.peak] + math.log(0.1):
        raise InputError("it stops before the ringdown has faded, and the whole signal is needed.")
    relaxed = chirp.junk_end() if simulation.relaxation_time is None else simulation.relaxation_time
    ringdown = chirp.time[chirp.peak :]
    end = ringdown[:-1][np.diff(ringdown) > _LONGEST_RINGDOWN_STEP].min(initial=ringdown[0] + 150)
    kept = kept[(simulation.time[kept] >= relaxed) & (simulation.time[kept] <= end)]
    backwards = (simulation.mode[kept][1:] * simulation.mode[kept][:-1].conj()).imag.sum() > 0
    modes = {key: mode[kept].conj() if backwards else mode[kept] for key, mode in modes.items()}
    if aligned and len(modes) > 1:  # files often leave out what the reflection in the orbital plane gives
        modes = {(ell, -m): (-1) ** ell * mode.conj() for (ell, m), mode in modes.items()} | modes
    return simulation.time[kept], modes if aligned else _usable_precessing_modes(simulation.label, modes)


def _directions(frame: SpinFrame, has_modes: bool, seed: int) -> list[tuple[float, float]]:
    """Return random polar angles and azimuths in the file's frame, one in each equal band of the sphere."""
    if not has_modes or frame.only_axis:
        return [(0.0, 0.0)]
    heights, azimuths = np.random.default_rng(seed).random((2, DIRECTIONS))
    polar = np.arccos(2 * (np.arange(DIRECTIONS) + heights) / DIRECTIONS - 1)
    return list(zip(polar, 2 * np.pi * azimuths, strict=True))


def _simulation_views(
    entry: Entry, simulation: Simulation, total_mass: float | None, direction: tuple[float, float] | None
) -> list[View]:
    frame = _frame(entry, simulation)
    time, modes = _clean_modes(simulation, not frame.binary.is_tilted)
    if len(modes) == 1 and not frame.binary.is_tilted:
        return []
    early = Chirp.from_samples(time, modes[2, 2])
    start, after_taper = (1 / np.diff(early.time_at(np.array([n, n + 1.0])))[0] for n in (0, 1.5))
    lowest_mf = (2 if len(modes) > 1 else 1.2) * after_taper
    lightest = max(LIGHTEST_SIMULATION, float(lowest_mf) / (LOWEST_FREQUENCY * SOLAR_MASS_SECONDS))
    if (total_mass := total_mass or lightest) < lightest:
        raise InputError(
            f"its modes fill the band only from a total mass of {math.ceil(lightest)}. Raise it."
        )
    if direction and (len(modes) == 1 or (frame.only_axis and direction[0])):
        raise InputError("it lacks the modes or the frame that a view from any direction needs.")
    step, views = view_step(total_mass), []
    even, fading = np.arange(time[0], time[-1], step), rising_taper(round(20 / step))[::-1]
    fields = {
        "label": entry.place or simulation.label,
        "binary": frame.binary,
        "dominant_only": len(modes) == 1,
        "reference_frequency": (frame.reference_mf or float(start)) / (total_mass * SOLAR_MASS_SECONDS),
    }
    for polar, azimuth in [direction] if direction else _directions(frame, len(modes) > 1, len(time)):
        seen = sum(
            lal.SpinWeightedSphericalHarmonic(polar, azimuth, -2, *key) * h for key, h in modes.items()
        )
        strain = CubicSpline(time, seen)(even)  # a higher degree swings where samples are uneven
        strain[-len(fading) :] *= fading
        towards = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
        inclination, taper = float(np.arccos(np.clip(towards @ frame.normal, -1, 1))), round(2 / start / step)
        views.append(_view(strain, taper, total_mass, LOWEST_FREQUENCY, inclination=inclination, **fields))
    return views


def simulation_views(
    entry: Entry, total_mass: float | None = None, direction: tuple[float, float] | None = None
) -> list[View]:
    """Return a simulation's views. A lone aligned (2,2) mode has neither error to show, and gives none.

    `direction` is a polar angle and an azimuth. By default there are `DIRECTIONS` random ones, and the mass
    is the least that fills the band.
    """
    assert entry.file is not None
    simulation = read_simulation(entry.file, all_modes=True)
    if entry.file.parent == DOWNLOADS and len(simulation.modes) < 2:
        warn(f"{entry.file} holds only the (2,2) mode. Delete it, and the others are downloaded too.")
    try:
        views = _simulation_views(entry, simulation, total_mass, direction)
        differences = [Difference.of(view) for view in views]
        alike = [d.mismatch < MAX_MISMATCH and abs(d.log_amplitude_ratio) < 1 for d in differences]
        if views and not any(alike):
            raise InputError(
                f"it is unlike {ALL_MODES.name} at {views[0].binary}. "
                "Check the spins, and that it is r h / M."
            )
    except InputError as error:
        raise InputError(f"{simulation.label} ({entry.file}): {error}") from None
    return views
