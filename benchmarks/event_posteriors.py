"""Checks on the posteriors of `make bench`'s real events: `python -m benchmarks.event_posteriors`."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw.conversion import luminosity_distance_to_redshift
from scipy.spatial.distance import jensenshannon

from benchmarks.cogwheel_event import peer
from benchmarks.real_events import ALIGNED, COMPARED, PRECESSING, SEEDS, ours
from benchmarks.timing import pin_to_one_core

CASES = [("GW150914", ALIGNED), ("GW150914", PRECESSING), ("GW190412", PRECESSING)]
BINS = 30
MANY_SEEDS = range(1, 11)
"""For GW150914, which is quick."""
THOROUGH = {"seed": 1, "live_points": 1000}
"""One more run of cogwheel's on GW190412, with its usual live points. It takes half an hour."""
GW190412 = {"mass_1_source": 30.1, "mass_2_source": 8.3, "mass_ratio": 0.28, "chi_eff": 0.25, "chi_p": 0.31}
GW190412 |= {"luminosity_distance": 740}
"""The medians of arXiv:2004.08342, from three detectors."""


def _samples(run: dict[str, Any]) -> pd.DataFrame:
    with np.load(run["samples"]) as file:
        table = pd.DataFrame(dict(file))
    return table.assign(weights=(weights := table.get("weights", np.ones(len(table)))) / weights.sum())


def _pooled(runs: Iterable[dict[str, Any]]) -> pd.DataFrame:
    return pd.concat(map(_samples, runs))


def divergence(first: pd.DataFrame, second: pd.DataFrame, name: str) -> float:
    """Jensen and Shannon's, in bits, over bins that share the first's samples equally."""
    edges = first[name].quantile(np.arange(1, BINS) / BINS)
    counts = (np.bincount(np.digitize(each[name], edges), each["weights"], BINS) for each in (first, second))
    return float(jensenshannon(*counts, base=2) ** 2)


def scatter_over_claim(runs: list[dict[str, Any]], names: list[str]) -> pd.Series:
    """The variance of the mean between seeds, over what their effective counts predict."""
    tables = [_samples(run)[names] for run in runs]
    claimed = [
        table.var() / pd.Series(run["effective"])[names] for table, run in zip(tables, runs, strict=True)
    ]
    return pd.DataFrame([table.mean() for table in tables]).var() / pd.DataFrame(claimed).mean()


def main() -> None:
    for name, model in CASES:
        runs = [ours(name, model, seed) for seed in (MANY_SEEDS if name == "GW150914" else SEEDS)]
        own, names = _pooled(runs[: len(SEEDS)]), [*COMPARED[model], "ra", "dec", "theta_jn"]
        peers = {"cogwheel": _pooled(peer(name, model, seed) for seed in SEEDS)}
        if name == "GW190412":
            peers["its thorough run"] = _samples(peer(name, model, **THOROUGH))
        table = own[names].quantile([0.05, 0.5, 0.95]).T
        for title, theirs in peers.items():
            bits = {key: divergence(own, theirs, key) for key in COMPARED[model]}
            table[f"bits from {title}"] = pd.Series(bits)
        table["effective"] = pd.DataFrame([run["effective"] for run in runs]).mean()
        table[f"scatter over claim, {len(runs)} seeds"] = scatter_over_claim(runs, names)
        print(f"{name} with {model}", table.round(4).to_string(), sep="\n")
    stretch = 1 + luminosity_distance_to_redshift(own["luminosity_distance"].to_numpy())
    own = own.assign(mass_1_source=own["mass_1"] / stretch, mass_2_source=own["mass_2"] / stretch)
    print(own[list(GW190412)].quantile([0.05, 0.5, 0.95]).T.assign(published=GW190412).round(2).to_string())


if __name__ == "__main__":
    pin_to_one_core()
    logging.disable(logging.INFO)
    main()
