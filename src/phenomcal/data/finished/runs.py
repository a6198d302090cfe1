"""A bilby Result, or one label of a PESummary release file, with what it records of its own settings."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from bilby.gw.result import CBCResult

from phenomcal.data.finished.priors import read_priors
from phenomcal.data.finished.values import from_hdf5, from_json, read_json
from phenomcal.errors import InputError
from phenomcal.files.text import MEGABYTE, check_file
from phenomcal.settings.section import nearest

MAX_BYTES = 8000 * MEGABYTE
_EVIDENCES = {"log_bayes_factor": "ln_bayes_factor", "log_evidence": "ln_evidence"}
_EVIDENCES |= {"log_noise_evidence": "ln_noise_evidence"}
"""bilby's names, and PESummary's."""


@dataclass(frozen=True, eq=False)
class FinishedRun:
    result: CBCResult
    """Its `meta_data["likelihood"]` has bilby's keys, with names in place of classes and functions."""
    options: Mapping[str, Any]
    """bilby_pipe's, with underscores, if it made the run."""
    psds: Mapping[str, np.ndarray] = field(default_factory=dict)
    """By detector: frequencies and PSD."""

    @property
    def recorded(self) -> Mapping[str, Any]:
        return self.result.meta_data["likelihood"]

    @property
    def detectors(self) -> list[str]:
        return sorted(self.recorded["interferometers"])

    def option(self, key: str, detector: str) -> float | None:
        """A number of bilby_pipe's that may be given for each detector."""
        stated = _entries(self.options.get(key))
        value = stated.get(detector) if isinstance(stated, Mapping) else stated
        return None if value is None else float(value)


