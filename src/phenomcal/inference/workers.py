"""Work on rows in batches: on several cores, and remembered on disk so that a killed run goes on."""

import hashlib
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from phenomcal.files.atomic import write_arrays

BATCH = 50

Task = Callable[..., pd.DataFrame]
"""From the shared object, rows, a random generator and any settings, to a row of numbers for each."""

_shared: list[Any] = []


def row_by_row(function: Callable[..., dict[str, float]]) -> Task:
    @wraps(function)
    def task(shared: Any, rows: pd.DataFrame, *others: Any) -> pd.DataFrame:
        return pd.DataFrame([function(shared, row, *others) for row in rows.to_dict("records")])

    return task


def _start(shared: Any, parent: int) -> None:
    """In a worker, which would otherwise outlive a parent that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    _shared.append(shared)
    threadpool_limits(1)
    threading.Thread(target=watch, daemon=True).start()


def _batch(task: Task, rows: pd.DataFrame, name: str, settings: tuple, *shared: Any) -> pd.DataFrame:
    rng, (given,) = np.random.default_rng(int(name, 16)), shared or _shared
    return task(given, rows, rng, *settings)


@dataclass(eq=False)
class Workers:
    """The answers depend on the seed, and not on the number of cores."""

    shared: Any
    seed: int
    pool: Executor | None
    folder: Path | None
    """For answers that belong to this `shared` object alone."""
    bar: tqdm
    cores: int = 1

    def close(self) -> None:
        if self.pool:
            self.pool.shutdown(cancel_futures=True)

    def share(self, shared: Any) -> None:
        """From now on. For `folder` to stay true, a new object has to follow from the answers so far."""
        self.close()
        self.shared = shared
        if self.cores > 1:
            self.pool = ProcessPoolExecutor(self.cores, initializer=_start, initargs=(shared, os.getpid()))

    def _name(self, task: Task, rows: pd.DataFrame, start: int, settings: tuple) -> str:
        content = pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes()
        return hashlib.sha256(
            repr((self.seed, task.__name__, start, settings)).encode() + content
        ).hexdigest()[:24]

    def _remembered(self, name: str) -> pd.DataFrame | None:
        if not (self.folder and (path := self.folder / f"{name}.npz").is_file()):
            return None
        with np.load(path) as file:
            return pd.DataFrame(dict(file))

    def __call__(self, task: Task, rows: pd.DataFrame, *settings: Any) -> pd.DataFrame:
        batches = {
            self._name(task, rows[n : n + BATCH], n, settings): rows[n : n + BATCH]
            for n in range(0, len(rows), BATCH)
        }
        answers = {name: self._remembered(name) for name in batches}
        jobs = [(task, batches[name], name, settings) for name, known in answers.items() if known is None]
        self.bar.total += sum(len(job[1]) for job in jobs)
        done = (
            self.pool.map(_batch, *zip(*jobs, strict=True))
            if self.pool and jobs
            else (_batch(*job, self.shared) for job in jobs)
        )
        for (*_, name, _), answer in zip(jobs, done, strict=True):
            answers[name] = answer
            self.bar.update(len(answer))
            if self.folder:
                write_arrays(self.folder / f"{name}.npz", **answer)
        return pd.concat(list(answers.values())).set_axis(rows.index)


@contextmanager
def workers(shared: Any, seed: int, cores: int, folder: Path | None, title: str) -> Iterator[Workers]:
    bar = tqdm(total=0, desc=title, unit="point", mininterval=3)
    work = Workers(shared, seed, None, folder, bar, cores)
    with bar, closing(work), threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"os\.fork")  # JAX's threads: no worker calls it
        work.share(shared)
        yield work
