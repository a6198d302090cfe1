"""Where a command keeps its unfinished work, so that it goes on after a kill."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from phenomcal.files.atomic import PathLike, unwritable
from phenomcal.files.digests import digest


@contextmanager
def checkpoint_beside(folder: PathLike, *problem: Any) -> Iterator[Path]:
    """A hidden folder that is named after `problem`: all that its contents depend on. Success deletes it."""
    target = Path(folder).absolute()
    name = f".{target.name}.checkpoint-{digest([version('phenomcal'), *problem])}"
    # Earlier releases put it in the nearest folder above the target that existed.
    own = next((above for above in target.parents if (above / name).is_dir()), target.parent) / name
    try:
        own.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error.strerror) from None
    try:
        yield own
        shutil.rmtree(own)
    finally:
        with suppress(OSError):
            own.rmdir()  # if nothing was kept
