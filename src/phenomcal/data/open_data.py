"""An event's time and strain files from its name, through the Gravitational Wave Open Science Center."""

import json
import re
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.files.atomic import write_json
from phenomcal.reference.download import download

SILENT_SECONDS = 30


def is_event_name(text: str) -> bool:
    return re.fullmatch(r"GW\d{6}(_\d{6})?(-v\d{1,2})?", text, re.ASCII | re.IGNORECASE) is not None


def _look_up(name: str) -> tuple[float, list[str]]:
    import requests  # which gwosc brings
    from gwosc import datasets, locate
    from tenacity import RetryError

    with requests.Session() as session:
        session.request = partial(session.request, timeout=SILENT_SECONDS)  # type: ignore[method-assign]
        try:
            time = float(datasets.event_gps(name, session=session))
            urls = locate.get_event_urls(name, duration=4096, sample_rate=4096, session=session)
        except (OSError, ValueError, LookupError, TypeError, RetryError) as error:
            if getattr(getattr(error, "response", None), "status_code", None) == 404:
                raise InputError(f"The Open Science Center has no event {name}. Check the name.") from None
            raise PhenomcalError(
                f"Could not look up {name}: {error}. Without a network, give its time and strain files."
            ) from None
    if not urls:
        raise InputError(f"The Open Science Center lists no strain for {name}. Give its time and files.")
    return time, urls


def fetch_event(name: str, cache: Path) -> tuple[float, list[str]]:
    """Its GPS time and files. Once they are in the cache, no network is needed."""
    if not is_event_name(name):
        raise InputError(f"'{name}' is not an event's name, like GW150914. Give its time and strain files.")
    name = name.upper().replace("-V", "-v")
    folder = cache.absolute() / "events" / name
    try:
        record = json.loads((folder / "event.json").read_bytes())
        time, urls = record["time"], record["urls"]
    except (OSError, ValueError, LookupError, TypeError):
        time, urls = _look_up(name)
    files = [folder / Path(urlsplit(url).path).name for url in urls]
    for url, file in zip(urls, files, strict=True):
        if urlsplit(url).scheme not in ("http", "https"):
            raise PhenomcalError(f"{url}, which is listed for {name}, is not a web address.")
        download(url, file, md5=None)
    if not (folder / "event.json").exists():
        write_json(folder / "event.json", {"time": time, "urls": urls})
    return time, list(map(str, files))
