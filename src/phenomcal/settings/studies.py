"""Settings for the studies beyond the paper."""

from typing import Annotated

from pydantic import Field

from phenomcal.settings.section import Section


class Studies(Section):
    pp_injections: Annotated[int, Field(ge=2, le=2000)] = 50
