"""Where downloads and compiled code are kept between runs."""

import os
import platform
from pathlib import Path
from tempfile import TemporaryFile

from phenomcal.files.atomic import PathLike
from phenomcal.files.text import expanded


def writable(folder: PathLike) -> bool:
    """Make the folder, and say whether a file can be written in it. Permissions miss a read-only mount."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def use_writable_cache() -> None:
    """Point child processes to a local cache if the user's is read-only, on which Snakemake would fail."""
    if not writable(expanded(os.environ.get("XDG_CACHE_HOME") or "~/.cache")):
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake/cache").absolute())


def keep_compiled(folder: PathLike) -> None:
    """Make JAX keep compiled code in `folder`, apart for each machine. Call this before JAX is imported."""
    if writable(own := Path(folder, "jax", platform.node()).absolute()):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(own))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ.setdefault("PHENOMCAL_SYNCHRONOUS_JAX", "1")
