"""Apply a function to a table's rows on several cores, saving each batch so that a killed run can resume.

The workers are forked. joblib's would each import JAX, LAL and bilby again, and outlive a killed parent.
"""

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
"""`task(shared, rows, rng, *settings)` returns a row of numbers for each of `rows`."""

_shared: list[Any] = []
"""In a worker process, this holds the object that every task needs."""


def row_by_row(function: Callable[..., dict[str, float]]) -> Task:
    """Make a `Task` of a function that takes one row, as a dictionary."""

    @wraps(function)
    def task(shared: Any, rows: pd.DataFrame, *others: Any) -> pd.DataFrame:
        return pd.DataFrame([function(shared, row, *others) for row in rows.to_dict("records")])

    return task


def _start_worker(shared: Any, parent: int) -> None:
    def exit_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    _shared.append(shared)
    threadpool_limits(1)
    threading.Thread(target=exit_with_parent, daemon=True).start()


def _run_batch(task: Task, rows: pd.DataFrame, key: str, settings: tuple, *shared: Any) -> pd.DataFrame:
    """The task's results. The batch's key seeds its random numbers, and a worker uses its own `_shared`."""
    rng, (given,) = np.random.default_rng(int(key, 16)), shared or _shared
    return task(given, rows, rng, *settings)


@dataclass(eq=False)
class Workers:
    """`work(task, rows, *settings)` gives a task's results. They depend on the seed, and not on the cores."""

    shared: Any
    """Every task's first argument, such as a likelihood."""
    seed: int
    pool: Executor | None
    folder: Path | None
    """Where finished batches are saved. Their keys do not cover `shared`, so each problem needs its own."""
    bar: tqdm
    cores: int = 1
    batch: int = BATCH
    """The rows in a batch, unless there are so few that larger batches would leave cores idle."""

    def close(self) -> None:
        if self.pool:
            self.pool.shutdown(cancel_futures=True)

    def share(self, shared: Any) -> None:
        """Replace the shared object. With a `folder`, the results so far must determine the new one."""
        self.close()
        self.shared = shared
        if self.cores > 1:
            self.pool = ProcessPoolExecutor(
                self.cores, initializer=_start_worker, initargs=(shared, os.getpid())
            )

    def _key(self, task: Task, rows: pd.DataFrame, start: int, settings: tuple) -> str:
        content = pd.util.hash_pandas_object(rows, index=False).to_numpy().tobytes()
        return hashlib.sha256(
            repr((self.seed, task.__name__, start, settings)).encode() + content
        ).hexdigest()[:24]

    def _saved(self, key: str) -> pd.DataFrame | None:
        if not (self.folder and (path := self.folder / f"{key}.npz").is_file()):
            return None
        with np.load(path) as file:
            return pd.DataFrame(dict(file))

    def __call__(self, task: Task, rows: pd.DataFrame, *settings: Any) -> pd.DataFrame:
        size = self.batch if len(rows) >= 4 * self.batch else BATCH
        batches = {
            self._key(task, rows[n : n + size], n, settings): rows[n : n + size]
            for n in range(0, len(rows), size)
        }
        results = {key: self._saved(key) for key in batches}
        missing = [key for key, saved in results.items() if saved is None]
        if self.bar.total:  # what an earlier run did is no part of this one's speed
            self.bar.total -= len(rows) - sum(len(batches[key]) for key in missing)
        jobs = [(task, batches[key], key, settings) for key in missing]
        done = (
            self.pool.map(_run_batch, *zip(*jobs, strict=True))
            if self.pool and jobs
            else (_run_batch(*job, self.shared) for job in jobs)
        )
        for key, result in zip(missing, done, strict=True):
            results[key] = result
            self.bar.update(len(result))
            if self.folder:
                write_arrays(self.folder / f"{key}.npz", **result)
        return pd.concat(list(results.values())).set_axis(rows.index)


@contextmanager
def workers(
    shared: Any, seed: int, cores: int, folder: Path | None, title: str | None, total: int | None = None
) -> Iterator[Workers]:
    """Start `Workers` under a progress bar with this `title`, if any, and stop them at the end of the block.

    The bar shows a share only if the `total` of rows is known. Otherwise it counts them.
    """
    bar = tqdm(total=total, desc=title, unit="point", mininterval=3, disable=title is None)
    work = Workers(shared, seed, None, folder, bar, cores)
    with bar, closing(work), threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"os\.fork")  # JAX's threads: no worker calls it
        work.share(shared)
        yield work
