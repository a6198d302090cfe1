"""Read LVCNR files: the LIGO–Virgo–KAGRA collaboration's format (Schmidt et al., arXiv:1703.01076)."""

from dataclasses import replace
from typing import Any

import numpy as np

from phenomcal.reference.simulation import ModeKeys, Simulation, SpinFrame, stated_eccentricity
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary


def read_lvcnr(label: str, file: Any, wanted: ModeKeys) -> Simulation:
    """Return the simulation in an open HDF5 file, which has a spline of each mode's amplitude and phase."""
    from scipy.interpolate import make_interp_spline

    def spline(part: Any) -> Any:
        knots, values = (part[key][()] for key in (("X", "Y") if "X" in part else ("knots", "data")))
        return make_interp_spline(knots, values, int(part["deg"][()]) if "deg" in part else 5)

    def splines(key: str) -> list[Any]:
        return [spline(file[f"{name}_{key}"]) for name in ("amp", "phase")]

    amplitude, phase = splines("l2_m2")
    start, end = max(amplitude.t[0], phase.t[0]), min(amplitude.t[-1], phase.t[-1])
    if not 0 < end - start < 2e7:
        raise ValueError(f"it spans {end - start:g} M, and the limit is 2e7")
    time, stated = np.linspace(start, end, int(end - start) + 2000), file.attrs
    others = {mode: splines(key) for key, mode in wanted.items() if f"amp_{key}" in file}
    modes = {mode: size(time) * np.exp(1j * turn(time)) for mode, (size, turn) in others.items()}
    simulation = Simulation(label, time, modes[2, 2], modes=modes)
    if not {"mass1", "mass2", "spin1z", "spin2z"} <= set(stated):
        return simulation
    axis = np.array([stated.get(f"LNhat{x}", float(x == "z")) for x in "xyz"], float)
    spins = np.array([[stated.get(f"spin{body}{x}", 0) for x in "xyz"] for body in (1, 2)], float)
    q = float(stated["mass1"] / stated["mass2"])
    start_mf = stated.get("f_lower_at_1MSUN", 0) * SOLAR_MASS_SECONDS
    return replace(
        simulation,
        frame=SpinFrame.of(q, spins, axis, float(start_mf) or None),
        binary=Binary(q, *(spins @ axis).tolist()),
        eccentricity=stated_eccentricity(stated.get("eccentricity")),
        in_plane_spin=float(np.linalg.norm(np.cross(spins, axis), axis=1).max()),
    )
