"""An injected signal with all modes and tilted spins: IMRPhenomXPHM's, a calibration's or a simulation's."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from phenomcal.calibration.interface import Calibration
from phenomcal.errors import InputError
from phenomcal.reference.catalogue import Entry
from phenomcal.reference.simulation import SpinFrame
from phenomcal.reference.views import simulation_views
from phenomcal.settings.injections import Injection
from phenomcal.waveform.base import REFERENCE_FREQUENCY
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.difference import LEAST_RATIO, source_parameters
from phenomcal.waveform.models import ALL_MODES, EXACT, PHENOMXAS
from phenomcal.waveform.parts import Polarizations
from phenomcal.waveform.spectrum import DISTANCE
from phenomcal.waveform.splitting import stock_parts
from phenomcal.waveform.view import View

Signal = tuple[Polarizations, dict[str, float]]
"""A signal's polarisations at `DISTANCE`, and its parameters by bilby's names."""


def simulated_signal(settings: Injection, frequencies: np.ndarray) -> Signal:
    """A simulation's signal. Its true angles and spin azimuths are those of the stock model's best fit."""
    entry = Entry(settings.binary, file=Path(str(settings.simulation)), frame=SpinFrame(settings.tilted))
    if not (views := simulation_views(entry, settings.total_mass, (settings.theta_jn, settings.phase))):
        raise InputError(f"{entry.file} holds only the (2,2) mode. Inject it without all_modes.")
    return viewed_signal(views[0], frequencies)


def viewed_signal(view: View, frequencies: np.ndarray) -> Signal:
    right, left = view.strain[:, np.searchsorted(view.frequencies, frequencies)]
    truth = source_parameters(view) | {"phase": view.phase % (2 * np.pi)}
    return {"plus": (right + left) / 2, "cross": (right - left) / 2j}, truth


def modelled_signal(
    settings: Injection,
    frequencies: np.ndarray,
    calibration: Calibration | None,
    normals: Mapping[str, float],
) -> Signal:
    masses = Binary(max(settings.q, LEAST_RATIO), 0, 0).masses(settings.total_mass)
    truth = settings.model_dump(include={"theta_jn", "phase"}) | {"reference_frequency": REFERENCE_FREQUENCY}
    truth |= {"phi_12": settings.phi_12, "phi_jl": settings.phi_jl}
    for n, (mass, (x, y, along)) in enumerate(zip(masses, settings.tilted.spins, strict=True), 1):
        across = math.hypot(x, y)
        truth |= {
            f"mass_{n}": mass,
            f"a_{n}": math.hypot(across, along),
            f"tilt_{n}": math.atan2(across, along),
        }
    given = truth | EXACT | {"waveform_approximant": ALL_MODES.name, "luminosity_distance": DISTANCE}
    parts = stock_parts(PHENOMXAS, frequencies, given | {"frequencies": frequencies})
    if parts is None or not np.isfinite(parts.strain).all():
        raise InputError(f"{ALL_MODES.name} failed at {settings.tilted}.")
    if calibration:
        return calibration.correction.apply(parts, normals), truth
    return parts.total(), truth
