"""Whole commands, from the start of the process to the page. Runs are kept until the code changes."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bilby.core.result import read_in_result

from benchmarks.real_events import COMPARED, PRECESSING, SEEDS, event_settings
from benchmarks.resuming import code_digest
from benchmarks.timing import Comparison
from phenomcal.analysis.results import effective_samples
from phenomcal.files.atomic import write_json
from phenomcal.files.digests import digest
from phenomcal.settings.schema import MODELS

FOLDER = Path("results/commands", code_digest())


class Timed(NamedTuple):
    folder: Path
    seconds: float
    """Of the CPU."""
    wall_seconds: float
    megabytes: float

    def effective(self, model: str) -> pd.Series:
        """Each compared parameter's effective samples in one model's posterior."""
        result = read_in_result(self.folder / model / "result.hdf5")
        return effective_samples(
            result, pd.Index(COMPARED[PRECESSING]).intersection(result.posterior.columns)
        )

    def cost(self, models: Sequence[str] = MODELS) -> dict[str, float]:
        """`each` is the time for an effective sample of the worst parameter in the worst of these models."""
        worst = min(self.effective(model).min() for model in models)
        return {
            "each": self.seconds / worst,
            "seconds": self.seconds,
            "effective": worst,
            "megabytes": self.megabytes,
        }


def timed(*arguments: str, cores: int = 1) -> Timed:
    """Run `phenomcal` with these arguments."""
    folder = FOLDER / digest([*arguments, cores])
    if not (record := folder.with_suffix(".json")).exists():
        command = [
            Path(sys.executable).with_name("phenomcal"),
            *arguments,
            f"--cores={cores}",
            f"--out={folder}",
        ]
        started, process = os.times().elapsed, subprocess.Popen(command, stdout=sys.stderr)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
        write_json(
            record, [usage.ru_utime + usage.ru_stime, os.times().elapsed - started, usage.ru_maxrss / 1024]
        )
    return Timed(folder, *json.loads(record.read_text()))


def event(name: str, seed: int, *options: str, cores: int = 1) -> Timed:
    """Run `phenomcal event` with cogwheel's largest spin, and with any published noise curves."""
    settings = event_settings(name, PRECESSING, seed)
    curves = [f"--psd={detector}={curve.psd}" for detector, curve in settings.noise_curves.items()]
    chosen = f"--time={settings.time}", f"--seed={seed}", f"--largest-spin={settings.largest_spin}"
    return timed("event", *settings.files, *curves, *chosen, *options, cores=cores)


def against_default(cost: Callable[[int], dict[str, float]], key: str = "each") -> Comparison:
    """Compare GW150914's default analysis with another, whose `cost` is given for a seed."""
    runs: dict[str, Any] = {
        "default": [event("GW150914", seed).cost() for seed in SEEDS],
        "ours": list(map(cost, SEEDS)),
    }
    default, ours = (float(np.mean([run[key] for run in side])) for side in runs.values())
    return Comparison(default, ours, "effective sample" if key == "each" else "event", runs)
