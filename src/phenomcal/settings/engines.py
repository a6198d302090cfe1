"""Settings for the inference engines."""

from typing import Annotated, Literal

from pydantic import Field

from phenomcal.settings.section import Count, Section, any_case

ENGINES = ("fast", "dynesty", "parallel-bilby")
Engine = Annotated[Literal["fast", "dynesty", "parallel-bilby"], any_case(*ENGINES)]


class Fast(Section):
    """Tempered sequential Monte Carlo."""

    particles: Annotated[int, Field(ge=200, le=100_000)] = 2000
    samples: Annotated[int, Field(ge=500, le=1_000_000)] = 16_000


class Dynesty(Section):
    nlive: Annotated[int, Field(ge=20)] = 1000


class ParallelBilby(Section):
    nodes: Count = 1
    ranks: Annotated[int, Field(ge=2)] = 2


class Inference(Section):
    engine: Engine = "fast"
    likelihood: Literal["fast", "standard"] = "fast"
    fast: Fast = Fast()
    dynesty: Dynesty = Dynesty()
    parallel_bilby: ParallelBilby = ParallelBilby()
