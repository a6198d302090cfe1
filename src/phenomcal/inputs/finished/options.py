"""A run's configuration, from bilby_pipe or LALInference, and the likelihood that follows from it.

Options have bilby_pipe's names, with underscores, whichever program made the run.
"""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

_WAVEFORM = ("waveform_approximant", "reference_frequency", "pn_amplitude_order", "pn_phase_order")
_LIKELIHOOD = (
    "duration",
    "sampling_frequency",
    "reference_frame",
    "time_reference",
    "frequency_domain_source_model",
)
_FROM_LALINFERENCE = {
    "detectors": ("analysis", "ifos"),
    "duration": ("engine", "seglen"),
    "sampling_frequency": ("engine", "srate"),
    "reference_frequency": ("engine", "fref"),
    "minimum_frequency": ("lalinference", "flow"),
    "maximum_frequency": ("lalinference", "fhigh"),
    "channel_dict": ("data", "channels"),
}
_LALINFERENCE_FLAGS = {
    "distance": {"margdist"},
    "phase": {"margphi", "margtimephi"},
    "time": {"margtime", "margtimephi"},
}


def _word(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def parsed(stated: Any) -> Any:
    """An option's value, from its text. A dictionary may be written with or without quotation marks."""
    if not isinstance(stated, str):
        return stated
    if "{" not in stated:
        return _word(stated.strip("'\" "))
    with suppress(SyntaxError, ValueError, TypeError, RecursionError):
        return dict(ast.literal_eval(stated.strip()))
    pairs = re.findall(r"(\w+)['\"]?\s*[:=]\s*['\"]?([^,}'\"]+)", stated)
    return {key: _word(value.strip()) for key, value in pairs}


def for_detector(options: Mapping[str, Any], key: str, detector: str) -> Any:
    """The value of an option that may be given once for all detectors, or for each."""
    stated = parsed(options.get(key))
    return parsed(stated.get(detector)) if isinstance(stated, Mapping) else stated


def with_underscores(options: Mapping[str, Any] | None) -> dict[str, Any]:
    return {key.replace("-", "_"): value for key, value in (options or {}).items()}


def from_lalinference(config: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """bilby_pipe's options, from the sections of LALInference's configuration file."""
    engine = config["engine"]
    options = {
        ours: config[section][key]
        for ours, (section, key) in _FROM_LALINFERENCE.items()
        if key in config.get(section, ())
    }
    options |= {
        f"{name}_marginalization": bool(flags & set(engine)) for name, flags in _LALINFERENCE_FLAGS.items()
    }
    if model := engine.get("approx"):
        options["waveform_approximant"] = re.sub(r"_?(pseudoFour|threePointFive)PN$", "", model.strip())
    return {"tukey_roll_off": 0.4, "reference_frequency": 100.0} | options  # LALInference's defaults


def _extreme(frequencies: Any, choose: Any) -> float | None:
    return choose(map(float, frequencies.values())) if isinstance(frequencies, Mapping) else frequencies


def likelihood_record(options: Mapping[str, Any]) -> dict[str, Any]:
    """What bilby would have recorded of the likelihood, apart from the start of the segment."""
    given = {key: parsed(value) for key, value in options.items()}
    modes = re.findall(r"-?\d", str(given.get("mode_array")))
    arguments: dict[str, Any] = {key: given.get(key) for key in _WAVEFORM}
    arguments["minimum_frequency"] = _extreme(given.get("minimum_frequency", 20), min)
    arguments["maximum_frequency"] = _extreme(given.get("maximum_frequency"), max)
    arguments["mode_array"] = np.array(modes, int).reshape(-1, 2).tolist() or None
    arguments = {key: value for key, value in arguments.items() if value is not None}

    recorded = {key: given[key] for key in given if key in _LIKELIHOOD or key.endswith("_marginalization")}
    if "geocent" not in (given.get("time_reference") or "geocent"):
        recorded["time_marginalization"] = False  # bilby switches it off
    if detectors := re.findall(r"[A-Z]\d", str(options.get("detectors"))):
        recorded["interferometers"] = dict.fromkeys(detectors)
    return recorded | {"waveform_arguments": arguments | (given.get("waveform_arguments_dict") or {})}
