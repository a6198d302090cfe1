"""What a model needs besides LAL, a data file or pyseobnr, and how a user gets it."""

import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import h5py

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.files.text import expanded
from phenomcal.reference.download import download, fetch_precessing_surrogate
from phenomcal.reference.lal_models import lal_data_folders, show_to_lal
from phenomcal.reference.seobnrv5 import MARKER, Worker
from phenomcal.waveform.models import DATA_FILES, Approximant

NRSUR7DQ4_URL = f"https://zenodo.org/records/14999310/files/{DATA_FILES['NRSur7dq4']}"
NRSUR7DQ4_MD5 = "ec4a0a9c6af39ad14dc91d42957144e9"


def _fetch_nrsur7dq4(path: Path) -> None:
    try:
        download(NRSUR7DQ4_URL, path, NRSUR7DQ4_MD5)
    except PhenomcalError as error:
        raise type(error)(f"{error} Get {NRSUR7DQ4_URL} on any machine, and put it at {path}.") from None


def fetch_data_file(name: str, folder: str) -> Path:
    """Download a surrogate's file into `folder`. One that is already there is checked, and never replaced."""
    path = expanded(folder).absolute() / DATA_FILES[name]
    {"NRSur7dq2": fetch_precessing_surrogate, "NRSur7dq4": _fetch_nrsur7dq4}[name](path)
    return path


@cache
def pyseobnr() -> Worker:
    """Return the worker of this very environment if that has pyseobnr, or else of the workflow's."""
    if find_spec("pyseobnr"):
        return Worker(Path(sys.prefix))
    if Path(MARKER).is_file():
        return Worker(Path(MARKER).parent)
    raise InputError(
        "SEOBNRv5PHM needs pyseobnr. Install it with `pip install pyseobnr`, or build its own environment in "
        f"this folder with `phenomcal run {MARKER}`."
    )


def make_available(model: Approximant, cache_folder: str) -> None:
    """Point LAL at the model's data file, or say what is missing. A file in LAL_DATA_PATH comes first."""
    if model.from_pyseobnr:
        pyseobnr()
    if not model.data_file:
        return
    places = [folder / model.data_file for folder in (*lal_data_folders(), expanded(cache_folder))]
    if not (path := next((each for each in places if each.is_file()), None)):
        raise InputError(
            f"{model.name} needs its data file, {model.data_file}, which is neither in {cache_folder} nor in "
            f"LAL_DATA_PATH. Download it with `phenomcal fetch {model.name} --cache {cache_folder}`."
        )
    try:
        h5py.File(path).close()
    except OSError:
        raise InputError(
            f"{path} is damaged or cut short. Delete it, and run `phenomcal fetch {model.name}`."
        ) from None
    show_to_lal(path)
