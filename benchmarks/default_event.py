"""cogwheel's stock analysis against our whole default command, which gives both posteriors and the page.

The ratio is that of the worst event.
"""

import numpy as np

from benchmarks.cogwheel_event import PYTHON, peer
from benchmarks.commands import event
from benchmarks.real_events import EVENTS, PRECESSING, SEEDS
from benchmarks.timing import Comparison


def _compared(name: str) -> Comparison:
    theirs, ours = (
        [peer(name, PRECESSING, seed) for seed in SEEDS],
        [event(name, seed).cost() for seed in SEEDS],
    )
    costs = [run["seconds"] / run["effective_samples"] for run in theirs], [run["each"] for run in ours]
    return Comparison(*map(float, np.mean(costs, axis=1)), "effective sample", {"peer": theirs, "ours": ours})


def compare() -> Comparison:
    if not PYTHON.exists():
        return Comparison(
            None, None, "effective sample", {"not_run": f"{PYTHON} is missing; `make bench` installs it"}
        )
    found = {name: _compared(name) for name in (*EVENTS, "loud")}
    details = {name: {"ratio": each.ratio, **each.details} for name, each in found.items()}
    return min(found.values(), key=lambda each: each.ratio)._replace(details=details)
