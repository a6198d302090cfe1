"""Where the classes are now that earlier releases' pickles and checkpoints name by their old modules."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    # Pickled generators and likelihoods, up to calibration format 2
    "calibration.form": "calibration.interface",
    "calibration.marginal": None,
    "inference.expansion": "likelihood.expansion",
    "inference.marginalized": "likelihood.marginalized",
    # Checkpoints of dynesty and parallel-bilby, up to format 2 and then in format 3
    "inference.engines": None,
    "inference.engines.nested": "paper.injections.checkpoints",
    "inference.engines.parallel_bilby": "paper.injections.checkpoints",
    "analyses": None,
    "analyses.checkpoints": "paper.injections.checkpoints",
}
"""Each old module, and the one that now holds its classes. `tests/stored/` has files that name them."""
_CACHED = ("Batched", "Grid", "InspiralPhase", "Marginal", "_Weights")


class Stale:
    """Stands in an old pickle for a cached value, which today's code works out again under another name."""

    def __init__(self, *_: Any) -> None: ...


class _OldModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        known = name.startswith("phenomcal.") and name.removeprefix("phenomcal.") in MOVED
        return ModuleSpec(name, self, is_package=True) if known else None

    def exec_module(self, module: ModuleType) -> None:
        vars(module).update(dict.fromkeys(_CACHED, Stale))
        if new := MOVED[module.__name__.removeprefix("phenomcal.")]:
            members = vars(import_module(f"phenomcal.{new}")).items()
            vars(module).update({name: each for name, each in members if isinstance(each, type)})


def open_old_pickles() -> None:
    sys.meta_path.append(_OldModules())
