"""A calibrated model as a bilby source model, which bilby's generator and ours both take."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from phenomcal.bilby_private import serve_source_model
from phenomcal.calibration.components import COMPONENT_PREFIX
from phenomcal.calibration.correction import Correction
from phenomcal.calibration.extra_terms import EXTRA_TERMS, extra_correction
from phenomcal.calibration.interface import NORMAL_PREFIX, normal_names
from phenomcal.calibration.model import Model
from phenomcal.calibration.record import recorded, resolve
from phenomcal.errors import InputError
from phenomcal.settings.shipped import DEFAULT_FILE, STAND_IN
from phenomcal.waveform.parts import Parts, Polarizations
from phenomcal.waveform.splitting import stock_parts

IN_SIGNATURE = normal_names(3)
"""The normals that every calibration has, and all that the paper's Gaussian has."""
WARNED = "excursions_warned"
"""The name of the set of warnings already given: a generator's attribute, and a source model's argument."""
NAME_THE_GAUSSIAN = (
    f"For a run of the paper's Gaussian, whose normals are {', '.join(IN_SIGNATURE)}, "
    f'name it: calibration="{STAND_IN}" among the waveform_arguments'
)


def _sizes(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that multiply a curve, and so mean nothing to bilby."""
    prefixes, extra = (NORMAL_PREFIX, COMPONENT_PREFIX), [term.size for term in EXTRA_TERMS.values()]
    return {name: value for name, value in parameters.items() if name.startswith(prefixes) or name in extra}


def has_gaussians_normals(parameters: Mapping[str, Any]) -> bool:
    """Whether the normals among these parameters are just those of the paper's Gaussian."""
    return {name for name in parameters if name.startswith(NORMAL_PREFIX)} == set(IN_SIGNATURE)


def uncalibrated(model: Model, frequency_array: np.ndarray, given: Mapping[str, Any]) -> Parts | None:
    """The stock waveform, or None if LAL refuses these parameters."""
    ours = {"calibration", WARNED, *EXTRA_TERMS, *_sizes(given)}
    stock = {key: value for key, value in given.items() if key not in ours}
    if model.calibration:
        stock.setdefault("waveform_approximant", model.calibration.approximant)
    if (parts := stock_parts(model.base, frequency_array, stock)) is None:
        return None
    if model.calibration:
        filled = parts.frequencies[parts.band()]
        model.calibration.warn_if_extrapolating(
            parts.binary, parts.total_mass, filled, parts.orders, warned=given.get(WARNED)
        )
    return parts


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
    """bilby's source model `lal_binary_black_hole`, times a calibration's correction.

    It serves the standard, relative-binning and multibanded likelihoods. It needs every one of
    `calibration.priors()`. `phenomcal.WaveformGenerator` takes those that are absent as zero.

    Args:
        frequency_array: In Hz.
        mass_1: In solar masses, in the detector frame.
        mass_2: Likewise.
        luminosity_distance: In Mpc.
        a_1: The first body's dimensionless spin.
        tilt_1: Its angle from the orbit's normal. Every angle is in radians.
        phi_12: The angle between the two spins in the orbital plane.
        a_2: The second body's spin.
        tilt_2: Its tilt.
        phi_jl: The azimuth of the orbital angular momentum about the total one.
        theta_jn: The angle between the total angular momentum and the line of sight.
        phase: The orbit's, at the reference frequency.
        phase_error_0: The first error parameter, in standard deviations.
        phase_error_1: The second.
        phase_error_2: The third.
        **kwargs: Further error parameters, `ppe_beta`, and the waveform arguments. Among those,
            `calibration` is as for `WaveformGenerator`, and `ppe_order` adds a test of general relativity.

    Examples:
        ```python
        model = phenomcal.aware_binary_black_hole
        aware_generator = bilby.gw.WaveformGenerator(4, 1024, frequency_domain_source_model=model)
        ```
    """
    given = {"mass_1": mass_1, "mass_2": mass_2, "luminosity_distance": luminosity_distance}
    given |= {"a_1": a_1, "tilt_1": tilt_1, "phi_12": phi_12, "a_2": a_2, "tilt_2": tilt_2, "phi_jl": phi_jl}
    given |= dict(zip(IN_SIGNATURE, (phase_error_0, phase_error_1, phase_error_2), strict=True))
    given |= {"theta_jn": theta_jn, "phase": phase} | kwargs
    model = Model.of(resolve(kwargs.get("calibration", DEFAULT_FILE)), given)
    if missing := [name for name in model.correction.widths if name not in given]:
        lacks_normals = any(name.startswith(NORMAL_PREFIX) for name in missing)
        advice = f". {NAME_THE_GAUSSIAN}" if lacks_normals and has_gaussians_normals(given) else ""
        raise InputError(
            f"the parameters lack {', '.join(missing)}. Give each a prior, as calibration.priors() does "
            f"for the normals{advice}"
        )
    if (parts := uncalibrated(model, frequency_array, given)) is None:
        return None
    own = model.calibration.correction_for(given) if model.calibration else Correction()
    return (extra_correction(model.terms) + own).apply(parts, given)


def _record_calibration(default: Path, generator: Any) -> None:
    """Put the calibration's whole `Record` among the generator's waveform arguments, which a Result saves.

    A Result cannot save a Path or an object, and a file may not last.
    """
    arguments = generator.waveform_arguments
    if "calibration" not in arguments:  # in a copy, since the user's may serve a stock generator too
        generator.waveform_arguments = {**arguments, "calibration": recorded(resolve(default))}
    elif not isinstance(arguments["calibration"], Mapping):
        arguments["calibration"] = recorded(resolve(arguments["calibration"]))


def _further_arguments(generator: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    """The sampled sizes, which bilby would drop, and the set of warnings that the generator has given."""
    return _sizes(parameters) | {WARNED: vars(generator).setdefault(WARNED, set())}


def connect_to_generators(source_model: Callable, default: Path) -> None:
    """Have any generator of `source_model` record its calibration, or else `default`, and pass every size."""
    serve_source_model(source_model, partial(_record_calibration, default), _further_arguments)


connect_to_generators(aware_binary_black_hole, DEFAULT_FILE)
