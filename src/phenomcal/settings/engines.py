"""Settings for the inference engines."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from phenomcal.settings.section import Count, Positive, Section, any_case

ENGINES = ("fast", "dynesty", "parallel-bilby")
Engine = Annotated[Literal["fast", "dynesty", "parallel-bilby"], any_case(*ENGINES)]


class Fast(Section, use_attribute_docstrings=True):
    """Tempered sequential Monte Carlo; or, with all modes, adaptive importance sampling."""

    particles: Annotated[int, Field(ge=200, le=100_000)] = 2000
    """How many particles the sampler moves, or draws in a round. More suit a hard posterior."""
    samples: Annotated[int, Field(ge=500, le=1_000_000)] = 16_000
    """How many posterior samples to draw for each model."""


class Dynesty(Section):
    """Nested sampling with bilby's acceptance walk, in both the dynesty and the parallel-bilby engine."""

    nlive: Annotated[int, Field(ge=30, le=100_000)] = 1000
    naccept: Count = 60
    maxmcmc: Annotated[int, Field(ge=100, le=1_000_000)] = 5000
    dlogz: Positive = 0.1
    checkpoint_seconds: Positive = 600


class ParallelBilby(Section):
    nodes: Count = 1
    ranks: Annotated[int, Field(ge=2, le=10_000)] = 2
    """MPI ranks on each node. One rank of the run only hands out work."""
    launcher: Annotated[Literal["mpiexec", "srun"], any_case("mpiexec", "srun")] = "mpiexec"

    @model_validator(mode="after")
    def _reaches_every_node(self) -> Self:
        if self.nodes > 1 and self.launcher != "srun":
            raise ValueError(f"nodes is {self.nodes}, but mpiexec runs on one. Set launcher to srun")
        return self


class Inference(Section):
    engine: Engine = "fast"
    likelihood: Annotated[Literal["fast", "standard"], any_case("fast", "standard")] = "fast"
    fast: Fast = Fast()
    dynesty: Dynesty = Dynesty()
    parallel_bilby: ParallelBilby = ParallelBilby()
