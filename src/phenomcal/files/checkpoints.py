"""Where a command keeps its unfinished work, so that it goes on after a kill."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from phenomcal.files.atomic import PathLike, unwritable
from phenomcal.files.digests import digest
from phenomcal.migrations import earlier_checkpoint


@contextmanager
def checkpoint_beside(folder: PathLike, *problem: Any) -> Iterator[Path]:
    """Yield a hidden folder beside `folder`, which is deleted if the block succeeds.

    Its name is a digest of `problem`, which must hold everything that the saved work depends on.
    """
    target = Path(folder).absolute()
    name = f".{target.name}.checkpoint-{digest([version('phenomcal'), *problem])}"
    own = earlier_checkpoint(target, name) or target.parent / name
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
