"""Weighted samples, which importance weights carry from one likelihood to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp

DRAW = "draw"
"""The column in which an importance sampler numbers its points, so that copies can be recognised."""
QUANTILES = ["first_chance", "second_chance"]
"""The columns of two uniform numbers, which set a sample's distance in the same way under every model."""


def with_columns(rows: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return `rows` with these columns added or replaced. pandas's `assign` is slow for a hundred of them."""
    return pd.concat([rows.drop(columns=new.columns, errors="ignore"), new], axis=1).copy()


@dataclass(frozen=True, eq=False)
class Samples:
    rows: pd.DataFrame
    weights: np.ndarray
    """The rows' weights, which sum to 1."""
    effective: pd.Series
    """For each sampled parameter, the number of independent samples that would be as good."""
    log_evidence: float = 0.0
    evidence_variance: float = 0.0
    """The variance of `log_evidence` between seeds."""

    @classmethod
    def independent(cls, rows: pd.DataFrame, log_evidence: float = 0.0) -> Self:
        return cls(rows, np.full(len(rows), 1 / len(rows)), pd.Series(len(rows), rows.columns), log_evidence)

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """Samples of one distribution from several sources, each counted by its effective number."""
        weights = np.concatenate([part.weights * part.fewest_effective for part in parts])
        rows, effective = pd.concat([part.rows for part in parts]), sum(part.effective for part in parts)
        return cls(
            rows, weights / weights.sum(), effective, parts[0].log_evidence, parts[0].evidence_variance
        )

    @property
    def fewest_effective(self) -> float:
        return float(self.effective.min())

    @property
    def efficiency(self) -> float:
        """The share of the rows that their uneven weights leave effective (Kish 1965)."""
        return float(np.nan_to_num(1 / (self.weights**2).sum() / len(self.weights)))

    def effective_by_column(self, table: pd.DataFrame, sources: np.ndarray) -> pd.Series:
        """Return the effective number of samples of each column of `table`, derived from even-weighted rows.

        Rows with the same label in `sources` are correlated, and so are the copies of one `DRAW`. Copies
        in a column's tails lower its effective number most.
        """
        offsets = (table := table.select_dtypes(float)) - table.median()
        offsets = ((offsets - offsets.mean()) / offsets.std()).dropna(axis=1)
        draws = self.rows[DRAW].to_numpy() if DRAW in self.rows else np.arange(len(table))
        together = (offsets.groupby(sources).sum() ** 2).sum() - (
            offsets.groupby([sources, draws]).sum() ** 2
        ).sum()
        own = self.effective.reindex(offsets.columns).fillna(self.fewest_effective)
        if DRAW in self.rows:
            copies = offsets.groupby(draws)
            own *= (copies.size() ** 2).sum() / (copies.sum() ** 2).sum()
        return 1 / (1 / own + together.clip(lower=0) / len(table) ** 2)

    def assign(self, **columns: ArrayLike) -> Self:
        return replace(self, rows=self.rows.assign(**columns))

    def reweighted(self, log_ratios: np.ndarray) -> Self:
        """Return samples of a density that is e^`log_ratios` times the present one. NaN counts as zero."""
        log_ratios = np.nan_to_num(log_ratios, nan=-np.inf, neginf=-np.inf)
        gain = float(logsumexp(log_ratios, b=self.weights))
        weights = self.weights * np.exp(log_ratios - gain)
        new = replace(self, weights=weights, log_evidence=self.log_evidence + gain)
        kept = new.efficiency / self.efficiency
        variance = self.evidence_variance + self.variance_of_gain(kept)
        return replace(new, effective=self.effective * kept, evidence_variance=variance)

    def variance_of_gain(self, efficiency: float) -> float:
        """Return the variance of ln of the mean weight, for weights of this efficiency on these samples."""
        return max(1 / efficiency - 1, 0) / max(self.fewest_effective, 1) if efficiency else np.inf

    def resampled(self, count: int, rng: np.random.Generator) -> Self:
        """Equally weighted rows, in a random order, by systematic resampling."""
        picked = np.searchsorted(np.cumsum(self.weights), (rng.random() + np.arange(count)) / count)
        rows = self.rows.iloc[rng.permutation(np.minimum(picked, len(self.rows) - 1))]
        return replace(self, rows=rows.reset_index(drop=True), weights=np.full(count, 1 / count))


class Run(NamedTuple):
    """What an engine gives back."""

    samples: Samples
    """Equally weighted samples. Their evidence is the Bayes factor against noise."""
    evaluations: int
    path: tuple[tuple[float, pd.DataFrame], ...] = ()
    """A tempering engine's particles at each inverse temperature below 1."""
