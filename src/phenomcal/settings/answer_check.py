"""Settings for the check of the page's answer against a surrogate."""

from typing import Annotated

from pydantic import Field

from phenomcal.settings.engines import Fast
from phenomcal.settings.section import Section


class AnswerCheck(Section):
    signals: Annotated[int, Field(ge=1, le=2000)] = 40
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 1
    fast: Fast = Fast(particles=400, samples=1500)
