"""Importance weights from the stock posterior to the aware one.

In a loud signal the correction moves the best distance, time and phase by more than their widths, and
plain weights would collapse. So each sample is carried from the stock likelihood's peak in those three to
the aware one's, at the same number of standard deviations from it, and its normals are drawn there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from phenomcal.errors import InputError
from phenomcal.inference.workers import row_by_row
from phenomcal.inputs.finished.parameters import RunParameters
from phenomcal.likelihood.expansion import SHIFT_UNITS, Expansion, Laplace, shift_curves
from phenomcal.likelihood.marginalized import Fit, MarginalizedLikelihood

_FURTHEST = 5.0
"""A sample more standard deviations than this from its peak came off too coarse a grid, and is redrawn."""


def _log_ratio(expansion: Expansion, peak: Laplace, offsets: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the point `offsets` standard deviations from the peak, its ln L, and its ln weight."""
    root = np.linalg.cholesky(peak.root @ peak.root.T)
    z = peak.position + root @ offsets
    value = float(expansion.log_posterior(z[None])[0])
    return z, value + z @ z / 2, value + offsets @ offsets / 2 + np.log(root.diagonal()).sum()


@dataclass(frozen=True, eq=False)
class ExactWeights:
    likelihood: MarginalizedLikelihood
    """The aware likelihood, which is not marginalised over time, distance or phase."""
    keys: Mapping[str, str]
    """The run's own parameter for each of `SHIFT_UNITS` that is carried."""
    redrawn: tuple[str, ...]
    """The names in `SHIFT_UNITS` that are drawn afresh, since bilby reconstructed them on a grid."""

    @classmethod
    def of(
        cls, likelihood: MarginalizedLikelihood, parameters: RunParameters, marginalised: Sequence[str]
    ) -> Self:
        """Return the weights for a run. If a prior or a constraint cannot be evaluated, no sample moves."""
        free = () if parameters.unevaluable else parameters.free
        names = {"luminosity_distance": "luminosity_distance", "delta_phase": "phase", "phase": "phase"}
        names[time := f"{likelihood.time_reference}_time"] = "time"
        keys = {name: key for name in SHIFT_UNITS for key in names if names[key] == name and key in free}
        redrawn = ("time", "phase") if time in marginalised else ("phase",) * ("phase" in marginalised)
        return cls(likelihood, keys, redrawn)

    def _peaks(self, original: Fit, fit: Fit) -> tuple[tuple[Expansion, Laplace], tuple[Expansion, Laplace]]:
        names, orders = list(self.keys), fit.parts.orders
        coarse, fine = (shift_curves(names, orders, each) for each in (fit.grid.nodes, fit.grid.frequencies))
        stock = original.peak(
            coarse, lambda z: np.tensordot(z, fine, 1), np.zeros(len(names), bool), np.zeros(len(names))
        )

        mean, *spread = self.likelihood.curves(fit)
        curves, start = np.concatenate([coarse, spread]), None
        if "time" in names:  # begin with the mean's own time and phase undone
            gram = replace(stock[0], curves=np.concatenate([coarse, [mean]])).gram
            start = np.pad(
                stock[1].position - np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]), (0, len(spread))
            )

        def exponent(z: np.ndarray) -> np.ndarray:
            return np.tensordot(z[: len(names)], fine, 1) + self.likelihood.exponent(fit, z[len(names) :])

        linear = np.pad(self.likelihood.calibration.correction.linear, (len(names), 0))
        return stock, fit.peak(curves, exponent, linear, np.zeros(len(curves)) if start is None else start)

    @row_by_row
    def weigh(self, row: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
        """Return one sample's normals, shifts (`SHIFT_UNITS`), ln L, and ln weight without the priors."""
        if (fits := self.likelihood.fits(row)) is None:
            raise InputError("LAL refuses one of the samples. Give the likelihood that made this result")
        stock, aware = self._peaks(*fits)
        offsets, count = rng.standard_normal(len(aware[1].position)), len(self.keys)
        own = np.linalg.solve(np.linalg.cholesky(stock[1].root @ stock[1].root.T), -stock[1].position)
        kept = (abs(own) < _FURTHEST) & np.array([name not in self.redrawn for name in self.keys], bool)
        offsets[:count][kept] = own[kept]
        z, log_likelihood, numerator = _log_ratio(*aware, offsets)
        log_weight = numerator - _log_ratio(*stock, offsets[:count])[2]
        found = dict(zip(self.likelihood.calibration.normals, z[count:], strict=True))
        found |= {name: units * SHIFT_UNITS[name] for name, units in zip(self.keys, z, strict=False)}
        return found | {"log_likelihood": log_likelihood, "log_weight": log_weight}

    @row_by_row
    def along(self, row: dict[str, Any], _: np.random.Generator, size: float) -> dict[str, float]:
        """Return ln L with the normals integrated out, for a correction that is scaled by `size`."""
        found = self.likelihood.integrated(row, size)
        return {"log_likelihood": found[1].log_integral if found else -np.inf}

    @row_by_row
    def draw(self, row: dict[str, Any], rng: np.random.Generator) -> dict[str, float]:
        """Return a draw of the normals given the row's other parameters, and ln L at that draw."""
        found, normals = self.likelihood.integrated(row), self.likelihood.calibration.normals
        assert found is not None
        z, log_likelihood, _ = _log_ratio(*found, rng.standard_normal(len(normals)))
        return dict(zip(normals, z, strict=True)) | {"log_likelihood": log_likelihood}

    def shifted(self, parameters: RunParameters, rows: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
        """Return `rows` moved by the shifts that `weigh` has `found`, with the priors in `log_weight`."""
        new = rows.assign(**found.drop(columns=list(self.keys)))
        for name, key in self.keys.items():
            if name == "luminosity_distance":
                new[key] = rows[key] * np.exp(found[name])
                new["log_weight"] += found[name]
                for mass in parameters.source_frame:  # the detector's masses stay
                    ratio = (1 + parameters.redshift(rows[key])) / (1 + parameters.redshift(new[key]))
                    new[mass], new["log_weight"] = rows[mass] * ratio, new["log_weight"] + np.log(ratio)
            else:
                new[key] = rows[key] + found[name]
            if name == "phase" and np.isclose((prior := parameters.priors[key]).width, 2 * np.pi, atol=0.01):
                new[key] = (new[key] - prior.minimum) % (2 * np.pi) + prior.minimum
        new["log_weight"] += parameters.log_prior(new) - parameters.log_prior(rows)
        return new
