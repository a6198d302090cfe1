"""Sample, check the fast likelihood against bilby's, and widen our ranges if the posterior reaches them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import pandas as pd
from typing_extensions import TypeVar

from phenomcal.calibration.interface import ExtrapolationWarning
from phenomcal.errors import ConvergenceError
from phenomcal.inference.problem import AnyData, Problem, ranges

TOLERANCE = 0.1
"""The largest difference allowed between the fast ln L and bilby's at every frequency."""
RESOLUTIONS, WIDENINGS = (Problem.resolution, 24, 40), (1, 2, 4, 8, 1e9)
"""The values of `Problem.resolution` and `Problem.widening` that are tried in turn."""

Value = TypeVar("Value", default=Any)
Attempt = Callable[[Problem[AnyData]], tuple[Value, pd.DataFrame, float]]
"""A function that returns a problem's answer, the samples to check at the priors' edges, and ln L's error.

An answer that needs no check has an error of zero.
"""


def _clear_of_edges(rows: pd.DataFrame, problem: Problem, wider: Problem) -> bool:
    """Whether the samples keep clear of every edge that widening would move."""
    widened = ranges(wider.priors)
    return all(
        abs(rows[name] - edge).quantile(0.001) > rows[name].std() / 2
        for name, edges in ranges(problem.priors).items()
        for edge in set(edges) - set(widened[name])
    )


def settled(
    first: Problem[AnyData], attempt: Attempt[AnyData, Value], advice: str, resolutions: Sequence[int] = ()
) -> tuple[Problem[AnyData], Value, float]:
    """Return the first problem whose attempt is accurate and inside its priors, its answer and its error.

    `advice` ends the error that is raised if no resolution is enough. `resolutions` replace the usual ones.
    """
    widenings = [each for each in (*WIDENINGS, WIDENINGS[-1]) if each >= first.widening]
    for now, wider in pairwise(replace(first, widening=each) for each in widenings):
        for problem in (replace(now, resolution=each) for each in resolutions or RESOLUTIONS):
            # The priors are wider than any calibration's training.
            with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
                value, rows, error = attempt(problem)
            nodes = problem.nodes
            if error:
                print(f"With {nodes} nodes, ln L is within {error:.2g} of bilby's (needed: {TOLERANCE}).")
            if error <= TOLERANCE:
                break
        else:
            raise ConvergenceError(
                f"The fast likelihood differs from bilby's by {error:.2g} in ln L even with {nodes} nodes. "
                f"The posterior reaches waveforms too unlike the signal, {advice}."
            )
        if _clear_of_edges(rows, problem, wider):
            break
    return problem, value, error
