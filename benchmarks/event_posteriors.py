"""Checks on the posteriors of `make bench`'s real events: `python -m benchmarks.event_posteriors`."""

import argparse
import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from bilby.core.result import read_in_result
from scipy.spatial.distance import jensenshannon

from benchmarks.cogwheel_event import peer
from benchmarks.commands import Timed, event
from benchmarks.real_events import ALIGNED, COMPARED, PRECESSING, SEEDS
from benchmarks.timing import pin_to_one_core
from phenomcal.analysis.results import effective_samples
from phenomcal.settings.schema import MODELS

CASES = {"aligned": ("GW150914", ALIGNED), **{name: (name, PRECESSING) for name in ("GW150914", "GW190412")}}
BINS = 30
MANY_SEEDS = range(1, 11)
"""For GW150914, which is quick."""
THOROUGH = {"seed": 1, "live_points": 1000}
"""With `--thorough`, one more run of cogwheel's, with its usual live points. It takes half an hour."""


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


def _results(runs: list[Timed], model: str) -> list[Any]:
    return [read_in_result(run.folder / model / "result.hdf5") for run in runs]


def scatter_over_claim(results: list[Any], names: list[str]) -> pd.Series:
    """The variance of the mean between seeds, over what their effective counts predict."""
    claimed = [each.posterior[names].var() / effective_samples(each, pd.Index(names)) for each in results]
    return (
        pd.DataFrame([each.posterior[names].mean() for each in results]).var() / pd.DataFrame(claimed).mean()
    )


def main(name: str, model: str, thorough: bool) -> None:
    options = [f"--calibration={model}"] * (model == ALIGNED)
    runs = [event(name, seed, *options) for seed in (MANY_SEEDS if name == "GW150914" else SEEDS)]
    results, names = {each: _results(runs, each) for each in MODELS}, COMPARED[model]
    own = pd.concat(each.posterior for each in results["original"][: len(SEEDS)]).assign(weights=1.0)
    peers = {"cogwheel": _pooled(peer(name, model, seed) for seed in SEEDS)}
    if thorough:
        peers["its thorough run"] = _samples(peer(name, model, **THOROUGH))
    table = own[names].quantile([0.05, 0.5, 0.95]).T
    for title, theirs in peers.items():
        table[f"bits from {title}"] = pd.Series({key: divergence(own, theirs, key) for key in names})
    for title, found in results.items():
        table[f"{title}: scatter over claim"] = scatter_over_claim(found, names)
    print(f"{name} with {model}, {len(runs)} seeds", table.round(4).to_string(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--thorough", action="store_true")
    given = parser.parse_args()
    pin_to_one_core()
    logging.disable(logging.INFO)
    for case in given.cases:
        main(*CASES[case], given.thorough)
