"""bilby's stock waveform, split into `Parts` so that a correction can reach each order m."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.gw import source

from phenomcal.errors import InputError
from phenomcal.waveform.base import Base, Relative
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.parts import POLARIZATIONS, Parts


def _tilt(a: float, tilt: float, approximant: str, relative: Relative) -> float:
    """bilby knows an aligned spin by a tilt of exactly 0 or π, which single precision misses."""
    if relative.precessing and tilt != math.pi:
        return float(tilt)
    if abs(a * math.sin(tilt)) > 1e-6:
        raise InputError(f"the spins are tilted, but {approximant}'s are aligned. Sample chi_1 and chi_2")
    return 0.0 if math.cos(tilt) > 0 else math.pi


def _stock_model(frequency_array: np.ndarray, arguments: Mapping[str, Any]) -> tuple[Callable, np.ndarray]:
    """bilby's source model for the likelihood that set these arguments, and its frequencies."""
    if "frequencies" in arguments:  # multibanding
        return source.binary_black_hole_frequency_sequence, arguments["frequencies"]
    if arguments.get("fiducial"):
        return source.lal_binary_black_hole_relative_binning, frequency_array
    if "frequency_bin_edges" in arguments:
        return source.lal_binary_black_hole_relative_binning, arguments["frequency_bin_edges"]
    return source.lal_binary_black_hole, frequency_array


def _by_order(relative: Relative, arguments: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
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
        # bilby writes the modes into LAL's dictionary, which must stay as the user made it.
        own = {"lal_waveform_dictionary": lal.DictDuplicate(options)} if options else {}
        orders.setdefault(abs(pair[1]), {**arguments, **own, "mode_array": []})["mode_array"].append(pair)
    return orders or {2: dict(arguments)}


def stock_parts(base: Base, frequency_array: np.ndarray, arguments: Mapping[str, Any]) -> Parts | None:
    """`arguments` are those of bilby's source models, for a relative of `base`. None if LAL refuses them."""
    given = dict(arguments)
    relative = base.relatives[approximant := given.setdefault("waveform_approximant", base.name)]
    given |= {f"tilt_{n}": _tilt(given[f"a_{n}"], given[f"tilt_{n}"], approximant, relative) for n in (1, 2)}
    given |= {key: float(value) for key, value in given.items() if isinstance(value, np.floating)}
    model, frequencies = _stock_model(frequency_array, given)
    strains = {m: model(frequency_array, **own) for m, own in _by_order(relative, given).items()}
    if None in strains.values():
        return None
    spins = (given[f"a_{body}"] * math.cos(given[f"tilt_{body}"]) for body in (1, 2))
    binary, total_mass = Binary(given["mass_1"] / given["mass_2"], *spins), given["mass_1"] + given["mass_2"]
    strain = np.array([[part[name] for name in POLARIZATIONS] for part in strains.values()])
    return Parts(binary, total_mass, frequencies, tuple(strains), strain)
