"""bilby's stock waveform, split into `Parts` so that a correction can reach each order m."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.gw import source

from phenomcal.errors import InputError
from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary, Tilted
from phenomcal.waveform.models import MODELS, Approximant, Arguments, Variety
from phenomcal.waveform.parts import POLARIZATIONS, Parts

SPINS_AND_ANGLES = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
"""bilby's names, in the order in which LAL takes them."""
_BILBYS_REFERENCE_FREQUENCY = 50.0
"""In Hz. bilby's source models use it if the waveform arguments give none."""


def whole_binary(parameters: Mapping[str, float], reference_frequency: float) -> Tilted:
    """The binary with all six spin components and its orientation, from bilby's masses and spin angles."""
    mass_1, mass_2 = parameters["mass_1"], parameters["mass_2"]
    angles = [float(parameters[name]) for name in SPINS_AND_ANGLES]
    inclination, _, tilt_1, tilt_2, _, a_1, a_2 = angles
    if (a_1 == 0 or tilt_1 in (0, math.pi)) and (a_2 == 0 or tilt_2 in (0, math.pi)):
        binary = Binary(mass_1 / mass_2, a_1 * math.cos(tilt_1), a_2 * math.cos(tilt_2))
    else:
        inclination, x1, y1, z1, x2, y2, z2 = (
            lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
                *angles, mass_1 * lal.MSUN_SI, mass_2 * lal.MSUN_SI, reference_frequency, 0.0
            )
        )
        binary = Tilted(mass_1 / mass_2, z1, z2, (complex(x1, y1), complex(x2, y2)))
    return binary.oriented(inclination, reference_frequency * (mass_1 + mass_2) * SOLAR_MASS_SECONDS)


def _checked_tilt(a: float, tilt: float, model: Approximant) -> float:
    """The tilt to give bilby, which knows an aligned spin by exactly 0 or π. Single precision misses π."""
    if model.precessing and tilt != math.pi:
        return float(tilt)
    if abs(a * math.sin(tilt)) > 1e-6:
        raise InputError(f"the spins are tilted, but {model.name}'s are aligned. Sample chi_1 and chi_2")
    return 0.0 if math.cos(tilt) > 0 else math.pi


def _source_model(frequency_array: np.ndarray, arguments: Arguments) -> tuple[Callable, np.ndarray]:
    """bilby's source model for the likelihood that set these arguments, and the frequencies of its output."""
    if "frequencies" in arguments:  # multibanding
        return source.binary_black_hole_frequency_sequence, arguments["frequencies"]
    if arguments.get("fiducial"):
        return source.lal_binary_black_hole_relative_binning, frequency_array
    if "frequency_bin_edges" in arguments:
        return source.lal_binary_black_hole_relative_binning, arguments["frequency_bin_edges"]
    return source.lal_binary_black_hole, frequency_array


def by_order(model: Approximant, arguments: Arguments) -> dict[int, dict[str, Any]]:
    """For each |m| among the modes asked for, the waveform arguments that give the modes of that order."""
    if not model.modes:
        return {2: dict(arguments)}
    options = arguments.get("lal_waveform_dictionary")
    if "ModeArray" in arguments or (
        options and lalsimulation.SimInspiralWaveformParamsLookupModeArray(options)
    ):
        raise InputError("a calibration cannot read LAL's own mode array. List the modes as mode_array")
    orders: dict[int, dict[str, Any]] = {}
    asked = arguments.get("mode_array")
    for mode in model.modes if asked is None else asked:
        if (pair := tuple(map(source.safe_cast_mode_to_int, mode))) not in model.modes:
            raise InputError(f"mode_array holds {pair}. Allowed: {', '.join(map(str, model.modes))}")
        orders.setdefault(abs(pair[1]), {**arguments, "mode_array": []})["mode_array"].append(pair)
    return orders or {2: dict(arguments)}


def _strains(
    source_model: Callable, frequency_array: np.ndarray, calls: Iterable[dict[str, Any]]
) -> np.ndarray | None:
    """(call, polarisation, frequency): the strain for each set of arguments. None if LAL refuses one."""
    strains = []
    for arguments in calls:
        if options := arguments.get("lal_waveform_dictionary"):  # bilby writes into it, but it is the user's
            arguments["lal_waveform_dictionary"] = lal.DictDuplicate(options)
        if (strain := source_model(frequency_array, **arguments)) is None:
            return None
        strains.append([strain[name] for name in POLARIZATIONS])
    return np.array(strains)


def _split_by_phase(
    source_model: Callable, frequency_array: np.ndarray, given: dict[str, Any], orders: Sequence[int]
) -> np.ndarray | None:
    """The parts, as the Fourier series of the whole waveform in the orbital phase."""
    distinct = len({m % len(orders) for m in orders}) == len(orders)
    count = len(orders) if distinct else max(4, *orders)
    turns = 2 * np.pi * np.arange(count) / count
    calls = (given | {"phase": given["phase"] + turn} for turn in turns)
    if (strains := _strains(source_model, frequency_array, calls)) is None:
        return None
    parts = np.tensordot(np.exp(-1j * np.outer(orders, turns)) / count, strains, 1)
    parts[0] += strains[0] - parts.sum(axis=0)  # so that the parts sum to bilby's waveform exactly
    return parts


def stock_parts(base: Base, frequency_array: np.ndarray, arguments: Arguments) -> Parts | None:
    """The parts of bilby's waveform, or None if LAL refuses the binary and bilby catches that.

    `arguments` are those of bilby's source models. If they name no approximant, it is `base` itself.
    """
    given = dict(arguments)
    model = MODELS[given.setdefault("waveform_approximant", base.name)]
    given |= {f"tilt_{n}": _checked_tilt(given[f"a_{n}"], given[f"tilt_{n}"], model) for n in (1, 2)}
    given |= {key: float(value) for key, value in given.items() if isinstance(value, np.floating)}
    source_model, frequencies = _source_model(frequency_array, given)
    calls = by_order(model, given)
    if model.split_by_phase(given):
        strain = _split_by_phase(source_model, frequency_array, given, list(calls))
    else:
        strain = _strains(source_model, frequency_array, calls.values())
    if strain is None:
        return None
    binary = whole_binary(given, float(given.get("reference_frequency", _BILBYS_REFERENCE_FREQUENCY)))
    total_mass, phase, distance = (
        given["mass_1"] + given["mass_2"],
        given["phase"],
        given["luminosity_distance"],
    )
    return Parts(binary, total_mass, frequencies, tuple(calls), strain, phase, distance, Variety.of(given))
