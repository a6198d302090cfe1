"""Each signal's answer beside the truth, which is the surrogate's posterior against the original."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from phenomcal.files.atomic import read_written
from phenomcal.settings.mean import FETCHED_SURROGATE
from phenomcal.settings.thresholds import MATTERS


def _row(folder: Path) -> dict[str, Any]:
    """The answer is the one from before the second opinion, which could only agree with the truth."""
    shifts, models = read_written(folder / "shifts.csv"), read_written(folder / "models.csv")
    own = {"snr": shifts["snr"].iloc[0], "answer": shifts["matters_without_opinions"].iloc[0]}
    own["effect"] = shifts["effect"].max()
    if (rows := models[models["model"] == FETCHED_SURROGATE]).empty:
        return own | {"truth": "unknown"}
    worst = rows[["js_original", "js_aware", "js_noise"]].max().to_dict()
    true = {"truth": "yes" if rows["effect"].max() >= MATTERS else "no", "true_effect": rows["effect"].max()}
    return own | true | worst | {"effective": rows["effective"].min()}


def signal_table(folders: Mapping[int, Path]) -> pd.DataFrame:
    """Return a row for each signal. A divergence is that of the worst parameter, from the surrogate's."""
    return pd.DataFrame([{"signal": number} | _row(folder) for number, folder in folders.items()])


def summary(signals: pd.DataFrame) -> pd.DataFrame:
    """Return the counts of wrong answers, and the median divergences where the error matters."""
    answer, truth = signals["answer"], signals["truth"]
    counts = {
        "signals": len(signals),
        "without_surrogate": (truth == "unknown").sum(),
        "error_matters": (truth == "yes").sum(),
        "false_no": ((answer == "no") & (truth == "yes")).sum(),
        "false_yes": ((answer == "yes") & (truth == "no")).sum(),
        "unknown": (answer == "unknown").sum(),
    }
    return pd.DataFrame([counts | signals[truth == "yes"].filter(like="js_").median().to_dict()])
