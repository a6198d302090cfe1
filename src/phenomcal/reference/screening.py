"""Refuse simulations that are not of the circular, aligned-spin binary that their catalogue row states.

The metadata decide what they can, and the waveform decides the rest. A simulation is refused for:

- eccentricity above 0.005, or a phase that oscillates so over the first four orbits;
- precession: a spin above 0.01 in the orbital plane, or an amplitude slowly modulated by more than 2.5%;
- noise: an amplitude that wavers by more than 6% (above 1.5%, a warning);
- not being the strain against t/M: ψ4, news, or times in seconds;
- another binary, or other units: a q more than 0.5% from the row's, a spin more than 0.005 from it, or an
  amplitude more than 15% from the post-Newtonian one;
- being too short: fewer than 8 cycles below Mf = 0.018, or a band that starts above 0.8 of its end;
- being too coarse: fewer than 3 samples a cycle in the inspiral;
- anything else: a mismatch above 0.1 with both original models (above 0.01, a warning).
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.interpolate import CubicSpline

from phenomcal.errors import InputError, warn
from phenomcal.reference.chirp import Chirp
from phenomcal.reference.simulation import BINARY_TOLERANCE, MAX_IN_PLANE_SPIN, Simulation
from phenomcal.waveform.basis import INSPIRAL_END
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import BASE_MODELS
from phenomcal.waveform.overlap import Overlap
from phenomcal.waveform.spectrum import DISTANCE, Spectrum

MAX_ECCENTRICITY = 5e-3
"""The phase oscillates by 4e, for a mismatch of about 4e². At this limit that is the default σ_MM."""
FEWEST_CYCLES = 8
NOTED_MODULATION, MAX_SLOW_MODULATION, MAX_MODULATION = 0.015, 0.025, 0.06
"""Limits on the amplitude's modulation. Precession takes a dozen orbits or more, so a faster one is noise."""
NOTED_MISMATCH, MAX_MISMATCH = 0.01, 0.1
"""Limits on the mismatch with the nearer stock model, under flat noise."""
_LEAVE_OUT = "The model is for circular orbits with aligned spins: leave this simulation out."


def _check_eccentricity(eccentricity: float, evidence: str) -> None:
    if eccentricity > MAX_ECCENTRICITY:
        raise InputError(
            f"it is eccentric: {evidence} e = {eccentricity:.2g}, above {MAX_ECCENTRICITY:g}. {_LEAVE_OUT}"
        )


def check_metadata(simulation: Simulation, binary: Binary) -> None:
    """Refuse a simulation whose metadata say that it is eccentric, precessing or of another binary."""
    _check_eccentricity(simulation.eccentricity or 0, "its metadata gives")
    if (spin := simulation.in_plane_spin or 0) > MAX_IN_PLANE_SPIN:
        raise InputError(
            f"it is precessing: its metadata gives a spin of {spin:.2g} in the orbital plane, "
            f"above {MAX_IN_PLANE_SPIN:g}. {_LEAVE_OUT}"
        )
    check_binary(simulation, binary)


def check_binary(simulation: Simulation, binary: Binary) -> None:
    """Refuse a simulation whose metadata differ from `binary`, whichever body comes first."""
    if stated := simulation.binary:
        same = (stated.q / binary.q - 1, stated.chi1 - binary.chi1, stated.chi2 - binary.chi2)
        exchanged = (stated.q * binary.q - 1, stated.chi2 - binary.chi1, stated.chi1 - binary.chi2)
        if np.nanmax(np.abs([same, exchanged]), axis=1).min() > BINARY_TOLERANCE:
            known = ", ".join(f"{name} = {x:.10g}" for name, x in stated._asdict().items() if not np.isnan(x))
            raise InputError(
                f"its metadata gives {known}, but the catalogue gives {binary}. Mend that row, or injection."
            )


def inspiral_cycles(chirp: Chirp) -> np.ndarray:
    """Return the time at which each cycle of the inspiral begins. Refuse too few, or too coarse, cycles."""
    rising = chirp[: chirp.peak + 1]
    times = rising.time_at(np.arange((rising.phase[-1] - rising.phase[0]) / (2 * np.pi)))
    if len(times) > FEWEST_CYCLES and (period := np.diff(times).max()) < 5:
        raise InputError(
            f"its longest cycle lasts {period:.2g}, so its times look like seconds. "
            "Divide them by the total mass in seconds, to give r h22 / M against time in M."
        )
    slow = np.flatnonzero(np.diff(times) > 1 / INSPIRAL_END)
    times = times[: slow[-1] + 2 if slow.size else 0]
    if len(times) <= FEWEST_CYCLES:
        raise InputError(
            f"it has {max(len(times) - 1, 0)} cycles below Mf = {INSPIRAL_END}, and needs {FEWEST_CYCLES}. "
            "If it is longer than that, check that it gives the real and imaginary parts against time in M."
        )
    inspiral = chirp[(chirp.time >= times[0]) & (chirp.time <= times[-1])]
    periods = np.interp(inspiral.time[1:], times[1:], np.diff(times))
    if (sparse := np.diff(inspiral.time) > periods / 3).any():
        raise InputError(
            f"near t = {inspiral.time[np.argmax(sparse)]:g} it has fewer than 3 samples a cycle. "
            "Export it with a shorter time step."
        )
    return times


