"""SEOBNRv5HM and SEOBNRv5PHM (arXiv:2303.18039 and 2303.18046), from pyseobnr in a process of its own.

pyseobnr is GPL and has to be compiled, so phenomcal neither imports it nor depends on it.
"""

import json
import os
import signal
import subprocess
from contextlib import suppress
from multiprocessing.util import Finalize
from pathlib import Path
from typing import Any

import numpy as np

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.reference.generators import Generators
from phenomcal.waveform.binary import Binary, Tilted
from phenomcal.waveform.harmonics import ALL_HARMONICS

MARKER = ".venv-pyseobnr/installed"
_PROGRAM = Path(__file__).with_name("seobnrv5_worker.py")
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}


def _kill(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(BrokenPipeError), process:  # closes its pipes, and waits
        pass


class Worker:
    """Asks pyseobnr's process for waveforms. The process starts on first use, and after a crash or a fork."""

    def __init__(self, environment: Path) -> None:
        self.environment = environment.absolute()
        self._owner: int | None = None

    def _start(self) -> None:
        # -I keeps the caller's PYTHONPATH, and the program's neighbours, out of pyseobnr's imports.
        self._process = subprocess.Popen(
            [self.environment / "bin" / "python", "-I", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
        )
        # Unlike atexit, this runs when a pool's child exits too, and never in a fork of the owner.
        self._finalize = Finalize(self, _kill, (self._process,), exitpriority=0)
        self._owner = os.getpid()

    def _stop(self) -> None:
        self._finalize()
        self._owner = None

    def _ask(self, request: list) -> np.ndarray | dict[str, str]:
        """Return the waveform that the process sends back, or its reason for sending none."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        requests.write(f"{json.dumps(request)}\n".encode())
        requests.flush()
        if not (line := replies.readline()):
            raise EOFError
        if "bytes" not in (header := json.loads(line)):
            return header
        if len(samples := replies.read(header["bytes"])) < header["bytes"]:
            raise EOFError
        return np.frombuffer(samples, np.complex128).copy()

    def mode(self, binary: Binary, start: float, step: float) -> np.ndarray:
        """A `ModeGenerator`."""
        return self._waveform(["mode", *map(float, (*binary, start, step))], binary, start)

    def strain(self, binary: Tilted, *seen: float) -> np.ndarray:
        """A `StrainGenerator`."""
        return self._waveform(["strain", binary.q, binary.spins.tolist(), *map(float, seen)], binary, seen[2])

    def modes(self, binary: Tilted, *sampling: float) -> np.ndarray:
        """A `ModesGenerator`, with the asymmetry between ±m (arXiv:2506.19911)."""
        request = ["modes", binary.q, binary.spins.tolist(), *map(float, sampling)]
        return self._waveform(request, binary, sampling[0]).reshape(len(ALL_HARMONICS), -1)

    def polarizations(self, parameters: dict[str, Any]) -> np.ndarray:
        """Return h̃+ and h̃× for pyseobnr's own `parameters`. As in LAL, a refusal is a RuntimeError."""
        if isinstance(reply := self._reply(["polarizations", parameters]), str):
            raise RuntimeError(reply)
        return reply.reshape(2, -1)

    def _waveform(self, request: list, binary: Binary, start: float) -> np.ndarray:
        if isinstance(reply := self._reply(request), str):
            raise InputError(
                f"SEOBNRv5{'P' * binary.is_tilted}HM failed at {binary}, from Mf = {start:.3g}: "
                f"{reply.rstrip('.')}. Move this binary slightly or leave it out."
            )
        return reply

    def _reply(self, request: list) -> np.ndarray | str:
        """Return the waveform, or the reason why pyseobnr refuses it."""
        if self._owner != os.getpid():
            self._start()
        try:
            reply = self._ask(request)
        except (EOFError, BrokenPipeError):
            self._stop()
            late = self._process.returncode == -signal.SIGALRM
            reply = {"refused": "it did not finish" if late else "it crashed"}
        except BaseException:  # after an interrupt, the unread reply would pass for the next binary's
            self._stop()
            raise
        if isinstance(reply, np.ndarray):
            return reply
        if "broken" in reply:
            raise PhenomcalError(
                f"pyseobnr does not load in {self.environment}: {reply['broken']}. "
                f"Build it again with `snakemake {MARKER} --cores 1 --force`."
            )
        return reply["refused"]


def load_seobnrv5(marker: str | None) -> Generators:
    """Load the model from the environment whose `installed` file is `marker`, by default the workflow's."""
    path = Path(marker or MARKER)
    if not (path.is_file() and (path.parent / "bin" / "python").is_file()):
        raise PhenomcalError(
            f"SEOBNRv5HM needs pyseobnr's environment, which is not in {path.parent}. "
            f"Build it with `snakemake {MARKER} --cores 1 --force`."
        )
    worker = Worker(path.parent)
    return Generators(worker.mode, worker.strain, worker.modes)
