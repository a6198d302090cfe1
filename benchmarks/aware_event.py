"""A real event's stock analysis, against that and the aware one together. Both are whole processes."""

import numpy as np

from benchmarks.real_events import ALIGNED, SEEDS, ours
from benchmarks.timing import Comparison
from phenomcal.errors import PhenomcalError

_COSTS = ("seconds", "seconds_with_aware")


def compare() -> Comparison:
    try:
        runs = {f"seed {seed}": ours("GW150914", ALIGNED, seed) for seed in SEEDS}
    except PhenomcalError as error:
        return Comparison(None, None, "event", {"not_run": str(error)[:200]})
    stock, both = (float(np.mean([run[key] for run in runs.values()])) for key in _COSTS)
    details = {name: {key: run[key] for key in (*_COSTS, "megabytes")} for name, run in runs.items()}
    return Comparison(stock, both, "event", details)
