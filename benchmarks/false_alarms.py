"""How often the search takes noise for a signal: `python -m benchmarks.false_alarms [COUNT]`.

It searches that many stretches of Gaussian noise, of one to three detectors, and half as many time slides of
the real files among the tests' data. Noise curves are estimated from 32 s, as for a downloaded event.
"""

import argparse
import logging
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.resuming import kept_tables
from phenomcal.inputs.strain import Strain, read_strains
from phenomcal.paper.injections.gaussian_noise import TIME, in_noise, network
from phenomcal.search.finding import NoSignalError, find_signal
from phenomcal.search.observation import searched
from phenomcal.settings.events import FALSE_ALARMS, Event
from phenomcal.waveform.models import PHENOMXAS

FOLDER = Path("results/false_alarms")
REAL = {1126259446: 16.44, 1135136334: 16.65}
"""Each pair of files' start, and the second of its signal."""


def gaussian(number: int) -> tuple[list[Strain], float]:
    sites = network(("H1", "L1", "V1")[: (2, 3, 2, 1)[number % 4]])
    return in_noise(sites, np.zeros((len(sites), 1)), np.random.default_rng([number, 1])), TIME


def time_slide(number: int) -> tuple[list[Strain], float]:
    """Each detector at a second of its own, with the real signal outside what is searched."""
    (start, merger), rng = list(REAL.items())[number % 2], np.random.default_rng(number)
    files = sorted(Path(os.environ["PHENOMCAL_TEST_DATA"], "strain").glob(f"*-{start}-32.hdf5"))
    seconds = rng.choice([*np.arange(5, merger - 3, 0.25), *np.arange(merger + 4, 28.5, 0.25)], 2, False)
    strains = read_strains(files, start + merger)
    return [replace(each, start=TIME - own) for each, own in zip(strains, seconds, strict=True)], TIME


def trial(kind: Callable[[int], tuple[list[Strain], float]], number: int) -> pd.DataFrame:
    strains, time = kind(number)
    try:
        found, failures = find_signal(searched(strains, time, Event()), time, PHENOMXAS, Event())
    except NoSignalError as error:
        return pd.DataFrame([{"passed": False, "outcome": str(error)}])
    return pd.DataFrame([{"passed": True, "outcome": f"{found}, failing {len(failures)} checks"}])


def main(stretches: int) -> None:
    """It goes on from this very code's searches in `FOLDER`."""
    logging.disable(logging.INFO)
    counts = {gaussian: stretches} | (
        {time_slide: stretches // 2} if "PHENOMCAL_TEST_DATA" in os.environ else {}
    )
    for kind, count in counts.items():
        table = kept_tables(FOLDER, {f"{kind.__name__}_{n}": partial(trial, kind, n) for n in range(count)})
        low, high = stats.binomtest(passed := int(table["passed"].sum()), count).proportion_ci(0.9)
        print(f"{kind.__name__}: {passed} of {count} pass, {low:.1%} to {high:.1%}; aim: {FALSE_ALARMS:.0%}.")
        print(*table.loc[~table["outcome"].str.contains("Check the time"), "outcome"], sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=200)
    main(parser.parse_args().count)
