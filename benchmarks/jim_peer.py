"""Jim's side of `jim_likelihood`: jitted, batched, at its fewest accurate bins, and not marginalised.

It prints its settings as a line of JSON, then its cost per point for each line that it reads.
"""

import json
import logging
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

from benchmarks.timing import Timer, fastest, fewest_bins, peer_error, timer

BATCHES = (200, 2000)

Columns = dict[str, jax.Array]


def prepare(path: str) -> tuple[Timer, dict[str, Any]]:
    jax.config.update("jax_enable_x64", True)  # before Jim imports ripple
    from jimgw.core.single_event.data import Data, PowerSpectrum
    from jimgw.core.single_event.detector import get_detector_preset
    from jimgw.core.single_event.likelihood import HeterodynedTransientLikelihoodFD, TransientLikelihoodFD
    from jimgw.core.single_event.waveform import RippleIMRPhenomD

    arrays = dict(np.load(path))
    task, band = json.loads(str(arrays["task"])), arrays["frequencies"]
    samples, checked, fiducials = (
        {name: jax.numpy.array(column) for name, column in task[key].items()}
        for key in ("samples", "checked", "fiducials")
    )
    step = band[1] - band[0]
    grid = np.arange(1 + 2 ** round(band[-1] / step).bit_length()) * step
    detectors = [get_detector_preset()[name] for name in task["detectors"]]
    for detector, strain, psd in zip(detectors, arrays["strain"], arrays["psd"], strict=True):
        padded = np.interp(grid, band, strain, left=0, right=0)
        detector.set_data(Data.from_fd(*map(jax.numpy.asarray, (padded, grid)), task["start_time"]))
        detector.set_psd(PowerSpectrum(*map(jax.numpy.asarray, (np.interp(grid, band, psd), grid))))
    shared = {
        "detectors": detectors,
        "waveform": RippleIMRPhenomD(f_ref=task["reference_frequency"]),
        "f_min": band[0],
        "f_max": band[-1],
        "trigger_time": task["trigger_time"],
    }
    # The search runs without jit, because each of Jim's likelihoods takes tens of seconds to compile.
    exact = jax.vmap(TransientLikelihoodFD(**shared).evaluate)(checked)

    @cache
    def best(bins: int) -> tuple[float, Callable[[Columns], jax.Array]]:
        """The error and the batched likelihood, about the better of the fiducial points."""
        choices = []
        for values in zip(*fiducials.values(), strict=True):
            point = dict(zip(fiducials, map(float, values), strict=True))
            likelihood = HeterodynedTransientLikelihoodFD(**shared, n_bins=bins, reference_parameters=point)
            evaluate = jax.vmap(likelihood.evaluate)
            choices.append((peer_error(evaluate(checked), exact), evaluate))
        return min(choices, key=lambda choice: choice[0])

    bins = fewest_bins(lambda bins: best(bins)[0], task["tolerance"])
    error, batched = best(bins)[0], jax.jit(best(bins)[1])

    def in_batches_of(size: int) -> Timer:
        count = len(samples["eta"])
        parts = [{name: x[i : i + size] for name, x in samples.items()} for i in range(0, count, size)]
        return timer(lambda: jax.block_until_ready([batched(part) for part in parts]), count)

    timers = [in_batches_of(size) for size in BATCHES]
    choice = int(np.argmin(fastest(*timers, rounds=5)))
    return timers[choice], {
        "peer_version": version("jimgw"),
        "peer_bins": bins,
        "peer_batch": BATCHES[choice],
        "peer_error": error,
        "peer_full_resolution_against_bilby": float(abs(exact - arrays["bilby"]).max()),
    }


if __name__ == "__main__":
    logging.disable(logging.INFO)
    with redirect_stdout(sys.stderr):
        timed, settings = prepare(sys.argv[1])
    print(json.dumps(settings), flush=True)
    for _ in sys.stdin:
        print(timed(), flush=True)
