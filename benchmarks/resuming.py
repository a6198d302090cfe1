"""Long studies keep what they have done until the code changes, so that a killed one goes on."""

import random
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

import pandas as pd

from phenomcal.files.atomic import read_written, write_table
from phenomcal.files.digests import content_digest, digest
from phenomcal.settings import shipped


@cache
def code_digest() -> str:
    """It changes with the package, its calibrations and the benchmarks."""
    folders = shipped.FOLDER.parent, Path(__file__).parent
    files = sorted(
        file for folder in folders for kind in ("py", "json") for file in folder.rglob(f"*.{kind}")
    )
    return digest(list(map(content_digest, files)))


def kept_tables(folder: Path, tasks: Mapping[str, Callable[[], pd.DataFrame]]) -> pd.DataFrame:
    """Every task's rows. Those not yet in `folder` are run in a random order, so processes can share them."""
    paths = {name: folder / code_digest() / f"{name}.csv" for name in tasks}
    for name in random.sample(list(tasks), len(tasks)):
        if not paths[name].exists():
            write_table(paths[name], tasks[name]())
    return pd.concat(map(read_written, paths.values()), ignore_index=True)
