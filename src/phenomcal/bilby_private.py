"""Every use of what bilby does not promise to keep. `tests/test_bilby_private.py` fails when one changes."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar

import bilby
import numpy as np
from bilby.core.utils import random

Copy = TypeVar("Copy")


class OpenGenerator(bilby.gw.WaveformGenerator):
    """bilby's generator, with public names for the members that ours has to reach."""

    in_likelihood = False
    """Whether a likelihood uses the generator. Every likelihood sets its generator's `start_time`."""

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        if name == "start_time":
            self.taken_by_likelihood()

    def taken_by_likelihood(self) -> None:
        self.in_likelihood = True

    def source_arguments(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What the source model is called with: its own parameters, converted, and the waveform arguments."""
        return super()._format_parameters(parameters)

    def _format_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return self.source_arguments(parameters)

    def forget_last_waveform(self) -> None:
        self._cache["parameters"] = None


def serve_source_model(
    source_model: Callable,
    prepare: Callable[[Any], None],
    further: Callable[[Any, dict[str, Any]], dict[str, Any]],
) -> None:
    """Let `source_model` reach any generator that has it. Generators of other models behave as they did.

    bilby tells a source model nothing of its generator, and passes it only the parameters that it names.

    Args:
        source_model: A frequency-domain source model.
        prepare: Is handed the generator when it is made, and before each waveform.
        further: Is handed the generator and all of a waveform's parameters. It returns more arguments for
            the source model.
    """
    kind = bilby.gw.WaveformGenerator
    plain_init, plain_format = kind.__init__, kind._format_parameters

    @wraps(plain_init)
    def init(generator: Any, *args: Any, **kwargs: Any) -> None:
        plain_init(generator, *args, **kwargs)
        if generator.frequency_domain_source_model is source_model:
            prepare(generator)

    @wraps(plain_format)
    def format_parameters(generator: Any, parameters: dict[str, Any]) -> dict[str, Any]:
        if generator.frequency_domain_source_model is not source_model:
            return plain_format(generator, parameters)
        prepare(generator)
        named = plain_format(generator, parameters)
        return further(generator, parameters) | named

    vars(init)["__signature__"] = inspect.signature(plain_init)  # bilby's introspection ignores `wraps`
    kind.__init__, kind._format_parameters = init, format_parameters


def copy_as(kind: type[Copy], likelihood: Any, **changes: Any) -> Copy:
    """A likelihood of another class with the same state, made without running bilby's constructor."""
    copy = object.__new__(kind)
    vars(copy).update(vars(likelihood), **changes)
    return copy


def declare_marginalized(likelihood: Any, names: Sequence[str]) -> None:
    """Make bilby ask the likelihood to draw these parameters for each posterior sample."""
    likelihood._marginalized_parameters = [*likelihood.marginalized_parameters, *names]


@contextmanager
def seeded(seed: int | None) -> Iterator[None]:
    """Seed bilby's global random generator inside the block, and put the user's back afterwards, unused."""
    users, random.Generator.rng = random.Generator.rng, np.random.default_rng(seed)
    try:
        yield
    finally:
        random.Generator.rng = users
