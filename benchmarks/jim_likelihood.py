"""Jim's heterodyned likelihood against ours. Jim runs in its own environment, as `jim_peer`."""

import json
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import workload
from benchmarks.relative_binning import full_resolution
from benchmarks.timing import Comparison, fastest
from phenomcal.inference.driver import TOLERANCE
from phenomcal.inference.problem import Problem
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.waveform.base import REFERENCE_FREQUENCY
from phenomcal.waveform.binary import Binary

PYTHON = Path(".venv-jim/bin/python")


def _in_jim_names(samples: pd.DataFrame, trigger_time: float) -> dict[str, list[float]]:
    names = {"chirp_mass": "M_c", "chi_1": "s1_z", "chi_2": "s2_z", "luminosity_distance": "d_L"}
    names |= {"phase": "phase_c", "theta_jn": "iota", "ra": "ra", "dec": "dec", "psi": "psi"}
    renamed = samples[list(names)].rename(columns=names)
    eta = Binary(samples["mass_ratio"], 0, 0).eta
    return renamed.assign(eta=eta, t_c=samples["geocent_time"] - trigger_time).to_dict("list")


def _write_task(path: Path, problem: Problem, samples: pd.DataFrame) -> None:
    data, checked = problem.data, workload.checked(samples)
    trigger_time = data.settings.geocent_time
    task = {
        "detectors": data.settings.detectors,
        "start_time": data.start_time,
        "trigger_time": trigger_time,
        "reference_frequency": REFERENCE_FREQUENCY,
        "tolerance": TOLERANCE,
        "samples": _in_jim_names(samples, trigger_time),
        "checked": _in_jim_names(checked, trigger_time),
        "fiducials": _in_jim_names(workload.fiducials(samples), trigger_time),
    }
    bilby_values = full_resolution(problem, checked.to_dict("records"))
    arrays = {"frequencies": data.frequencies, "strain": data.strain, "psd": data.psd, "bilby": bilby_values}
    np.savez(path, task=json.dumps(task), **arrays)


def compare() -> Comparison:
    if not PYTHON.exists():
        return Comparison(None, None, "point", {"not_run": f"{PYTHON} is missing; `make bench` installs it"})
    problem, samples = injection_problem(workload.injection(), None), workload.posterior()
    ours, details = workload.our_side(problem, samples)
    with TemporaryDirectory() as folder:
        task = Path(folder, "task.npz")
        _write_task(task, problem, samples)
        command = [PYTHON, "-m", "benchmarks.jim_peer", task]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as jim:

            def answer() -> Any:
                return json.loads(jim.stdout.readline())

            def peer() -> float:
                jim.stdin.write(b"\n")
                return answer()

            try:
                details |= answer()
                return Comparison(*fastest(peer, ours), "point", details)
            except (json.JSONDecodeError, BrokenPipeError):
                return Comparison(None, None, "point", {"not_run": "Jim stopped with the error shown above"})
