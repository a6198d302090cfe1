"""One posterior's samples on their way to another model: as many are weighted as are needed."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from bilby.gw import GravitationalWaveTransient

from phenomcal.inference.carrying import LEAST_EFFICIENCY
from phenomcal.inference.opinions.phases import PhaseMap
from phenomcal.inference.samples import Samples
from phenomcal.likelihood.modes.summary import ModeSummary

LINED_UP = 100
"""How many samples the map of the phase is fitted to."""
STEP = 200
"""How many samples are weighted at a time."""
Sampled: TypeAlias = GravitationalWaveTransient | ModeSummary
"""What a posterior was sampled with: bilby's likelihood, or the fast engine's with no normals."""


class SourcePosterior(NamedTuple):
    """A posterior to start from."""

    name: str
    samples: Samples
    """Evenly weighted, in the run's own coordinates. Their evidence is over that of the run's own model."""
    likelihood: Sampled


@dataclass(eq=False)
class Weighing:
    origin: SourcePosterior
    rows: pd.DataFrame
    """The origin's samples within the new model's box, in a random order."""
    done: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The first of those under the new model, each with its `log_weight`."""
    phases: PhaseMap | None = None

    @property
    def share(self) -> float:
        return len(self.rows) / len(self.origin.samples.rows)

    @property
    def next_rows(self) -> pd.DataFrame:
        return self.rows[len(self.done) :][:STEP]

    def _effective(self, count: int) -> float:
        """The effective samples among the first `count` rows, before their weights."""
        return 1 / (1 / (self.origin.samples.fewest_effective * self.share) + 1 / count - 1 / len(self.rows))

    @property
    def samples(self) -> Samples:
        count, evidence = len(self.done), self.origin.samples.log_evidence + math.log(self.share)
        rows, effective = self.done.drop(columns="log_weight"), pd.Series([self._effective(count)])
        variance = self.origin.samples.evidence_variance + self.origin.samples.variance_of_gain(self.share)
        even = Samples(rows, np.full(count, 1 / count), effective, evidence, variance)
        return even.reweighted(self.done["log_weight"].to_numpy())

    @property
    def efficiency(self) -> float:
        """The weights' efficiency, or zero if they are too uneven to be trusted."""
        efficiency = self.samples.efficiency
        return efficiency * (efficiency >= LEAST_EFFICIENCY)

    @property
    def promise(self) -> float:
        """The effective samples that weighting every row would give."""
        return self._effective(len(self.rows)) * self.efficiency

    def is_over(self, wanted: float) -> bool:
        """Whether `wanted` samples are effective, or the weights have failed. Infinity asks for every row."""
        return wanted < math.inf and (not self.efficiency or self.samples.fewest_effective >= wanted)
