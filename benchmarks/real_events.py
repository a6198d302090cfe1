"""The real events that the benchmarks analyse, each in a new process that this module runs.

Every run is kept in `FOLDER`, ours until the package's code changes.
"""

import json
import logging
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.resuming import code_digest
from phenomcal.files.atomic import write_arrays, write_json
from phenomcal.files.caches import keep_compiled
from phenomcal.files.digests import digest
from phenomcal.settings.events import Event

EVENTS = {
    "GW150914": (1126259462.44, "*-1126259446-32.hdf5"),
    "GW190412": (1239082262.18, "*_GW190412-*.hdf5"),
}
"""Each one's time, and its files among the tests' data."""
SEEDS = (1, 2, 3)
FOLDER = Path("results/real_events")
ALIGNED, PRECESSING = "IMRPhenomXAS", "IMRPhenomXPHM"
_COMMON = ["chirp_mass", "mass_ratio", "mass_1", "mass_2", "chi_eff", "luminosity_distance"]
COMPARED = {ALIGNED: _COMMON, PRECESSING: [*_COMMON, "chi_p", "iota"]}


def event_settings(name: str, model: str, seed: int) -> Event:
    """With local files and noise curves if there are any, or else with a download."""
    from benchmarks.simulated_events import SIGNALS, simulated
    from phenomcal.inputs.open_data import fetched

    chosen = {"calibration": model, "seed": seed, "largest_spin": 0.999}
    if name in SIGNALS:
        return Event(**dict(simulated(name)) | chosen)
    (merger, pattern), local = EVENTS[name], Path(os.environ.get("PHENOMCAL_TEST_DATA", "."), "strain")
    files = list(map(str, sorted(local.glob(pattern)))) or fetched(name, Event())[0].files
    curves = {file.name.split("_")[1]: {"psd": str(file)} for file in local.glob(f"{name}_*_psd.txt")}
    return Event(time=merger, files=files, noise_curves=curves, **chosen)


def observed(settings: Event) -> Any:
    from phenomcal import Calibration
    from phenomcal.inputs.strain import read_strains
    from phenomcal.search.observation import observe

    strains, calibration = read_strains(settings.files, settings.time), Calibration.load(settings.calibration)
    return observe(strains, settings.time, calibration.base, settings, calibration.all_modes)


def in_new_process(python: str | Path, module: str, task: Any) -> dict[str, Any]:
    output = subprocess.check_output([python, "-m", f"benchmarks.{module}", json.dumps(task)], text=True)
    return json.loads(output.splitlines()[-1])


def kept_run(python: str | Path, module: str, task: dict[str, Any]) -> dict[str, Any]:
    """What `module` answers, and the file of its `samples`."""
    if not (record := FOLDER / f"{module}_{digest(task)}.json").exists():
        samples = {"samples": str(record.with_suffix(".npz"))}
        write_json(record, in_new_process(python, module, task | samples) | samples)
    return json.loads(record.read_text())


def ours(name: str, model: str, seed: int) -> dict[str, Any]:
    """Seed 0 is for compiling."""
    task = {"name": name, "model": model, "seed": seed, "code": code_digest()}
    if seed:
        ours(name, model, 0)
    return kept_run(sys.executable, "real_events", task)


def _analyse(task: dict[str, Any]) -> dict[str, Any]:
    keep_compiled(".snakemake")
    logging.disable(logging.INFO)
    from phenomcal import Calibration
    from phenomcal.analysis.event.posterior import Analysis

    settings = event_settings(task["name"], task["model"], task["seed"])
    analysis = Analysis(observed(settings))
    stock, seconds = analysis.result(None), time.process_time()
    aware = analysis.result(Calibration.load(settings.calibration)).meta_data["phenomcal"]
    write_arrays(task["samples"], **stock.posterior.select_dtypes(float))
    return {
        "seconds": seconds,
        "seconds_with_aware": time.process_time(),
        "effective": stock.meta_data["phenomcal"]["effective"],
        "evaluations": stock.num_likelihood_evaluations,
        "aware": {key: aware.get(key) for key in ("method", "efficiency", "log_bayes_factor", "shifts")},
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


if __name__ == "__main__":
    print(json.dumps(_analyse(json.loads(sys.argv.pop()))))
