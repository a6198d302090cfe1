"""Summaries of the study: where false violations begin, and how much the aware model loosens the bounds."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from phenomcal.files.atomic import PathLike, read_written
from phenomcal.paper.studies.gr_test.signals import Check
from phenomcal.settings.schema import MODELS


def read_rows(parts: Iterable[PathLike]) -> pd.DataFrame:
    """The files' rows as one table. Simulations that share a label, like two resolutions, are numbered."""
    tables, seen = [read_written(part, "label", "edges") for part in parts], Counter[tuple]()
    for table in (each for each in tables if "label" in each):
        seen[key := (table["label"][0], table["model"][0])] += 1
        table["label"] += f" ({seen[key]})" * (seen[key] > 1)
    return pd.concat(tables, ignore_index=True)


def _findings(rows: pd.DataFrame) -> dict[str, Any]:
    obeying, violating = rows[rows["true_beta"] == 0], rows[rows["true_beta"] != 0]
    false = obeying[obeying["excludes_gr"]]
    row = {f"{model}_first_false_snr": false.loc[false["model"] == model, "snr"].min() for model in MODELS}
    widths = obeying.assign(width=obeying["beta_high"] - obeying["beta_low"])
    loosening = widths.pivot_table("width", "snr", "model").eval("aware / original")
    row |= {"loosening_quietest": loosening.iloc[0], "loosening_loudest": loosening.iloc[-1]}
    if len(violating):
        found = violating["excludes_gr"] & (violating["beta_median"] * violating["true_beta"] > 0)
        row |= {f"{model}_finds_violations": found[violating["model"] == model].all() for model in MODELS}
    return row


def summary(rows: pd.DataFrame, signal: str) -> pd.DataFrame:
    """A row for each order and each value of the column `signal`. A blank SNR means that none was false."""
    groups = rows.groupby([signal, "order"], sort=False)
    return pd.DataFrame([{signal: name, "order": order} | _findings(each) for (name, order), each in groups])


def verdict(rows: pd.DataFrame) -> str:
    lines = []
    for model, each in rows[rows["true_beta"] == 0].groupby("model", sort=False):
        false = each.loc[each["excludes_gr"], "snr"]
        lines.append(
            f"The {model} model excludes GR in {len(false)} of {len(each)} recoveries that obey it"
            + (f", from SNR {false.min():g}." if len(false) else ".")
        )
    if limited := int((rows["edges"] != "").sum()):
        lines.append(f"{limited} posteriors pile against a prior's edge: see the column `edges`.")
    return "\n".join(lines)


def confirmed(rows: pd.DataFrame, betas: Mapping[Check, pd.Series]) -> pd.DataFrame:
    """Each check's β beside its row of the study. The `gap` between medians is in the check's deviations."""
    table = pd.DataFrame(
        [
            check._asdict() | {"check_median": beta.median(), "check_sd": beta.std()}
            for check, beta in betas.items()
        ]
    )
    keys = ["total_mass", "order", "snr", "model"]
    table = table.merge(rows.loc[rows["true_beta"] == 0, [*keys, "beta_median", "beta_sd"]], on=keys)
    return table.eval("gap = (beta_median - check_median) / check_sd\nwidth_ratio = beta_sd / check_sd")
