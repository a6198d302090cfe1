"""A real event from its strain to the stock posterior, by cogwheel and by us, with three seeds each.

Ours is a whole new process, with its imports and its search. cogwheel runs as `cogwheel_peer`: its time
leaves out imports, and it is given our segment, noise curves and chirp mass.
"""

import json
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.real_events import FOLDER, event_settings, in_new_process, observed
from phenomcal.files.atomic import write_arrays, write_json
from phenomcal.files.digests import digest

PYTHON = Path(".venv-cogwheel/bin/python")
EFFECTIVE_SAMPLES = 2000


@cache
def _task(name: str, model: str) -> dict[str, Any]:
    from phenomcal.data.observation import chirp_range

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


def peer(name: str, model: str, seed: int) -> dict[str, Any]:
    """Its runs take hours in all, so each is kept until `FOLDER` is deleted."""
    task = _task(name, model) | {"seed": seed, "effective_samples": EFFECTIVE_SAMPLES}
    if not (record := FOLDER / f"cogwheel_{name}_{digest(task)}.json").exists():
        samples = {"samples": str(record.with_suffix(".npz"))}
        write_json(record, in_new_process(PYTHON, "cogwheel_peer", task | samples) | samples)
    return json.loads(record.read_text())
