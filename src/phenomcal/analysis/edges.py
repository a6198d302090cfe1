"""Notes on posteriors that still pile against an edge of their prior."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from bilby.core.prior import Prior
from bilby.core.result import Result

from phenomcal.calibration.ppe import BETA

ELASTIC = (BETA, "chirp_mass")
LIMITING = (*ELASTIC, "mass_ratio")
"""The parameters whose priors' edges would bound β. A spin's edge at ±1 is physical, and does not count."""
_ALL = (*LIMITING, "chi_1", "chi_2", "a_1", "a_2", "luminosity_distance")


def _piled(values: pd.Series, edge: float) -> bool:
    """Whether more than 2% of the samples lie within a tenth of a standard deviation of `edge`."""
    return bool((abs(values - edge) < 0.1 * values.std()).mean() > 0.02)


def _natural(name: str, edge: float) -> bool:
    """Whether an edge is physical: equal masses, zero spin or an extremal spin."""
    return (name, edge) == ("mass_ratio", 1) or (name in ("a_1", "a_2") and not 0 < edge < 0.99)


def piled_edges(
    priors: Mapping[str, Prior], posterior: pd.DataFrame, names: Sequence[str]
) -> list[tuple[str, float]]:
    found = []
    for name in names:
        scale: Callable = np.log if name in ("mass_ratio", "luminosity_distance") else np.asarray
        for edge in (priors[name].minimum, priors[name].maximum) if name in priors else ():
            if not _natural(name, edge) and _piled(pd.Series(scale(posterior[name])), scale(edge)):
                found.append((name, edge))
    return found


def edges_reached(result: Result, names: Sequence[str] = _ALL) -> list[str]:
    return [
        f"The {result.label} posterior of {name} piles against its prior's edge, {edge:.4g}."
        + (
            f" That edge, and not the data alone, bounds {BETA}."
            * (name in ELASTIC and BETA in result.priors)
        )
        for name, edge in piled_edges(result.priors, result.posterior, names)
    ]
