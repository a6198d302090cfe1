"""What figures and summaries need from a bilby Result, read without bilby, which takes seconds to import."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import h5py
import pandas as pd

from phenomcal.files.atomic import PathLike
from phenomcal.report.plots.labels import PARAMETERS


class Credible(NamedTuple):
    """One parameter's posterior beside its true value. `low` and `high` are the 5% and 95% quantiles."""

    truth: float
    median: float
    width: float
    low: float
    high: float
    covered: bool
    """Whether the truth lies between `low` and `high`."""
    bias: float
    """The median's distance from the truth, in widths."""
    rank: float
    """The share of the samples below the truth."""

    @classmethod
    def of(cls, samples: pd.Series, truth: float) -> Self:
        (low, median, high), width = samples.quantile([0.05, 0.5, 0.95]), samples.std()
        covered, bias = bool(low <= truth <= high), (median - truth) / width
        return cls(truth, median, width, low, high, covered, bias, (samples < truth).mean())


@dataclass(frozen=True, eq=False)
class Recovery:
    posterior: pd.DataFrame
    truth: dict[str, float]
    record: dict[str, Any]
    """The Result's `meta_data["phenomcal"]`."""
    log_bayes_factor: float

    @classmethod
    def load(cls, path: PathLike, names: Iterable[str] = PARAMETERS, optional: Iterable[str] = ()) -> Self:
        with h5py.File(path) as file:
            stored = file["meta_data/phenomcal"].items()
            record = {key: value[()] for key, value in stored if isinstance(value, h5py.Dataset)}
            names = [*names, *(name for name in optional if name in file["posterior"])]
            return cls(
                pd.DataFrame({name: file["posterior"][name][()] for name in names}),
                {key: float(value[()]) for key, value in file["injection_parameters"].items()},
                {key: value.decode() if isinstance(value, bytes) else value for key, value in record.items()},
                float(file["log_bayes_factor"][()]),
            )
