"""Modules that have moved keep their old paths, because checkpoints, results and users' scripts name them."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "calibration.form": "calibration.interface",
    "calibration.marginal": "",
    "inference": "",
    "inference.engines": "",
    "inference.engines.nested": "analyses.checkpoints",
    "inference.engines.parallel_bilby": "analyses.checkpoints",
    "inference.events": "",
    "inference.events.analysis": "analyses.event.posterior analyses.event.aligned",
    "inference.events.observation": "data.observation",
    "inference.events.open_data": "data.open_data",
    "inference.events.plain": "analyses.event.plain",
    "inference.events.strain": "data.strain",
    "inference.expansion": "likelihood.expansion",
    "inference.injection": "data.injection",
    "inference.marginalized": "likelihood.marginalized",
    "inference.ppe_prior": "analyses.gr",
    "inference.recovery": "analyses.recovery analyses.results",
    "inference.reweighting": "analyses.reweighting",
}
"""Each old path, and the modules that now hold its names."""
_CACHED = ("Batched", "Grid", "InspiralPhase", "Marginal", "_Weights")


class Stale:
    """Stands in an old pickle for a cached value, which today's code works out again under another name."""

    def __init__(self, *_: Any) -> None: ...


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        known = name.startswith("phenomcal.") and name.removeprefix("phenomcal.") in MOVED
        return ModuleSpec(name, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(dict.fromkeys(_CACHED, Stale))
        for new in MOVED[module.__name__.removeprefix("phenomcal.")].split():
            names = vars(import_module(f"phenomcal.{new}"))
            vars(module).update({name: value for name, value in names.items() if name[0] != "_"})


def keep_old_paths() -> None:
    sys.meta_path.append(_OldPaths())
