"""A real event from its strain to the stock posterior, by cogwheel and by us, with three seeds each.

Ours is a whole new process, with its imports and its search. cogwheel runs as `cogwheel_peer`: its time
leaves out imports, and it is given our segment, noise curves and chirp mass.
"""

import subprocess
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.real_events import ALIGNED, COMPARED, FOLDER, SEEDS, event_settings, kept_run, observed, ours
from benchmarks.timing import Comparison
from phenomcal.errors import PhenomcalError
from phenomcal.files.atomic import write_arrays

PYTHON = Path(".venv-cogwheel/bin/python")
EFFECTIVE_SAMPLES = 2000


@cache
def _task(name: str, model: str) -> dict[str, Any]:
    from phenomcal.search.observation import chirp_range

    data, path = observed(settings := event_settings(name, model, 0)), FOLDER / f"{name}_{model}.npz"
    write_arrays(path, frequencies=data.frequencies, strain=data.strain, psd=data.psd)
    task = {"model": model, "data": str(path), "detectors": data.detectors, "time": settings.time}
    task |= {
        "start_time": data.start_time,
        "duration": data.duration,
        "band": data.frequencies[[0, -1]].tolist(),
    }
    task |= {"guess": round(data.trigger.chirp_mass, 2), "mass_ratio": settings.mass_ratio}
    return task | {"chirp_mass": [round(each, 2) for each in chirp_range(data.trigger, settings)]}


def peer(name: str, model: str, seed: int, **options: int) -> dict[str, Any]:
    task = _task(name, model) | {"seed": seed, "effective_samples": EFFECTIVE_SAMPLES} | options
    return kept_run(PYTHON, "cogwheel_peer", task)


def _costs(seed: int, name: str = "GW150914", model: str = ALIGNED) -> dict[str, float]:
    """cogwheel's samples are independent, so all its parameters have the count of its weights."""
    theirs, own = peer(name, model, seed), ours(name, model, seed)
    worst = min(own["effective"][parameter] for parameter in COMPARED[model])
    costs = {"peer": theirs["seconds"] / theirs["effective_samples"], "ours": own["seconds"] / worst}
    return costs | {"peer_seconds": theirs["seconds"], "our_seconds": own["seconds"], "our_effective": worst}


def compare() -> Comparison:
    unit = "effective sample"
    if not PYTHON.exists():
        return Comparison(None, None, unit, {"not_run": f"{PYTHON} is missing; `make bench` installs it"})
    try:
        runs = {f"seed {seed}": _costs(seed) for seed in SEEDS}
    except (PhenomcalError, subprocess.CalledProcessError) as error:
        return Comparison(None, None, unit, {"not_run": str(error)[:200]})
    theirs, own = (float(np.mean([run[side] for run in runs.values()])) for side in ("peer", "ours"))
    return Comparison(theirs, own, unit, runs)
