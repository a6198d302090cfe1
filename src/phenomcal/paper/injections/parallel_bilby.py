"""parallel-bilby's two commands, launched from its own environment.

They run inside the checkpoint folder, so that no path or name of the user's is ever parsed by bilby_pipe.
"""

import json
import os
import subprocess
from pathlib import Path
from typing import Any

import bilby
from bilby.core.prior import PriorDict

from phenomcal.errors import PhenomcalError
from phenomcal.files.atomic import write_text
from phenomcal.inference.samplers.dynesty import nested_run
from phenomcal.inference.samples import Run
from phenomcal.settings.engines import Inference, ParallelBilby

ENVIRONMENT = Path(".venv-parallel-bilby")

# The likelihood reads its data from the folder. parallel-bilby's own data, which go to a worker
# with every task, are a token second of silence.
_INI = """\
label = run
outdir = out
likelihood-type = {likelihood}
extra-likelihood-kwargs = {{{arguments}}}
prior-file = sampled.prior
default-prior = PriorDict
detectors = [H1]
zero-noise = True
trigger-time = 0
duration = 1
post-trigger-duration = 0.5
sampling-frequency = 128
waveform-approximant = IMRPhenomD
"""
_MARGINALISED = {"luminosity_distance": 100.0, "geocent_time": 0.0, "phase": 0.0}
"""As in bilby, a marginalised parameter stands in the priors as a constant that nothing depends on."""

_VARIABLES = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "PJRT_NPROC": "1",  # JAX's threads
    "PYTHONUNBUFFERED": "1",
    "BILBY_ALLOW_PARAMETERS_AS_STATE": "TRUE",  # parallel-bilby passes them in no other way
}


def installed(environment: Path) -> str:
    """The versions in parallel-bilby's environment."""
    if not (marker := environment / "installed").is_file():
        raise PhenomcalError(f"parallel-bilby's environment is missing. Build it with `snakemake {marker}`.")
    return marker.read_text()


def launcher(settings: ParallelBilby, programs: Path) -> list[str]:
    total = str(settings.nodes * settings.ranks)
    if settings.launcher == "srun":
        layout = [f"--nodes={settings.nodes}", f"--ntasks={total}", f"--ntasks-per-node={settings.ranks}"]
        # After a good run the first rank can leave without finalising MPI, and the rest wait for it for ever.
        ending = ["--kill-on-bad-exit", "--wait=10"]
        return ["srun", "--mpi=pmi2", *ending, "--cpus-per-task=1", *layout]
    return [str(programs / "mpiexec"), "-launcher", "fork", "-hosts", "localhost", "-n", total]


def _call(command: list[str], folder: Path) -> int:
    """Run a command and return its status. The job's log gets its output, and one progress line in 200."""
    try:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=_VARIABLES | dict(os.environ),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
    except FileNotFoundError:
        raise PhenomcalError(
            f"There is no {command[0]} here. Check inference.parallel_bilby.launcher."
        ) from None
    with process:
        try:
            for number, line in enumerate(process.stdout or ()):
                if line.strip() and (not line.startswith("\033[K") or number % 200 == 0):
                    print(line.removeprefix("\033[K"), end="")
            return process.wait()
        finally:
            process.terminate()


def run(
    likelihood: type,
    arguments: dict[str, Any],
    priors: PriorDict,
    settings: Inference,
    seed: int,
    own: Path,
    environment: Path,
) -> Run:
    """Sample in the checkpoint folder `own`. Each worker makes its own `likelihood(**arguments)`."""
    chosen, mpi, programs = settings.dynesty, settings.parallel_bilby, environment.absolute() / "bin"
    path = f"{likelihood.__module__}.{likelihood.__name__}"
    listed = (f"{k}: {v}" for k, v in arguments.items())
    write_text(own / "run.ini", _INI.format(likelihood=path, arguments=", ".join(listed)))
    PriorDict({**priors, **_MARGINALISED}).to_file(str(own), "sampled")
    if status := _call([str(programs / "parallel_bilby_generation"), "run.ini"], own):
        raise PhenomcalError(
            f"parallel_bilby_generation failed with status {status}; its messages are above."
        )

    options = {
        "nlive": chosen.nlive,
        "naccept": chosen.naccept,
        "maxmcmc": chosen.maxmcmc,
        "dlogz": chosen.dlogz,
        "check-point-deltaT": chosen.checkpoint_seconds,
        "min-eff": 100,  # walk from the start: each uniform draw would be a message of its own
        "sampling-seed": seed,
        "result-format": "json",
    }
    analysis = [str(programs / "parallel_bilby_analysis"), "out/data/run_data_dump.pickle", "--no-plot"]
    file = own / "out" / "run_result.json"
    file.unlink(missing_ok=True)
    status = _call([*launcher(mpi, programs), *analysis, *(f"--{k}={v}" for k, v in options.items())], own)

    # The status says nothing: it can be 9 after a good run, and 0 after a worker has crashed.
    try:
        result = json.loads(file.read_text(), object_hook=bilby.core.utils.decode_bilby_json)
    except (FileNotFoundError, json.JSONDecodeError):
        raise PhenomcalError(
            f"parallel_bilby_analysis ended with status {status} and no result; its messages are above. "
            f"Run the same command again to resume from {own}."
        ) from None
    return nested_run(
        priors, result["nested_samples"], result["log_evidence"], result["num_likelihood_evaluations"], seed
    )
