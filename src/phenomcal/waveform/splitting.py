"""bilby's stock waveform, split into `Parts` so that a correction can reach each order m."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.gw import source

from phenomcal.errors import InputError
from phenomcal.waveform.base import Base, Relative
from phenomcal.waveform.binary import Tilted
from phenomcal.waveform.parts import POLARIZATIONS, Parts


def _tilt(a: float, tilt: float, approximant: str, relative: Relative) -> float:
    """bilby knows an aligned spin by a tilt of exactly 0 or π, which single precision misses."""
    if relative.precessing and tilt != math.pi:
        return float(tilt)
    if abs(a * math.sin(tilt)) > 1e-6:
        raise InputError(f"the spins are tilted, but {approximant}'s are aligned. Sample chi_1 and chi_2")
    return 0.0 if math.cos(tilt) > 0 else math.pi


def _components(a: float, tilt: float) -> tuple[float, float]:
    """Along the orbit's normal and across it. No correction depends on where in the plane a spin points."""
    return a * math.cos(tilt), 0.0 if tilt == math.pi else a * math.sin(tilt)


def _stock_model(frequency_array: np.ndarray, arguments: Mapping[str, Any]) -> tuple[Callable, np.ndarray]:
    """bilby's source model for the likelihood that set these arguments, and its frequencies."""
    if "frequencies" in arguments:  # multibanding
        return source.binary_black_hole_frequency_sequence, arguments["frequencies"]
    if arguments.get("fiducial"):
        return source.lal_binary_black_hole_relative_binning, frequency_array
    if "frequency_bin_edges" in arguments:
        return source.lal_binary_black_hole_relative_binning, arguments["frequency_bin_edges"]
    return source.lal_binary_black_hole, frequency_array


def by_order(relative: Relative, arguments: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
    """For each |m| among the modes asked for, the waveform arguments that give those modes alone."""
    if not relative.modes:
        return {2: dict(arguments)}
    options = arguments.get("lal_waveform_dictionary")
    if "ModeArray" in arguments or (
        options and lalsimulation.SimInspiralWaveformParamsLookupModeArray(options)
    ):
        raise InputError("a calibration cannot read LAL's own mode array. List the modes as mode_array")
    orders: dict[int, dict[str, Any]] = {}
    asked = arguments.get("mode_array")
    for mode in relative.modes if asked is None else asked:
        if (pair := tuple(map(source.safe_cast_mode_to_int, mode))) not in relative.modes:
            known = ", ".join(str(each) for each in relative.modes if each[1] > 0)
            raise InputError(f"mode_array holds {pair}. Allowed: {known}, with either sign of m")
        orders.setdefault(abs(pair[1]), {**arguments, "mode_array": []})["mode_array"].append(pair)
    return orders or {2: dict(arguments)}


def needs_every_mode(relative: Relative, arguments: Mapping[str, Any]) -> bool:
    """With SpinTaylor precession, LAL's waveform depends on which modes are asked for together."""
    options, key = arguments.get("lal_waveform_dictionary"), "PhenomXPrecVersion"
    stored = lalsimulation.SimInspiralWaveformParamsLookupPhenomXPrecVersion(options) if options else 0
    return relative.precessing and float(arguments.get(key, stored)) >= 300


def _called(
    model: Callable, frequency_array: np.ndarray, calls: Iterable[dict[str, Any]]
) -> np.ndarray | None:
    """(call, polarisation, frequency), or None once LAL has refused one."""
    strains = []
    for arguments in calls:
        if options := arguments.get("lal_waveform_dictionary"):  # bilby writes into it, but it is the user's
            arguments["lal_waveform_dictionary"] = lal.DictDuplicate(options)
        if (strain := model(frequency_array, **arguments)) is None:
            return None
        strains.append([strain[name] for name in POLARIZATIONS])
    return np.array(strains)


def _by_phase(
    model: Callable, frequency_array: np.ndarray, given: dict[str, Any], orders: Sequence[int]
) -> np.ndarray | None:
    """Part m goes as exp(i m `phase`), so calls at even turns tell the parts apart. They sum to the first."""
    count = next(n for n in range(1, 5) if len({m % n for m in orders}) == len(orders) == n or n == 4)
    turns = 2 * np.pi * np.arange(count) / count
    strains = _called(model, frequency_array, (given | {"phase": given["phase"] + turn} for turn in turns))
    if strains is None:
        return None
    parts = np.tensordot(np.exp(-1j * np.outer(orders, turns)) / count, strains, 1)
    parts[0] += strains[0] - parts.sum(axis=0)
    return parts


def stock_parts(base: Base, frequency_array: np.ndarray, arguments: Mapping[str, Any]) -> Parts | None:
    """`arguments` are those of bilby's source models, for a relative of `base`. None if LAL refuses them."""
    given = dict(arguments)
    relative = base.relatives[approximant := given.setdefault("waveform_approximant", base.name)]
    given |= {f"tilt_{n}": _tilt(given[f"a_{n}"], given[f"tilt_{n}"], approximant, relative) for n in (1, 2)}
    given |= {key: float(value) for key, value in given.items() if isinstance(value, np.floating)}
    model, frequencies = _stock_model(frequency_array, given)
    calls = by_order(relative, given)
    if needs_every_mode(relative, given):
        strain = _by_phase(model, frequency_array, given, list(calls))
    else:
        strain = _called(model, frequency_array, calls.values())
    if strain is None:
        return None
    aligned, in_plane = zip(*(_components(given[f"a_{n}"], given[f"tilt_{n}"]) for n in (1, 2)), strict=True)
    binary = Tilted(given["mass_1"] / given["mass_2"], aligned[0], aligned[1], in_plane)
    return Parts(binary, given["mass_1"] + given["mass_2"], frequencies, tuple(calls), strain)
