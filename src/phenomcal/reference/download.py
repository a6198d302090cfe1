"""Downloads that arrive whole or not at all, and where the surrogates' data files are.

pooch does not serve: it overwrites a user's file whose checksum differs, and ignores Zenodo's Retry-After.
"""

import hashlib
import sys
import tarfile
import time
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http.client import HTTPException, HTTPResponse
from multiprocessing.pool import ThreadPool
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING
from urllib.error import HTTPError, URLError
from urllib.request import Request, urlopen

from tqdm import tqdm

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.files.atomic import PathLike, atomic
from phenomcal.files.text import expanded

if TYPE_CHECKING:
    from phenomcal.settings.references import Surrogate

# As in gwsurrogate's catalogue, whose own `pull` has neither a time-out nor a checksum.
SURROGATE_NAME = "NRHybSur3dq8.h5"
SURROGATE_URL = f"https://zenodo.org/record/3348115/files/{SURROGATE_NAME}"
SURROGATE_MD5 = "b42cd577f497b1db3da14f1e4ee0ccd1"

# NRSur7dq2's data file is in its authors' source package, under the MIT licence (arXiv:1705.07089).
PRECESSING_URL = (
    "https://files.pythonhosted.org/packages/1d/b8/"
    "cae6f2182f104f535ef744e8cba5beb30cd60a7f1730a100fed655d5f83c/NRSur7dq2-1.0.6.tar.gz"
)
PRECESSING_MEMBER = "NRSur7dq2-1.0.6/NRSur7dq2/NRSur7dq2.h5"
PRECESSING_MD5S = "abb790b3d26d75952c73c9d048015292", "f937c66eb234471820ad25c8af51497a"
"""Of the package, and of the file."""

USER_AGENT = "phenomcal (waveform calibration for gravitational-wave inference)"
LONGEST_WAIT = 300
"""Seconds. A server that asks for more is not waited for."""


def surrogate_path(settings: "Surrogate") -> Path:
    """The user's own copy if there is one, or else the file's place in the cache."""
    return Path(settings.file) if settings.file else expanded(settings.cache) / SURROGATE_NAME


def surrogate_advice(path: PathLike) -> str:
    return (
        f"Get {SURROGATE_NAME} (MD5 {SURROGATE_MD5}) from {SURROGATE_URL} on any machine and put it at "
        f"{Path(path).absolute()}, or set surrogate.file to a copy that you have."
    )


def fetch_surrogate(destination: PathLike) -> None:
    try:
        download(SURROGATE_URL, destination, SURROGATE_MD5)
    except PhenomcalError as error:
        raise type(error)(f"{error} {surrogate_advice(destination)}") from None


def precessing_surrogate_path(settings: "Surrogate") -> Path:
    return expanded(settings.cache) / Path(PRECESSING_MEMBER).name


def fetch_precessing_surrogate(destination: PathLike) -> None:
    """Download NRSur7dq2's data file. One that is already at `destination` is checked, and never replaced."""
    if not Path(destination).exists():
        with TemporaryDirectory() as folder, atomic(destination) as partial:
            try:
                download(
                    PRECESSING_URL, package := Path(folder, Path(PRECESSING_URL).name), PRECESSING_MD5S[0]
                )
            except PhenomcalError as error:
                raise PhenomcalError(
                    f"{error} Get {PRECESSING_URL} on any machine, and put its {PRECESSING_MEMBER} at "
                    f"{Path(destination).absolute()}."
                ) from None
            with tarfile.open(package) as archive:
                member = archive.extractfile(PRECESSING_MEMBER)
                assert member is not None
                partial.write_bytes(member.read())
    check_md5(destination, PRECESSING_MD5S[1])


def _md5(path: PathLike) -> str:
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


def check_md5(path: PathLike, md5: str) -> None:
    try:
        found = _md5(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if found != md5:
        raise InputError(f"{path} is damaged or is another file: its MD5 is {found}, not {md5}.")


def download(
    url: str,
    destination: PathLike,
    md5: str | None,
    *,
    timeout: float = 15.0,
    attempts: int = 3,
    pause: float = 3.0,
    max_bytes: int = 2_000_000_000,
) -> None:
    """Fetch `url`, giving an attempt up after `timeout` seconds of silence. The defaults wait 51 s in all.

    A file already at `destination` is checked and never replaced: it may be the user's own.
    """
    if Path(destination).exists():
        if md5:
            check_md5(destination, md5)
        return
    for attempt in range(1, attempts + 1):
        print(f"Downloading {url} (attempt {attempt} of {attempts})", file=sys.stderr)
        try:
            with atomic(destination) as partial:
                _save(url, partial, timeout, max_bytes)
                if md5 and (found := _md5(partial)) != md5:
                    raise HTTPException(f"what arrived has MD5 {found}, not {md5}")
        except (OSError, HTTPException, OverflowError) as error:
            cause = error.reason if type(error) is URLError else error
            if asked := _retry_after(error):
                cause = f"{cause}, and the server asks for a wait of {asked:.0f} s"
            if attempt == attempts or asked > LONGEST_WAIT or not _worth_retrying(error):
                raise PhenomcalError(f"Could not download {Path(destination).name}: {cause}.") from None
            print(f"Failed: {cause}", file=sys.stderr)
            time.sleep(max(pause, asked))
        else:
            print(f"Saved {destination}", file=sys.stderr)
            return


def _retry_after(error: Exception) -> float:
    """The wait that a server asks for, in seconds or as a date (RFC 9110, 10.2.3), or zero."""
    asked = error.headers.get("Retry-After", "").strip() if isinstance(error, HTTPError) else ""
    try:
        if asked.isdecimal():
            return float(asked)
        return max((parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds(), 0)
    except (ValueError, TypeError):
        return 0


def _worth_retrying(error: Exception) -> bool:
    if isinstance(error, HTTPError):
        return error.code >= 500 or error.code in (408, 429)
    # Of the errors that the system raises, only those of the local disk name a file.
    return not isinstance(error, OverflowError) and getattr(error, "filename", None) is None


def _open(url: str, timeout: float) -> HTTPResponse:
    """The server's response. A socket's time-out misses the name lookup, so that runs on a spare thread."""
    with ThreadPool(1) as pool:
        request = Request(url, headers={"User-Agent": USER_AGENT})
        (response := pool.apply_async(urlopen, [request, None, timeout])).wait(timeout)
    if not response.ready():
        raise TimeoutError(f"timed out after {timeout:g} s with no answer")
    return response.get()


def _save(url: str, path: Path, timeout: float, max_bytes: int) -> None:
    with path.open("wb") as out, _open(url, timeout) as response:
        total = response.length or 0
        with tqdm(total=total, unit="B", unit_scale=True, mininterval=5) as bar:
            while block := response.read1(1 << 20):
                bar.update(out.write(block))
                if max(out.tell(), total) > max_bytes:
                    raise OverflowError(f"it is larger than {max_bytes:,} bytes")
        if out.tell() < total:
            raise HTTPException(f"the connection closed after {out.tell():,} of {total:,} bytes")
