"""From a lock to a virtual environment that is known to work."""

import os
import re
import subprocess
import sys
import sysconfig
import venv
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from phenomcal.environments.tools import C_COMPILER, CXX_COMPILER, GSL, HEADERS, SWIG, Tool, advice
from phenomcal.errors import PhenomcalError
from phenomcal.files.atomic import write_text
from phenomcal.reference.seobnrv5 import Worker
from phenomcal.waveform.binary import Binary

# In the words of uv and of pip.
_NETWORK = "error sending request|failed to fetch|dns error|NewConnectionError|ProxyError|SSLError|timed out"
_COMPILING = "build backend returned an error|failed building wheel|subprocess-exited-with-error"


def _call(command: list[str | Path], explain: Callable[[str], str], **variables: str) -> None:
    writing_bytecode = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(command, env=writing_bytecode | variables, capture_output=True, text=True)
    if done.returncode:
        output = done.stdout + done.stderr
        raise PhenomcalError(f"{output}\n{explain(output)}")


def _imports(modules: str, folder: Path) -> None:
    _call([folder / "bin" / "python", "-c", f"import {modules}"], lambda _: f"{folder} does not work.")


def _makes_a_waveform(folder: Path) -> None:
    Worker(folder).mode(Binary(2.0, 0.3, -0.3), 0.004, 1.0)


class Environment(NamedTuple):
    check: Callable[[Path], None]
    """Tries the environment, to find a fault before any job queues, and to compile its code just once."""
    tools: tuple[Tool, ...] = ()
    """The system's programs that building the environment needs."""


ENVIRONMENTS = {
    "gpu": Environment(partial(_imports, "phenomcal.paper.training.sampler")),
    "parallel-bilby": Environment(
        partial(_imports, "parallel_bilby.analysis, phenomcal.paper.injections.checkpoints")
    ),
    "pyseobnr": Environment(_makes_a_waveform, (C_COMPILER, CXX_COMPILER, HEADERS, GSL, SWIG)),
}


def cause(output: str) -> str:
    """Why an installer that printed `output` failed."""
    if re.search("no space left|disk quota exceeded", output, re.IGNORECASE):
        return "The disk is full."
    if re.search(_NETWORK, output, re.IGNORECASE):
        return "The package index could not be reached. This step needs the internet."
    if re.search(_COMPILING, output, re.IGNORECASE):
        tools = advice((C_COMPILER, CXX_COMPILER, HEADERS)) or "The compiler's messages are above."
        return f"A package did not compile. {tools}"
    return "The installer's messages are above."


def _install(lock: Path, folder: Path, build_constraints: Path | None) -> None:
    python, has_uv = folder / "bin" / "python", find_spec("uv") is not None
    venv.create(folder, clear=True, symlinks=True, with_pip=not has_uv)
    uv: list[str | Path] = [sys.executable, "-m", "uv", "pip", "install", "--python", python]
    installer = uv if has_uv else [python, "-m", "pip", "install", "--no-compile"]
    variables = {}
    if build_constraints:
        # Older pips pass only PIP_CONSTRAINT on to a build. A URI, because all three are split at spaces.
        names = ("UV_BUILD_CONSTRAINT", "PIP_BUILD_CONSTRAINT", "PIP_CONSTRAINT")
        variables = dict.fromkeys(names, build_constraints.absolute().as_uri())
    _call(
        [*installer, "--quiet", "--no-deps", *lock.read_text().split()],
        lambda output: f"{lock} did not install. {cause(output)}",
        **variables,
    )


def build(name: str, lock: Path, marker: Path, package: Path, build_constraints: Path | None = None) -> None:
    """Make the environment in `marker`'s folder, with a link to `package`, and write `marker` last."""
    environment, folder = ENVIRONMENTS[name], marker.absolute().parent
    if missing := advice(environment.tools):
        raise PhenomcalError(f"{name} has to be compiled. {missing}")
    print(f"Installing {lock} into {folder}" + (", which compiles for minutes" if environment.tools else ""))
    _install(lock, folder, build_constraints)

    # A link, so that jobs run the very code that Snakemake does, from a checkout or from a wheel.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    (packages / "phenomcal").symlink_to(package)

    environment.check(folder)
    write_text(marker, lock.read_text())
