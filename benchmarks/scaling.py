"""Each command on small and large inputs, with one seed: `python -m benchmarks.scaling [CASE ...]`.

The sampler was tuned on none of these signals but GW150914, whose rows vary the way that it is run.
"""

import argparse
import logging
import os
from collections.abc import Callable
from functools import partial

import pandas as pd
from bilby.core.result import read_in_result

from benchmarks.commands import FOLDER, Timed, event, timed
from benchmarks.real_events import ALIGNED


def _reweighted(first: Callable[[], Timed]) -> Timed:
    return timed("reweight", str(first().folder / "original/result.hdf5"))


_DEFAULT, _LONG = partial(event, "GW150914", 1), partial(event, "long", 1)
CASES: dict[str, Callable[[], Timed]] = {
    "default": _DEFAULT,
    "two_cores": partial(event, "GW150914", 1, cores=2),
    "uncompiled": partial(event, "GW150914", 1, f"--cache={FOLDER / 'empty_cache'}"),
    "aligned": partial(event, "GW150914", 1, f"--calibration={ALIGNED}"),
    "quiet": partial(event, "quiet", 1, "--false-alarms=0.5"),
    "one_detector": partial(event, "one_detector", 1),
    "very_loud": partial(event, "very_loud", 1),
    "long": _LONG,
    "reweight": partial(_reweighted, _DEFAULT),
    "reweight_long": partial(_reweighted, _LONG),
}


def row(case: str) -> dict[str, object]:
    run = CASES[case]()
    original, aware = (read_in_result(run.folder / model / "result.hdf5") for model in ("original", "aware"))
    about = {"case": case, "duration": original.meta_data["likelihood"]["duration"], "wall": run.wall_seconds}
    return about | run.cost() | {"method": aware.meta_data["phenomcal"]["method"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    logging.disable(logging.INFO)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    print(pd.DataFrame(map(row, parser.parse_args().cases)).round(3).to_string(index=False))
