"""GW150914 from strain to 2000 effective samples, by cogwheel and by us. cogwheel runs as `cogwheel_peer`.

Ours is a whole new process, with its imports and its search. cogwheel's leaves out imports, and it is
given our segment, noise curves and chirp mass.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.timing import Comparison
from phenomcal.errors import PhenomcalError
from phenomcal.files.atomic import write_arrays
from phenomcal.files.caches import keep_compiled
from phenomcal.files.text import expanded
from phenomcal.settings.events import Event

PYTHON = Path(".venv-cogwheel/bin/python")
SEGMENT = "results/cogwheel_segment.npz"
TIME, EFFECTIVE_SAMPLES = 1126259462.44, 2000
COMPARED = ["chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"]


def _files() -> list[str]:
    from phenomcal.data.open_data import fetch_event

    local = sorted(Path(os.environ.get("PHENOMCAL_TEST_DATA", "."), "strain").glob("*-1126259446-32.hdf5"))
    return list(map(str, local)) or fetch_event("GW150914", expanded(Event().cache))[1]


def _ours(files: list[str]) -> dict[str, Any]:
    keep_compiled(".snakemake")
    from phenomcal.analyses.event.posterior import analyse
    from phenomcal.data.observation import observe
    from phenomcal.data.strain import read_strains
    from phenomcal.waveform.models import PHENOMXAS

    settings = Event(fast={"particles": 1000, "samples": 3000})
    data = observe(read_strains(files, TIME), TIME, PHENOMXAS, settings)
    result = analyse(data, None)
    sampled = result.priors["chirp_mass"]
    write_arrays(SEGMENT, frequencies=data.frequencies, strain=data.strain, psd=data.psd)
    return {
        "seconds": time.process_time(),
        "effective_samples": result.meta_data["phenomcal"]["effective_samples"],
        "quantiles": result.posterior[COMPARED].quantile([0.05, 0.5, 0.95]).to_dict("list"),
        "task": {"data": SEGMENT, "time": TIME, "start_time": data.start_time, "duration": data.duration}
        | {
            "guess": data.trigger.chirp_mass,
            "chirp_mass": (sampled.minimum, sampled.maximum),
            "mass_ratio": settings.mass_ratio,
        }
        | {"detectors": data.detectors, "effective_samples": EFFECTIVE_SAMPLES},
    }


def _answer(python: str | Path, module: str, task: Any) -> dict[str, Any]:
    output = subprocess.check_output([python, "-m", f"benchmarks.{module}", json.dumps(task)], text=True)
    return json.loads(output.splitlines()[-1])


def compare() -> Comparison:
    if not PYTHON.exists():
        return Comparison(None, None, "event", {"not_run": f"{PYTHON} is missing; `make bench` installs it"})
    try:
        files = _files()
        _, ours = (_answer(sys.executable, "cogwheel_event", files) for _ in range(2))  # the first compiles
        peer = _answer(PYTHON, "cogwheel_peer", ours.pop("task"))
    except (PhenomcalError, subprocess.CalledProcessError) as error:
        return Comparison(None, None, "event", {"not_run": str(error)[:200]})
    if ours["effective_samples"] < EFFECTIVE_SAMPLES:
        raise RuntimeError(f"We reached only {ours['effective_samples']:.0f} effective samples.")
    return Comparison(peer["seconds"], ours["seconds"], "event", {"peer": peer, "ours": ours})


if __name__ == "__main__":
    print(json.dumps(_ours(json.loads(sys.argv.pop()))))
