"""The search, among the conventions that a run's files leave open, for the one that gives its stored ln L."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from phenomcal.analysis.finished.causes import Change
from phenomcal.analysis.finished.proof import FEW_SAMPLES, Agreement, Proof, plain_likelihood
from phenomcal.inputs.finished.detectors import Choices, Convention, Detectors

MORE_SAMPLES = 40
"""How many samples choose among the conventions, if none matches."""
_RELEASE, _OLDER_MODES = "PhenomXHMReleaseVersion", 122019
"""LAL's higher modes changed in December 2022, and runs from before then do not record their release."""


@dataclass(eq=False)
class Search:
    """Finds the convention that scatters ln L least, by changing one of its fields at a time."""

    detectors: Detectors
    proof: Proof
    change: Change = lambda likelihood: likelihood
    tried: dict[tuple[Convention, int], Agreement] = field(default_factory=dict)

    def likelihood(self, convention: Convention) -> Any:
        run = self.detectors.run
        arguments = dict(run.recorded["waveform_arguments"])
        if lowest := run.option("minimum_frequency", "waveform"):
            arguments.setdefault("minimum_frequency", lowest)
        if convention.modes_release:
            arguments[_RELEASE] = convention.modes_release
        return self.change(plain_likelihood(self.detectors.under(convention), arguments, run.recorded))

    def choices(self, now: Convention | None = None, thorough: bool = False) -> Choices:
        run, choices = self.detectors.run, self.detectors.choices(now, thorough)
        arguments = run.recorded["waveform_arguments"]
        if "PhenomX" in arguments["waveform_approximant"] and not (_RELEASE in arguments or run.own_record):
            choices["modes_release"] = [None, _OLDER_MODES]
        return choices

    def trial(self, convention: Convention, count: int) -> Agreement:
        if (convention, count) not in self.tried:
            self.tried[convention, count] = self.proof.trial(self.likelihood(convention), count)
        return self.tried[convention, count]

    def _descend(
        self, best: Convention, misfit: Callable[[Convention], float], thorough: bool = False
    ) -> Convention:
        before = None
        while best != before:
            before = best
            for key in self.choices(best, thorough):
                if misfit(best) < 1e-4:
                    return best
                others = (best._replace(**{key: value}) for value in self.choices(best, thorough)[key])
                if misfit(other := min(others, key=misfit)) < 0.99 * misfit(best):
                    best = other
        return best

    @cached_property
    def first(self) -> Convention:
        """The convention that is likeliest before any is tried."""
        return Convention(**{key: values[0] for key, values in self.choices().items()})

    def _quick_misfit(self, convention: Convention) -> float:
        """Return the scatter in ln L on a few samples. Offsets can cancel, so they only break ties."""
        found = self.trial(convention, FEW_SAMPLES)
        return found.scatter + 0.01 * min(abs(found.offset), 1)

    def _careful_misfit(self, convention: Convention) -> float:
        """Return the scatter on more samples, doubled for an unusual band or window that may fit by luck."""
        first = self.first
        likeliest = (convention.lowest, convention.window.roll_off) == (first.lowest, first.window.roll_off)
        return self.trial(convention, MORE_SAMPLES).scatter * (1 if likeliest else 2)

    def usual(self) -> Convention:
        return self._descend(self.first, self._quick_misfit)

    def best(self) -> Convention:
        """Return a convention that matches, or else the nearest usual one. Rare ones can hide a bad input."""
        found = self.usual()
        for start in (found._replace(lowest=self.first.lowest), found):
            if not (self.trial(found, FEW_SAMPLES).exact or found.is_estimated):
                found = self._descend(start, self._quick_misfit, thorough=True)
        return (
            found if self.trial(found, FEW_SAMPLES).exact else self._descend(self.first, self._careful_misfit)
        )
