"""GW150914's default analysis against `phenomcal reweight` of a large release file of it.

The file is a stand-in. It is the tests' mock with GWTC-4's settings: SpinTaylor precession, and splines for
the detectors' calibration. Our engine samples its posterior, and the samples repeat to a real file's number.
"""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from benchmarks.commands import against_default, timed
from benchmarks.real_events import PRECESSING, event_settings
from benchmarks.timing import Comparison
from phenomcal import Calibration
from phenomcal.analysis.finished.folder import original_of
from phenomcal.analysis.finished.proof import Proof, flagged, log_likelihood_ratios
from phenomcal.files.atomic import atomic
from phenomcal.inference.exact import ExactProblem, normals_integrated_out
from phenomcal.inference.problem import ONE_CORE
from phenomcal.inference.proposal import Proposal
from phenomcal.inference.sampling import sample
from phenomcal.inputs.finished.reading import read_run
from phenomcal.settings.events import Reweighting

MOCK = Path(os.environ.get("PHENOMCAL_TEST_DATA", "."), "runs/like_GWTC-4.h5")
RELEASE = Path("results/large_release.h5")
ROWS = 150_000


def _write_release(files: tuple[str, ...]) -> None:
    original = original_of(run := read_run(MOCK, None), Reweighting(result=str(MOCK), files=files))
    parameters, stock = original.parameters, original.likelihood
    aware = normals_integrated_out(stock, Calibration.load(PRECESSING))
    proposal = Proposal(ExactProblem(parameters, stock, aware, (), 1), 6000)
    problem = proposal.problem(None)
    found = sample(replace(problem, widening=1e9))
    rows = proposal.as_the_runs(found.samples, found.problem, ONE_CORE, None)
    rows = rows.resampled(len(rows.rows), rng := np.random.default_rng(1)).rows
    table = parameters.completed(rows, stock)
    inputs, proof = parameters.inputs(rows).to_dict("records"), Proof.of(parameters, flagged(run.recorded))
    table["log_likelihood"] = log_likelihood_ratios(proof.marginalising(stock), inputs, proof.marginalised)
    with atomic(RELEASE) as partial, h5py.File(shutil.copyfile(MOCK, partial), "a") as file:
        (label,) = (group for name, group in file.items() if name.endswith("SpinTaylor"))
        names = [name for name in label.pop("posterior_samples").dtype.names if name in table]
        label["posterior_samples"] = (
            table[names].iloc[rng.integers(len(table), size=ROWS)].to_records(index=False)
        )


def compare() -> Comparison:
    if not MOCK.exists():
        return Comparison(None, None, "effective sample", {"not_run": f"{MOCK} is missing"})
    files = event_settings("GW150914", PRECESSING, 1).files
    if not RELEASE.exists():
        _write_release(files)
    return against_default(lambda seed: timed("reweight", str(RELEASE), *files, f"--seed={seed}").cost())