def _word(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def _entries(stated: Any) -> Any:
    """bilby_pipe writes a dictionary as text, with or without quotation marks."""
    if not isinstance(stated, str):
        return stated
    pairs = re.findall(r"(\w+)['\"]?\s*[:=]\s*['\"]?([^,}'\"]+)", stated) if "{" in stated else None
    return (
        _word(stated.strip("'\" ")) if pairs is None else {key: _word(value.strip()) for key, value in pairs}
    )


def _from_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """What bilby would have recorded of the likelihood, for a release file that has only the options."""
    given = {key: _entries(value) for key, value in options.items()}
    lowest, numbers = given.get("minimum_frequency", 20), re.findall(r"-?\d", str(given.get("mode_array")))
    arguments: dict[str, Any] = {
        key: given[key] for key in ("waveform_approximant", "reference_frequency") if key in given
    }
    arguments["minimum_frequency"] = min(lowest.values()) if isinstance(lowest, Mapping) else lowest
    arguments["mode_array"] = np.array(numbers, int).reshape(-1, 2).tolist() or None
    same = (
        "duration",
        "sampling_frequency",
        "reference_frame",
        "time_reference",
        "frequency_domain_source_model",
    )
    recorded = {key: given[key] for key in given if key in same or key.endswith("_marginalization")}
    if detectors := re.findall(r"[A-Z]\d", str(options.get("detectors"))):
        recorded["interferometers"] = dict.fromkeys(detectors)
    if isinstance(trigger := given.get("trigger_time"), int | float) and "duration" in given:
        recorded["start_time"] = trigger + given.get("post_trigger_duration", 2) - given["duration"]
    return recorded | {"waveform_arguments": arguments | (given.get("waveform_arguments_dict") or {})}


def _whole(value: Any) -> Any:
    """LAL takes flags and modes only as integers, which a file may have stored as 102.0."""
    if isinstance(value, list | np.ndarray):
        return [_whole(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _run(stored: Mapping[str, Any], options: Any, **more: Any) -> FinishedRun:
    """From a Result's members."""
    options = {key.replace("-", "_"): value for key, value in (options or {}).items()}
    recorded = _from_options(options) if options else {}
    recorded |= (stored.get("meta_data") or {}).get("likelihood") or {}
    needed = ("interferometers", "waveform_arguments", "duration", "sampling_frequency", "start_time")
    if missing := [key for key in needed if not recorded.get(key)]:
        raise InputError(
            f"it does not record its likelihood's {', '.join(missing)}. Give the result of one "
            "run of bilby 2.0 or later, or call phenomcal.reweight with the likelihood, in Python."
        )
    recorded["waveform_arguments"] = {
        key: value if "frequenc" in key else _whole(value)
        for key, value in recorded["waveform_arguments"].items()
    }
    posterior, priors = pd.DataFrame(stored["posterior"]), stored.get("priors") or {}
    priors = from_json(priors) if isinstance(priors, str) else priors
    result = CBCResult(
        label=str(stored.get("label")),
        outdir=".",
        sampler=stored.get("sampler"),
        priors=(priors := read_priors(priors)),
        posterior=posterior,
        use_ratio=stored.get("use_ratio"),
        meta_data={"likelihood": recorded},
        search_parameter_keys=list(stored.get("search_parameter_keys") or priors.non_fixed_keys),
        parameter_labels=[],
        parameter_labels_with_unit=[],
        **{key: float(np.nan if stored.get(key) is None else stored[key]) for key in _EVIDENCES},
    )
    return FinishedRun(result, options, **more)


def _bilby_run(stored: Any, label: str | None) -> FinishedRun:
    if not isinstance(stored, Mapping) or not stored.get("posterior"):
        raise InputError("it is neither a bilby Result with a posterior nor a PESummary HDF5 file.")
    if label:
        raise InputError(f"it is a bilby Result, which has no labels. Leave out the label '{label}'.")
    return _run(stored, (stored.get("meta_data") or {}).get("command_line_args"))


def _chosen(labels: list[str], label: str | None) -> str:
    single = [name for name in labels if "mixed" not in name.lower()]
    suited = [name for name in single if "IMRPhenomX" in name] or single
    if label in labels and label not in single:
        raise InputError(
            f"'{label}' pools several models' samples, and has no likelihood. Give the label of one: "
            f"{', '.join(suited) or 'there is none here'}."
        )
    if label and label not in labels:
        raise InputError(f"it has no label '{label}'. {nearest(label, labels)}")
    if not label and len(suited) != 1:
        raise InputError(f"it holds {', '.join(labels)}. Give the label of one model's run.")
    return label or suited[0]


def _release_run(group: h5py.Group) -> FinishedRun:
    def member(path: str) -> Any:
        return from_hdf5(group[path], singles=True) if path in group else {}

    sampler, other = member("meta_data/sampler"), member("meta_data/other")
    stored = {"label": group.name.strip("/"), "posterior": group["posterior_samples"][()]}
    stored |= {ours: sampler.get(theirs) for ours, theirs in _EVIDENCES.items()}
    if arguments := other.get("likelihood", {}).get("waveform_arguments"):  # PESummary moves this one out
        arguments.setdefault(
            "waveform_approximant", member("meta_data/meta_data/approximant") or member("approximant")
        )
    stored |= {"priors": member("priors/analytic"), "meta_data": other}
    psds = {name: np.transpose(curve) for name, curve in member("psds").items() if np.ndim(curve) == 2}
    return _run(stored, other.get("command_line_args") or member("config_file/config"), psds=psds)


def _read(path: Path, label: str | None) -> FinishedRun:
    if not h5py.is_hdf5(path):
        with path.open("rb") as file:
            if file.read(1) == b"\x80":
                raise InputError(
                    "it is a pickle. Give the result as JSON or HDF5, and any data dump after it."
                )
        return _bilby_run(read_json(path), label)
    with h5py.File(path) as file:
        if labels := [
            key for key in file if isinstance(file[key], h5py.Group) and "posterior_samples" in file[key]
        ]:
            return _release_run(file[_chosen(labels, label)])
        return _bilby_run(from_hdf5(file) if "posterior" in file else None, label)


def read_run(path: Path, label: str | None = None) -> FinishedRun:
    """A release file needs a `label` unless exactly one of its runs could serve."""
    check_file(path, MAX_BYTES)
    try:
        return _read(path, label)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, TypeError, LookupError, AttributeError, EOFError) as error:
        raise InputError(
            f"{path}: not readable as a bilby Result or a PESummary file ({error}). "
            "If it is cut short, get it again."
        ) from None
