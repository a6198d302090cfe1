"""What every section of the configuration shares."""

import difflib
import hashlib
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from phenomcal.files.text import expanded


def nearest(word: object, known: Iterable[str]) -> str:
    """A sentence that names the known word nearest to `word`, or all of them if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(str(word).lower(), by_lower_case, 1, 0.5):
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    return f"Known: {', '.join(by_lower_case.values())}."


class Section(BaseModel):
    """An immutable group of settings that refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if given is None:  # a heading whose keys are all commented out
            return {}
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                context = {"key": key, "advice": nearest(key, cls.model_fields)}
                raise PydanticCustomError("unknown_key", "{advice}", context)
        # Snakemake's --config leaves nested values as text.
        return {key: None if value in ("null", "None") else value for key, value in given.items()}

    @property
    def digest(self) -> str:
        """A short name for these settings, which changes when any of them does."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()[:8]


def any_case(*names: str) -> BeforeValidator:
    """Let `names` be typed in any letter case, with -ised for -ized, and with a space or _ for a hyphen."""

    def plain(name: str) -> str:
        return re.sub("[ _]", "-", name.strip().lower()).replace("ised", "ized")

    spelling = {plain(name): name for name in names}
    return BeforeValidator(lambda name: spelling.get(plain(name), name) if type(name) is str else name)


def words(given: Any) -> Any:
    """Let a list be typed as one text, with commas or spaces."""
    return given.replace(",", " ").split() if isinstance(given, str) else given


def _increasing(limits: tuple[float, float]) -> tuple[float, float]:
    if limits[0] >= limits[1]:
        raise ValueError("should be [low, high] with low below high")
    return limits


def _path(text: str) -> str:
    try:
        expanded(text).exists()
    except (OSError, ValueError) as error:
        raise ValueError(f"should be a usable path ({getattr(error, 'strerror', None) or error})") from None
    return text


def _no_braces(text: str) -> str:
    if {"{", "}"} & set(text):
        raise ValueError("should have no braces, which Snakemake takes for a wildcard")
    return text


def existing(path: str) -> str:
    if not (file := expanded(_path(path))).is_file():
        raise ValueError(f"should name a file; there is none at {file.absolute()}")
    return str(file)


CACHE = "~/.cache/phenomcal"

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=10_000)]
Spin = Annotated[float, Field(gt=-1, lt=1)]
Increasing = AfterValidator(_increasing)
File = Annotated[str, AfterValidator(existing)]
NoBraces = AfterValidator(_no_braces)
Folder = Annotated[str, AfterValidator(_path), NoBraces]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.+-]{0,63}$", coerce_numbers_to_str=True)]
"""A name that is safe to use for a folder."""
