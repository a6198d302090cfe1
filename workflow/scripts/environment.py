import os
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path

from job import job

from phenomcal.errors import PhenomcalError
from phenomcal.files.atomic import write_text

IMPORTS = {
    "gpu": "phenomcal.training.sampler",
    "parallel-bilby": "parallel_bilby.analysis, phenomcal.inference.engines.parallel_bilby",
}


def call(command, failure):
    writing_bytecode = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, env=writing_bytecode, capture_output=True, text=True)
    if done.returncode:
        raise PhenomcalError(f"{done.stdout}{done.stderr}\n{failure}")


with job(snakemake.log):
    lock, folder = Path(snakemake.input.lock), Path(snakemake.output.marker).absolute().parent
    python, has_uv = folder / "bin" / "python", find_spec("uv") is not None
    print(f"Installing {lock} into {folder}")
    venv.create(folder, clear=True, symlinks=True, with_pip=not has_uv)
    uv = [sys.executable, "-m", "uv", "pip", "install", "--python", python]
    installer = uv if has_uv else [python, "-m", "pip", "install", "--no-compile"]
    call(
        [*installer, "--quiet", "--no-deps", *lock.read_text().split()],
        f"{lock} did not install. This step needs the internet.",
    )

    # A link, so that jobs run the very code that Snakemake does, from a checkout or from a wheel.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    (packages / "phenomcal").symlink_to(snakemake.params.package)

    # Finds a fault before any wait in a queue, and leaves the bytecode that each MPI rank would compile.
    call([python, "-c", f"import {IMPORTS[snakemake.wildcards.name]}"], f"{folder} does not work.")
    write_text(snakemake.output.marker, lock.read_text())
