"""What the Gravitational Wave Open Science Center knows of an event: its time, chirp mass and files."""

import re
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.settings.strain import detector_name
from phenomcal.waveform.binary import Binary

FURTHEST_BACK, FURTHEST_ON = 132, 4
"""The most seconds before and after an event that any analysis needs."""


def is_event_name(text: str) -> bool:
    return re.fullmatch(r"(GW|LVT)\d{6}(_\d{6})?(-v\d{1,2})?", text, re.ASCII | re.IGNORECASE) is not None


class Listed(NamedTuple):
    """A strain file on the server, whose name is like H-H1_GWOSC_4KHZ_R1-1126259447-32.hdf5."""

    url: str
    name: str
    detector: str
    start: int
    end: int

    @classmethod
    def of(cls, url: str) -> Self:
        name = PurePosixPath(urlsplit(url).path).name
        parts = re.fullmatch(r"[A-Z]-([A-Z]\d)[\w.]*-(\d+)-(\d+)\.\w+", name, re.ASCII)
        if not parts or urlsplit(url).scheme not in ("http", "https"):
            raise PhenomcalError(f"{url} is listed as strain, but is not the web address of a strain file.")
        return cls(url, name, detector_name(parts[1]), int(parts[2]), int(parts[2]) + int(parts[3]))


class Listing(NamedTuple):
    """An event's GPS time and the addresses of its strain files."""

    time: float
    urls: list[str]
    detectors: list[str] | None = None
    """The detectors that any version of the event lists."""
    chirp_mass: float | None = None
    """The published value, in the detector frame."""


def _chirp_mass(analyses: list[dict]) -> float | None:
    for analysis in sorted(analyses, key=lambda each: not each.get("is_preferred")):
        best = {each["name"]: each.get("best") for each in analysis.get("parameters") or ()}
        heavy, light, redshift = (best.get(key) for key in ("mass_1_source", "mass_2_source", "redshift"))
        source = best.get("chirp_mass_source") or (
            heavy and light and Binary(heavy / light, 0, 0).chirp_mass(heavy + light)
        )
        if found := best.get("chirp_mass") or (source and source * (1 + (redshift or 0))):
            return float(found)
    return None


def _unless_absent(request: Callable[[], Any]) -> Any:
    """The request's answer, or None if the server answers 404."""
    try:
        return request()
    except OSError as error:
        if getattr(getattr(error, "response", None), "status_code", None) != 404:
            raise
        return None


class _Service(NamedTuple):
    api: Any
    """gwosc's module for version 2 of the interface."""
    options: dict[str, Any]

    def version(self, name: str) -> dict | None:
        return _unless_absent(lambda: self.api.fetch_event_version(name, **self.options))

    def named(self, name: str) -> dict:
        """The event's record. The date alone will do if one event has it, so LVT151012 finds GW151012."""
        if found := self.version(name):
            return found
        date = re.split("[_-]", name.lstrip("GWLVT"))[0]
        events = _unless_absent(lambda: list(self.api.fetch_event_versions(date, **self.options))) or ()
        names = sorted({each["name"] for each in events if re.match(f"GW{date}", each["name"])})
        if len(names) == 1 and not re.search("[_-]", name) and (found := self.version(names[0])):
            return found
        advice = f"Of that date it has {', '.join(names)}." if names else "Check the name."
        raise InputError(f"The Open Science Center has no event {name}. {advice}")

    def versions(self, name: str) -> Iterator[dict]:
        """The records of the event's versions, newest first. A name like GW150914-v3 gives just that one."""
        yield (newest := self.named(name))
        for number in range(0 if "-v" in name else newest["version"] - 1, 0, -1):
            if older := self.version(f"{newest['name']}-v{number}"):
                yield older

    def own_files(self, version: dict) -> list[str]:
        name = "{name}-v{version}".format(**version)
        rows = self.api.fetch_event_strain_data(name, sample_rate=4096, **self.options)
        return [row["download_url"] for row in rows]

    def bulk_files(self, version: dict) -> list[str]:
        start, end = version["gps"] - FURTHEST_BACK, version["gps"] + FURTHEST_ON + 1
        rows = self.api.fetch_run_strain_files(version["run"], None, start, end, 4096, **self.options)
        return [row["hdf5_url"] for row in rows]

    def chirp_mass(self, version: dict) -> float | None:
        url = "{host}/api/v2/event-versions/{name}-v{version}/parameters".format(**version | self.options)
        found = _unless_absent(lambda: list(self.api.produce_fetched_objects(url, self.options["session"])))
        return _chirp_mass(found or [])

    def listing(self, name: str) -> Listing:
        """The files come from the newest version with the most detectors, or else the observing run."""
        versions = list(self.versions(name))
        urls = max(map(self.own_files, versions), key=lambda urls: len({Listed.of(x).detector for x in urls}))
        detectors = sorted({detector_name(each) for one in versions for each in one.get("detectors") or ()})
        chirp_mass = next(filter(None, map(self.chirp_mass, versions)), None)
        return Listing(float(versions[0]["gps"]), urls or self.bulk_files(versions[0]), detectors, chirp_mass)


def look_up(name: str) -> Listing:
    import requests  # which gwosc brings, like tenacity
    from gwosc import api
    from gwosc.api import v2
    from tenacity import RetryError

    try:
        with requests.Session() as session:
            return _Service(v2, {"host": api.DEFAULT_URL, "session": session}).listing(name)
    except PhenomcalError:
        raise
    except RetryError as error:
        last = error.last_attempt
        cause = (
            last.exception()
            or f"the service keeps answering {last.result().status_code} {last.result().reason}"
        )
        advice = "Try again later, or give"
    except requests.HTTPError as error:
        cause, advice = error, "Try again later, or give"
    except (ValueError, LookupError, TypeError) as error:
        cause, advice = f"the service's answer is not understood ({error!r})", "Give"
    except OSError as error:
        cause, advice = error, "Without a network, give"
    raise PhenomcalError(f"Could not look up {name}: {cause}. {advice} its time and strain files.")
