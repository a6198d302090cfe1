"""bilby's priors from stored arguments or from their Python text, which is parsed and never evaluated."""

import ast
import inspect
import math
import operator
import re
from collections.abc import Mapping
from typing import Any

import bilby
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from bilby.core.prior import ConditionalPriorDict, DeltaFunction, Prior, PriorDict
from bilby.gw.cosmology import get_available_cosmologies

_KINDS = {
    name: kind
    for module in (bilby.core.prior, bilby.gw.prior)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and issubclass(kind, Prior) and kind is not Prior
    if not {"file_name", "dist", "condition_func"} & set(inspect.signature(kind).parameters)
}
"""bilby's prior classes that are safe to build: they neither read a file nor import a function."""
_CONSTANTS = {"inf": math.inf, "pi": math.pi}
_ARITHMETIC = {
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
}
_WRAPPERS = ("float64", "int64", "Unit")
_COSMOLOGY = re.compile(r"\w+CDM\((?:[^()]|\([^()]*\))*\)")
"""Matches astropy's text for a cosmology, which is not valid Python."""


def _argument(stored: Any) -> Any:
    if not isinstance(stored, Mapping):
        return np.array(stored) if isinstance(stored, list) else stored
    if stored.get("__prior__"):
        return _KINDS[stored["__name__"]](**{key: _argument(each) for key, each in stored["kwargs"].items()})
    if stored.get("__cosmology__"):
        if stored.get("name") in get_available_cosmologies():
            return stored["name"]
        return FlatLambdaCDM(*(_argument(stored[key]) for key in ("H0", "Om0")))
    return stored["value" if stored.get("__astropy_quantity__") else "unit"]


def _cosmology(text: re.Match) -> str:
    name = re.search(r"name=['\"](\w+)", text[0])
    numbers = re.findall(r"\b(H0|Om0)=(?:<Quantity |np.float64\()?([\d.]+)", text[0])
    return repr({"__cosmology__": True, "name": name and name[1]} | {key: float(x) for key, x in numbers})


def _parsed(node: ast.expr) -> Any:
    """A prior's Python expression as plain values, in the form that bilby's JSON has."""
    match node:
        case ast.Call(ast.Name(name) | ast.Attribute(_, name), [inside]) if name in _WRAPPERS:
            return _parsed(inside)
        case ast.Call(ast.Name(name) | ast.Attribute(_, name), positional, keywords):
            given = dict(zip(inspect.signature(_KINDS[name]).parameters, positional, strict=False))
            given |= {str(each.arg): each.value for each in keywords}
            arguments = {key: _parsed(value) for key, value in given.items()}
            return {"__prior__": True, "__name__": name, "kwargs": arguments}
        case ast.BinOp(left, operation, right):
            return _ARITHMETIC[type(operation)](float(_parsed(left)), float(_parsed(right)))
        case ast.Name(name) | ast.Attribute(_, name):
            return _CONSTANTS[name]
        case ast.UnaryOp(ast.USub(), inside):
            return -_parsed(inside)
    return ast.literal_eval(node)


def read_prior(stored: Any) -> Prior | None:
    """The stored prior; or None if its class is not bilby's own, or it cannot be built."""
    try:
        if isinstance(stored, str):
            stored = _parsed(ast.parse(_COSMOLOGY.sub(_cosmology, stored.strip()), mode="eval").body)
        prior = DeltaFunction(stored) if isinstance(stored, int | float) else _argument(stored)
    except (SyntaxError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        return None
    return prior if isinstance(prior, Prior) else None


def read_priors(stored: Mapping[str, Any]) -> PriorDict:
    """The stored priors, less any that cannot be read."""
    priors = {key: prior for key, each in stored.items() if key[:2] != "__" and (prior := read_prior(each))}
    plain = stored.get("__name__") in ("PriorDict", "ConditionalPriorDict")
    return ConditionalPriorDict(priors) if plain else bilby.gw.prior.BBHPriorDict(priors)


def unreadable_conditions(stored: Mapping[str, Any]) -> tuple[str, ...]:
    """The parameters whose priors depend on other parameters through a function of the user's."""
    conditional = (
        key for key, each in stored.items() if key[:2] != "__" and "condition" in str(each).lower()
    )
    return tuple(key for key in conditional if read_prior(stored[key]) is None)


def entries_of_prior_dict(text: Any) -> dict[str, str]:
    """Each parameter's prior as text, from bilby_pipe's option `prior-dict`."""
    entries, depth = [""], 0
    for letter in text.strip().strip("{}") if isinstance(text, str) else "":
        depth += (letter in "([{") - (letter in ")]}")
        if letter == "," and not depth:
            entries.append("")
        else:
            entries[-1] += letter
    pairs = (re.fullmatch(r"(?s)\W*([\w-]+)['\"]?\s*[:=](.+)", entry) for entry in entries)
    return {pair[1].replace("-", "_"): pair[2].strip(" \n'\"") for pair in pairs if pair}