def measured_eccentricity(chirp: Chirp) -> float:
    """Return e from the first four orbits, whose phase oscillates by 4e about a circular orbit's."""
    cycles = inspiral_cycles(chirp)
    time = np.linspace(cycles[0], cycles[FEWEST_CYCLES], 400)
    phase = CubicSpline(chirp.time, chirp.phase)(time)
    # Time is a slowly varying function of a circular orbit's phase, even near the merger.
    lag = time - Polynomial.fit(phase, time, 4)(phase)
    return float(np.sqrt(2) * np.std(lag * np.gradient(phase, time)) / 4)


def relative_amplitudes(chirp: Chirp, binary: Binary) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each orbit, x = (ω/2)^(2/3) and the mean amplitude over its 1.5 post-Newtonian value."""
    cycles = inspiral_cycles(chirp)
    x = (2 * np.pi / (cycles[2:] - cycles[:-2])) ** (2 / 3)
    area = CubicSpline(chirp.time, np.exp(chirp.logarithm.real)).antiderivative()(cycles)
    amplitude = (area[2:] - area[:-2]) / (cycles[2:] - cycles[:-2])
    eta, (q, chi1, chi2) = binary.eta, binary
    spin_orbit = 4 / 3 * ((q * chi1 + chi2) / (1 + q) - eta * (chi1 + chi2) / 2)
    series = 1 + (55 * eta - 107) / 42 * x + (2 * np.pi - spin_orbit) * x**1.5
    return x, amplitude / (8 * np.sqrt(np.pi / 5) * eta * x * series)


def measured_modulation(chirp: Chirp, binary: Binary, slow: bool = False) -> float:
    """Return the relative change of amplitude that the next post-Newtonian order cannot explain.

    Precession causes one, since a tilting orbit dims the mode. With `slow`, fast changes are ignored.
    """
    x, ratio = relative_amplitudes(chirp, binary)
    trend = Polynomial.fit(x**2, ratio, 1)(x**2)
    if slow:
        cycle = np.arange(len(x))
        ratio = trend + Chebyshev.fit(cycle, ratio - trend, 3 + len(x) // 24)(cycle)
    # That order's coefficient is below 10 for any spins, which bounds a steady drift too.
    drift = abs(ratio / ratio[0] - 1) - 10 * (x**2 - x[0] ** 2)
    return float(max(np.ptp(ratio - trend) / ratio[0], drift.max()))


def _check_is_strain(chirp: Chirp, binary: Binary) -> None:
    """Refuse ψ4 or the news function. Each derivative in time multiplies the amplitude by ω."""
    x, ratio = relative_amplitudes(chirp, binary)
    derivatives = Polynomial.fit(1.5 * np.log(x), np.log(ratio), 1).convert().coef[1]
    if derivatives > 0.7 and not 0.5 < ratio[0] < 2:
        name, times = ("ψ4 (psi4)", "twice") if derivatives > 1.4 else ("the news function", "once")
        raise InputError(f"it grows like {name}, and not like the strain. Integrate it {times} in time.")


def _check_modulation(label: str, chirp: Chirp, binary: Binary) -> None:
    if (depth := measured_modulation(chirp, binary)) <= NOTED_MODULATION:
        return
    slow = min(depth, measured_modulation(chirp, binary, slow=True))
    if slow > max(MAX_SLOW_MODULATION, depth / 2):
        raise InputError(
            f"it is precessing, or has been tapered: its amplitude is slowly modulated by {slow:.1%}, "
            f"above {MAX_SLOW_MODULATION:.1%}. {_LEAVE_OUT}"
        )
    if depth > MAX_MODULATION:
        raise InputError(f"it is too noisy: its amplitude wavers by {depth:.1%}, above {MAX_MODULATION:.0%}.")
    warn(f"{label}: its amplitude wavers by {depth:.1%}. That is taken as numerical noise, not precession.")


def check_waveform(simulation: Simulation, chirp: Chirp, binary: Binary) -> None:
    """Refuse a simulation by its waveform, for whatever its metadata do not state."""
    _check_is_strain(chirp, binary)
    if simulation.eccentricity is None:
        _check_eccentricity(measured_eccentricity(chirp), "its phase oscillates as for")
    if simulation.in_plane_spin is None:
        _check_modulation(simulation.label, chirp, binary)
    ratio = relative_amplitudes(chirp, binary)[1][0]
    if not 0.85 < ratio < 1.15:
        raise InputError(
            f"its amplitude is {ratio:.2g} times that of an inspiral with {binary}. "
            "Check the mass ratio, and that the file holds r h22 / M against t / M."
        )


def check_mismatch(spectrum: Spectrum, name: str) -> None:
    """Refuse a spectrum that is unlike every base model. This catches faults that no other check names."""
    given = (spectrum.frequencies, spectrum.binary, spectrum.total_mass, DISTANCE)
    stock = (base.face_on_strain(*given) for base in BASE_MODELS.values())
    mismatch = min(Overlap.between(spectrum, strain).mismatch for strain in stock)
    found = f"{name}: its mismatch with the nearer stock model is {mismatch:.2g}"
    advice = f"Check that it is {spectrum.binary}, with each spin on the right body, and look for a glitch."
    if not mismatch <= MAX_MISMATCH:
        raise InputError(f"{found}, which is absurd (the limit is {MAX_MISMATCH:g}). {advice}")
    if mismatch > NOTED_MISMATCH:
        warn(f"{found}. {advice}")
