"""Outputs that appear whole or not at all."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from phenomcal.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]

_FORMULA = tuple("=+-@\t\r")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.stem}.{os.getpid()}.partial{target.suffix}")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def nearest_existing(path: Path) -> Path:
    return next(folder for folder in (path, *path.parents) if folder.exists())


def unwritable(folder: PathLike, reason: str | None) -> InputError:
    return InputError(f"{folder}: cannot be written as a folder: {reason}.")


def check_writable(folder: PathLike) -> None:
    """Refuse a folder that cannot be written, before the long work whose output goes there."""
    if not ((home := nearest_existing(Path(folder).absolute())).is_dir() and os.access(home, os.W_OK)):
        raise unwritable(folder, f"{home} is a file, or is read-only")


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield an empty folder. If the block succeeds, its files go to `path`, beside any others there."""
    target = Path(path).absolute()
    try:
        (partial := nearest_existing(target) / f".phenomcal.{os.getpid()}.partial").mkdir()
    except OSError as error:
        raise unwritable(path, error.strerror) from None
    try:
        yield partial
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            partial.replace(target)
            return
        for file in [file for file in partial.rglob("*") if file.is_file()]:
            (moved := target / file.relative_to(partial)).parent.mkdir(exist_ok=True)
            file.replace(moved)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1, allow_nan=False, default=lambda x: x.tolist()) + "\n")


def write_table(path: PathLike, table: "pd.DataFrame") -> None:
    """Write a CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def inert(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA) else cell

    text = table.select_dtypes(exclude=["number", "bool"])
    write_text(path, table.assign(**{name: text[name].map(inert).array for name in text}).to_csv(index=False))


def read_written(path: PathLike, *text: str) -> "pd.DataFrame":
    """Read a CSV that `write_table` wrote. The columns named in `text` stay text, even 007, NA or none."""
    import pandas as pd

    words = pd.read_csv(path, usecols=text.__contains__, dtype=str, keep_default_na=False)
    return pd.read_csv(path).assign(**{name: words[name] for name in words})


def write_arrays(path: PathLike, **arrays: ArrayLike) -> None:
    with atomic(path) as partial, partial.open("wb") as stream:
        np.savez(stream, allow_pickle=False, **arrays)
