"""Everything that exists only so that earlier releases' files still open. `tests/stored/` has one of each.

One more must stay where stored Results name it: `calibration.bilby_model.aware_binary_black_hole`.
"""

import json
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

from phenomcal.errors import InputError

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
"""Each module that old pickles name and that has gone, and the one that now holds its classes."""
RENAMED = {"calibration.gaussian": {"Calibration": "Gaussian"}}
"""For a module that is still there, the classes that version 0.1's pickles name, and their names today."""
_CACHED = ("Batched", "Grid", "InspiralPhase", "Marginal", "_Weights")


class Stale:
    """Stands in an old pickle for a cached value, which today's code works out again under another name."""

    def __init__(self, *_: Any) -> None: ...


class _OldModules(MetaPathFinder, Loader):
    """Lets Python import the modules in `MOVED`."""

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


def old_names(module: str) -> Callable[[str], type]:
    """The `__getattr__` of a module in `RENAMED`."""

    def look_up(name: str) -> type:
        if new := RENAMED[module.removeprefix("phenomcal.")].get(name):
            return getattr(sys.modules[module], new)
        raise AttributeError(f"module '{module}' has no attribute '{name}'")

    return look_up


class OldGeneratorState:
    """Opens version 0.1's pickled generators, which hold their calibration under the name of a property."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "calibration" in state:
            state["_record"] = state.pop("calibration")
        vars(self).update(state)


def calibration_of_old_result(provenance: str, candidates: Iterable[Any]) -> Any:
    """The candidate with this provenance, in JSON, which is all that version 0.1's Results record."""
    for calibration in candidates:
        if calibration and calibration.provenance.model_dump(mode="json") == json.loads(provenance):
            return calibration
    raise InputError(f"This result was made with another calibration. Give it as `calibration`: {provenance}")


def only_if_set(default: Any) -> Any:
    """A pydantic field for a key that an earlier release lacked. At its default, it is left out of dumps.

    Checkpoints and Snakemake's records know a result by the dump of its settings, so one more key there
    would redo all finished work. `tests/stored/settings_of_each_release.jsonl` has such dumps.
    """
    from pydantic import Field

    return Field(default, exclude_if=lambda value: value == default)


def earlier_listing(folder: Path) -> Path:
    """The file in which the release of format 2 cached an event's time and files. It may lack a detector."""
    return folder / "event.json"


def earlier_checkpoint(folder: Path, name: str) -> Path | None:
    """The checkpoint of this name above `folder`. Format 3 kept it in the nearest folder that existed."""
    return next((above / name for above in folder.parents if (above / name).is_dir()), None)


def earlier_prior_ranges(checkpoint: Path, name: str, column: int) -> Iterator[tuple[float, float]]:
    """Each range that a flat prior may have had, in a checkpoint that does not record it (to format 3).

    parallel-bilby has a prior file. dynesty keeps only its points, as values and as the prior's quantiles.
    `column` is the parameter's place among the sampled ones.
    """
    import numpy as np
    from bilby.core.prior import PriorDict

    if (file := checkpoint / "sampled.prior").exists():
        if prior := PriorDict(filename=str(file)).get(name):
            yield prior.minimum, prior.maximum
        return
    with suppress(Exception):  # a missing, damaged or foreign checkpoint is of no use, and no harm
        points = pickle.loads((checkpoint / "run_resume.pickle").read_bytes())[0].saved_run
        quantiles, values = (np.array(points[key])[:, column] for key in "uv")
        fitted = np.polyval(np.polyfit(quantiles, values, 1), [0, 1])
        for low, high in product(*(edge + np.spacing(edge) * np.arange(-40, 41) for edge in fitted)):
            if (low + quantiles * (high - low) == values).all():
                yield float(low), float(high)
