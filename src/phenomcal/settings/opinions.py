"""How a user names the models of second opinions."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from phenomcal.settings.section import nearest, words
from phenomcal.waveform.models import ALL_MODES
from phenomcal.waveform.opinions import OPINIONS

_SPELLINGS = {name.lower(): name for name in OPINIONS} | {
    version.lower(): f"{ALL_MODES.name}-{version}" for version in ALL_MODES.precessions
}


def opinion_name(text: str) -> str:
    """Return the model's name as `OPINIONS` spells it."""
    if name := _SPELLINGS.get(text.strip().lower().replace("_", "-")):
        return name
    raise ValueError(f"should be a model that can be compared. {nearest(text, OPINIONS).rstrip('.')}")


OpinionNames = Annotated[
    tuple[Annotated[str, AfterValidator(opinion_name)], ...],
    BeforeValidator(words),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]
