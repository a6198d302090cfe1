"""The priors on a binary's parameters, as bilby objects."""

from collections.abc import Callable
from functools import partial

import numpy as np
from bilby.core.prior import Cosine, Prior, PriorDict, Sine, Uniform
from bilby.gw.prior import (
    AlignedSpin,
    UniformInComponentsChirpMass,
    UniformInComponentsMassRatio,
    UniformSourceFrame,
)

from phenomcal.calibration.interface import Calibration
from phenomcal.settings.events import Event

Range = tuple[float, float]


def spanning(*ranges: Range) -> Range:
    """The smallest range that holds all the `ranges`."""
    return float(np.min(ranges)), float(np.max(ranges))


def intrinsic_priors(chirp_mass: Range, mass_ratio: Range, spin: Callable[..., Prior]) -> dict[str, Prior]:
    return {
        "chirp_mass": UniformInComponentsChirpMass(*chirp_mass, name="chirp_mass"),
        "mass_ratio": UniformInComponentsMassRatio(*mass_ratio, name="mass_ratio"),
        "chi_1": spin(name="chi_1"),
        "chi_2": spin(name="chi_2"),
    }


def angle_priors() -> dict[str, Prior]:
    return {
        "ra": Uniform(0, 2 * np.pi, name="ra", boundary="periodic"),
        "dec": Cosine(name="dec"),
        "theta_jn": Sine(name="theta_jn"),
        "psi": Uniform(0, np.pi, name="psi", boundary="periodic"),
    }


def distance_time_and_phase(distances: Range, time: float, window: float) -> PriorDict:
    return PriorDict(
        {
            "luminosity_distance": UniformSourceFrame(*distances, name="luminosity_distance"),
            "geocent_time": Uniform(time - window / 2, time + window / 2, name="geocent_time"),
            "phase": Uniform(0, 2 * np.pi, name="phase", boundary="periodic"),
        }
    )


def event_priors(
    settings: Event, chirp_mass: Range, calibration: Calibration | None, tilted: bool = False
) -> dict[str, Prior]:
    """Masses, spins, angles and any calibration's unit normals.

    The spins are isotropic. Unless `tilted`, only their components along the orbit's axis are parameters.
    """
    spin = partial(AlignedSpin, Uniform(0, settings.largest_spin))
    priors = intrinsic_priors(chirp_mass, settings.mass_ratio, spin)
    if tilted:
        for n in (1, 2):
            del priors[f"chi_{n}"]
            priors[f"a_{n}"], priors[f"tilt_{n}"] = (
                Uniform(0, settings.largest_spin, f"a_{n}"),
                Sine(name=f"tilt_{n}"),
            )
        priors |= {name: Uniform(0, 2 * np.pi, name, boundary="periodic") for name in ("phi_12", "phi_jl")}
    return priors | angle_priors() | (calibration.priors() if calibration else {})
