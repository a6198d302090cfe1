"""Snakemake's records of how each result was made, kept with the results."""

import shutil
from contextlib import suppress
from pathlib import Path

RECORDS = Path("results/records")
_SNAKEMAKES = Path(".snakemake/metadata")


def keep_records_with_results() -> None:
    """Link Snakemake's records into results/. Without them, a stale result would look current."""
    with suppress(OSError):  # where no link can be made, the records stay where Snakemake has them
        for folder in (RECORDS, _SNAKEMAKES.with_name("incomplete")):  # without it Snakemake would migrate
            folder.mkdir(parents=True, exist_ok=True)
        if _SNAKEMAKES.resolve() == RECORDS.resolve():
            return
        (link := _SNAKEMAKES.with_name("metadata.link")).unlink(missing_ok=True)
        link.symlink_to(RECORDS.absolute())
        if _SNAKEMAKES.is_dir() and not _SNAKEMAKES.is_symlink():
            shutil.copytree(_SNAKEMAKES, RECORDS, dirs_exist_ok=True)
            shutil.rmtree(_SNAKEMAKES)
        link.replace(_SNAKEMAKES)


def has_records() -> bool:
    return _SNAKEMAKES.is_dir() and any(_SNAKEMAKES.iterdir())
