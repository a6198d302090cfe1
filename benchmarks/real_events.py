"""The real events that the benchmarks analyse, each in a new process: `python -m benchmarks.real_events`."""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

from phenomcal.files.text import expanded
from phenomcal.settings.events import Event

EVENTS = {
    "GW150914": (1126259462.44, "*-1126259446-32.hdf5"),
    "GW190412": (1239082262.18, "*_GW190412-*.hdf5"),
}
"""Each one's time, and its files among the tests' data."""
SEEDS = (1, 2, 3)
FOLDER = Path("results/real_events")


def event_settings(name: str, model: str, seed: int) -> Event:
    """With local files and noise curves if there are any, or else with a download."""
    from phenomcal.data.open_data import fetch_event

    (merger, pattern), local = EVENTS[name], Path(os.environ.get("PHENOMCAL_TEST_DATA", "."), "strain")
    files = list(map(str, sorted(local.glob(pattern)))) or fetch_event(name, expanded(Event().cache))[1]
    curves = {file.name.split("_")[1]: {"psd": str(file)} for file in local.glob(f"{name}_*_psd.txt")}
    chosen = {"largest_spin": 0.999, "fast": {"particles": 1000, "samples": 4000}}
    return Event(time=merger, files=files, noise_curves=curves, calibration=model, seed=seed, **chosen)


def observed(settings: Event) -> Any:
    from phenomcal.data.observation import observe
    from phenomcal.data.strain import read_strains
    from phenomcal.waveform.models import PHENOMXAS

    strains, all_modes = (
        read_strains(settings.files, settings.time),
        "XPHM" in Path(settings.calibration).name,
    )
    return observe(strains, settings.time, PHENOMXAS, settings, all_modes)


def in_new_process(python: str | Path, module: str, task: Any) -> dict[str, Any]:
    output = subprocess.check_output([python, "-m", f"benchmarks.{module}", json.dumps(task)], text=True)
    return json.loads(output.splitlines()[-1])
