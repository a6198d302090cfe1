"""From YAML files and overrides to `Settings`, or to a few lines that say what is wrong and where."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails
from ruamel.yaml import YAML
from ruamel.yaml.constructor import DuplicateKeyError
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike
from phenomcal.files.text import read_text
from phenomcal.settings.schema import Settings, merged
from phenomcal.settings.training import SIGMA_MM_RANGE

MAX_BYTES = 2_000_000
MAX_VALUES = 200_000
_MOST_ERRORS = 5


def _check_size(source: PathLike, document: Any) -> None:
    """Refuse a document that expands too far. A few YAML aliases can stand for billions of values."""
    waiting, count = [document], 0
    while waiting:
        node = waiting.pop()
        if isinstance(inside := getattr(node, "value", node), list | tuple):  # nodes, or pairs of them
            waiting += inside
            if (count := count + len(inside)) > MAX_VALUES:
                raise InputError(f"{source}: its aliases expand beyond the limit of {MAX_VALUES:,} values.")


def read_yaml(path: PathLike) -> dict[str, Any]:
    text = read_text(path, MAX_BYTES).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    # YAML refuses a tab even where it cannot be indentation.
    text = re.sub(r"(?m)^[ \t]+(?=#|$)|(?<=\S)[ \t]+", lambda gap: gap[0].replace("\t", " "), text)
    try:
        _check_size(path, YAML(typ="safe", pure=True).compose(text))
        content = YAML(typ="safe", pure=True).load(text)
    except MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = (
            "Keep one." if isinstance(error, DuplicateKeyError) else "Check the YAML, and indent with spaces."
        )
        raise InputError(f"{path}{line}: {' '.join(str(error.problem).split())[:200]}. {advice}") from None
    except InputError:
        raise
    except (YAMLError, RecursionError, ValueError, TypeError) as error:
        raise InputError(f"{path}: not readable as YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: should hold 'key: value' lines, with a space after each colon")
    return content or {}


def _holds(layer: Any, keys: Sequence[Any]) -> bool:
    if not keys or not isinstance(layer, Mapping):
        return True
    return keys[0] in layer and _holds(layer[keys[0]], keys[1:])


def _describe(error: ErrorDetails, keys: tuple[Any, ...], layers: Mapping[str, Mapping[str, Any]]) -> str:
    """One of pydantic's errors as a line for the user: the file, the key, and what is wrong."""
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ").removeprefix("String ")
    if error["type"] == "unknown_key":
        keys = (*keys, error["ctx"]["key"])
    name = ".".join(str(key) for key in keys if key != "[key]")
    if error["type"] == "unknown_key":
        problem = f"unknown key '{name}'. {message}"
    elif error["type"] == "value_error" and isinstance(error["input"], Mapping):
        problem = f"{name}: {message}.".removeprefix(": ")
    else:
        if keys[-1:] == ("sigma_mm",):
            message = "should be a number from {:g} to {:g}".format(*SIGMA_MM_RANGE)
        elif error["type"] in ("model_type", "dict_type"):
            message = "should be a section of indented 'key: value' lines"
        elif error["type"] in ("tuple_type", "missing"):
            message = "should be a list in square brackets, such as [low, high] for a range"
        elif error["type"] == "string_pattern_mismatch":
            message = "should be a name of letters, digits and _ . + -"
        value = "empty" if error["input"] is None else repr(error["input"])[:80]
        repeats = message.startswith(f"{value} is ")
        problem = f"{name}: {message}." if repeats else f"{name} is {value}, but {message}."
    source = next(
        (source for source in reversed(list(layers)) if _holds(layers[source], keys)), next(iter(layers))
    )
    return f"{source}: {problem}"


@contextmanager
def described(layers: Mapping[str, Mapping[str, Any]], *prefix: str) -> Iterator[None]:
    """Turn a failed validation into an `InputError` that names the last of the `layers` to set the key."""
    try:
        yield
    except ValidationError as failure:
        errors = failure.errors()
        spoilt = {error["loc"][:-1] for error in errors}  # pydantic counts a list without its refused items
        real = (error for error in errors if error["type"] != "too_short" or error["loc"] not in spoilt)
        lines = [_describe(error, (*prefix, *error["loc"]), layers) for error in real]
        raise InputError("\n".join(lines[:_MOST_ERRORS])) from None


def load_settings(files: Sequence[PathLike], overrides: Mapping[str, Any] | None = None) -> Settings:
    """Later files override earlier ones, and `overrides` come last."""
    layers = {str(file): read_yaml(file) for file in files}
    layers["--config"] = dict(overrides or {})
    with described(layers):
        settings = Settings.model_validate(reduce(merged, layers.values()))
    for name in settings.calibrations:
        with described(layers, "calibrations", name):
            settings.recipe(name)
    return settings
