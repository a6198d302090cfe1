"""How a calibration does on one signal, and the statistics that every stage takes over many signals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from phenomcal.likelihood.linear import LinearRecovery


class Assessment(NamedTuple):
    """One signal compared with one calibration."""

    row: dict[str, Any]
    """What the signal is, and how large the errors are. The validator adds the number of its `binary`."""
    recoveries: Sequence[tuple[LinearRecovery, LinearRecovery]] = ()
    """Pairs of linear recoveries: by the original model, and by the aware one."""
    curves: pd.DataFrame | None = None
    """Errors against frequency, for a figure."""


def row_table(assessments: Sequence[Assessment]) -> pd.DataFrame:
    return pd.DataFrame([assessment.row for assessment in assessments])


def interval_table(assessments: Sequence[Assessment], snrs: Sequence[float]) -> pd.DataFrame:
    """Return a row for the 90% interval of each `assessment`, `model`, `snr` and recovered quantity.

    `holds` says whether the interval holds the truth, and `widening` is its width over the original model's.
    """
    tables = []
    for number, assessment in enumerate(assessments):
        for pair in assessment.recoveries:
            original, aware = (recovery.recover(snrs) for recovery in pair)
            for model, estimates in (("original", original), ("aware", aware)):
                table = {"assessment": number, "model": model, "snr": np.repeat(snrs, aware.bias.shape[1])}
                table["holds"] = estimates.holds_truth.ravel()
                table["widening"] = (estimates.sigma / original.sigma).ravel()
                tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)


def coverage(intervals: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """Return the share of intervals that hold the truth and their median widening, by keys, model and SNR."""
    groups = intervals.groupby([*keys, "model", "snr"], sort=False)
    return groups.agg({"holds": "mean", "widening": "median"}).reset_index()


def per_binary(
    rows: pd.DataFrame, keys: Sequence[str], errors: Sequence[str], averaged: Sequence[str]
) -> pd.DataFrame:
    """Return one row for each binary, indexed by `keys` and `binary`, so that many signals of it count once.

    The columns `errors` get their geometric mean, those `averaged` their mean, and others their first value.
    """
    errors, keys = list(errors), [*keys, "binary"]
    how = {name: "mean" if name in (*errors, *averaged) else "first" for name in rows.columns.drop(keys)}
    table = rows.assign(**np.log(rows[errors])).groupby(keys, sort=False).agg(how)
    return table.assign(**np.exp(table[errors]))
