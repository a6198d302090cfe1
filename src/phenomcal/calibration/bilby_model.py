"""The uncertainty-aware IMRPhenomD as a bilby source model and waveform generator."""

import math
import os
from functools import lru_cache
from typing import Any

import bilby
import numpy as np

from phenomcal.calibration.components import COMPONENT_PREFIX
from phenomcal.calibration.gaussian import SHIPPED, Calibration
from phenomcal.calibration.marginal import NORMALS
from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.phenomd import Polarizations, correction


@lru_cache(maxsize=16)
def _load(path: str, _modified: int | None) -> Calibration:
    return Calibration.load(path)


def _resolve(calibration: Calibration | PathLike) -> Calibration:
    if isinstance(calibration, Calibration):
        return calibration
    path = os.fspath(calibration)
    return _load(path, os.stat(path).st_mtime_ns if os.access(path, os.R_OK) else None)  # noqa: PTH116


def aware_binary_black_hole(
    frequency_array: np.ndarray,
    mass_1: float,
    mass_2: float,
    luminosity_distance: float,
    a_1: float,
    tilt_1: float,
    phi_12: float,
    a_2: float,
    tilt_2: float,
    phi_jl: float,
    theta_jn: float,
    phase: float,
    phase_error_0: float,
    phase_error_1: float,
    phase_error_2: float,
    **kwargs: Any,
) -> Polarizations | None:
    """bilby's `lal_binary_black_hole` with IMRPhenomD, times the calibration's correction to the inspiral.

    The waveform argument `calibration` is a `Calibration` or the path to one; by default, the one shipped.
    """
    calibration = _resolve(kwargs.pop("calibration", SHIPPED))
    errors = dict(zip(NORMALS, (phase_error_0, phase_error_1, phase_error_2), strict=True))
    errors |= {key: kwargs.pop(key) for key in list(kwargs) if key.startswith(COMPONENT_PREFIX)}
    if (approximant := kwargs.setdefault("waveform_approximant", "IMRPhenomD")) != "IMRPhenomD":
        raise InputError(
            f"waveform_approximant is '{approximant}', but a calibration applies to IMRPhenomD alone"
        )

    spins = (a_1, tilt_1, phi_12, a_2, tilt_2, phi_jl)
    stock = bilby.gw.source.lal_binary_black_hole(
        frequency_array, mass_1, mass_2, luminosity_distance, *spins, theta_jn, phase, **kwargs
    )
    if stock is None:  # bilby's sign that LAL refused these parameters
        return None
    binary, total_mass = (
        Binary(mass_1 / mass_2, a_1 * math.cos(tilt_1), a_2 * math.cos(tilt_2)),
        mass_1 + mass_2,
    )
    calibration.warn_if_extrapolating(binary, total_mass, frequency_array[stock["plus"] != 0])
    factor = correction(frequency_array, total_mass, calibration.amplitudes(binary, errors))
    return {name: strain * factor for name, strain in stock.items()}


class WaveformGenerator(bilby.gw.WaveformGenerator):
    """Takes the place of bilby's generator in an IMRPhenomD analysis, with the same arguments.

    It follows whichever of `calibration.priors()` are sampled. With none of them, as in an injection,
    it gives the calibration's mean.
    """

    def __init__(self, *args: Any, calibration: Calibration | PathLike | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        accepted = (aware_binary_black_hole, bilby.gw.source.lal_binary_black_hole)
        if self._given_model not in (None, *accepted) or self.time_domain_source_model is not None:
            raise InputError("the source model should be lal_binary_black_hole or aware_binary_black_hole")
        self.waveform_arguments = dict(self.waveform_arguments)
        named = self.waveform_arguments.get("calibration", SHIPPED)
        self.calibration = _resolve(named if calibration is None else calibration)

    def _parameters_from_source_model(self) -> set[str]:
        self._given_model = self.frequency_domain_source_model
        self.frequency_domain_source_model = aware_binary_black_hole
        return super()._parameters_from_source_model()

    def _format_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        components = {key: value for key, value in parameters.items() if key.startswith(COMPONENT_PREFIX)}
        if components and NORMALS[0] in parameters:
            raise InputError(
                "sample either calibration.priors() or calibration.priors(components=k), not both"
            )
        formatted = super()._format_parameters(dict.fromkeys(NORMALS, 0.0) | parameters)
        return formatted | components | {"calibration": getattr(self, "calibration", SHIPPED)}
