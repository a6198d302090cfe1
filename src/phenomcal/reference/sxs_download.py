"""SXS simulations by name: where the workflow keeps each, and how it gets there through `sxs`."""

import re
import warnings
from functools import partialmethod
from pathlib import Path
from types import ModuleType
from typing import Any
from unittest.mock import patch

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.reference.sxs_files import import_sxs, write_sxs_mode

DOWNLOADS = Path("results/sxs")
"""Relative, as Snakemake names a rule's outputs."""
SILENT_SECONDS = 60

_NAME = re.compile(r"SXS:BBH:(\d{1,9})(v\d{1,3}\.\d{1,3})?(?:[/\\:]Lev(-?\d{1,3}))?", re.I | re.ASCII)


def sxs_name(text: str) -> str | None:
    """The name as SXS spells it, such as SXS:BBH:0305v3.0/Lev6, or None if `text` is no such name."""
    if not (match := _NAME.fullmatch(text)):
        return None
    number, version, level = match.groups("")
    return f"SXS:BBH:{int(number):04d}{version.lower()}{level and f'/Lev{int(level)}'}"


def download_path(name: str) -> Path:
    """Where a simulation is kept. The file's name has no colons, which some file systems forbid."""
    return DOWNLOADS / f"{re.sub('[:/]', '_', name)}.npz"


def _find(sxs: ModuleType, name: str) -> Any:
    """sxs's `Simulation`, from the cached index if possible: GitHub answers only 60 requests an hour."""
    try:
        sxs.Simulations.reload(download=False)
        return sxs.Simulation(name, ignore_deprecation=True, extrapolation="N2")
    except ValueError:  # there is no index yet, or it may be older than the simulation
        sxs.Simulations.reload(download=True)
        return sxs.Simulation(name, ignore_deprecation=True, extrapolation="N2")


def download_simulation(destination: Path) -> None:
    """Save the metadata and the modes to ℓ = 4 of the simulation that `destination` is named after."""
    if not (name := sxs_name(destination.stem.replace("_", ":"))):
        raise InputError(f"{destination} is not named after a simulation, as SXS_BBH_0305.npz is.")
    sxs = import_sxs(name)
    from requests import RequestException, Session  # which sxs brings

    # sxs gives its requests no time-out and has no setting for one, so a silent server would hang it.
    time_limit = patch.object(Session, "request", partialmethod(Session.request, timeout=SILENT_SECONDS))
    try:
        with time_limit, warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", r"\s*Mismatch between")  # of checksums
            found = _find(sxs, name)
            write_sxs_mode(destination, found.location, found.strain, found.metadata)
    except (OSError, RuntimeError, LookupError, TypeError, ValueError, UserWarning) as error:
        cause = " ".join(str(error.__cause__ or error).split()).rstrip(".")
        if isinstance(error, RequestException | RuntimeError):  # sxs's word for a transfer that broke off
            raise PhenomcalError(
                f"{name} could not be downloaded: {cause}. Try again with a network, "
                f"or copy {DOWNLOADS} from a run on a machine that has one."
            ) from None
        raise InputError(
            f"{name}: sxs cannot supply it: {cause}. Check the name. If it is right, delete the simulation "
            f"from the cache, {sxs.sxs_directory('cache')}, or set SXSCACHEDIR to a writable folder."
        ) from None
