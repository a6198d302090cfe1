"""How time and memory grow with the training set and with the SNR: `python -m benchmarks.growth`.

Each case runs in a fresh process on one core, so that its peak memory is its own.
"""

import logging
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import workload
from benchmarks.aware_overhead import warm_up
from benchmarks.timing import duration, fastest, markdown, pin_to_one_core, timer
from phenomcal.files.atomic import write_json
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.paper.training.best_fit import best_fit
from phenomcal.paper.training.compressed_likelihood import CompressedLikelihood
from phenomcal.paper.training.data import TrainingData
from phenomcal.paper.training.sampler import sample
from phenomcal.settings.training import Recipe
from phenomcal.waveform.precision import jax, jnp

OUTPUT = workload.RESULTS / "growth.json"
MEMORY = "peak memory"

Costs = dict[str, float]
"""CPU seconds for each stage, and bytes for `MEMORY`."""


def _timed(costs: Costs, stage: str, work: Callable[[], Any]) -> Any:
    started = time.process_time()
    result = work()
    costs[stage] = time.process_time() - started
    return result


def training(copies: int) -> Costs:
    """The stored waveforms, each `copies` times over. Ten copies leave each an SNR of 15."""
    recipe, costs = Recipe(), {}
    spectra = [spectrum for _ in range(copies) for spectrum in workload.training_set()]
    settings = (recipe.sigma_mm, recipe.training, recipe.waveforms.minimum_frequency)
    data = _timed(costs, "overlaps with the stock model", lambda: TrainingData.of(spectra, *settings))
    fit = _timed(costs, "best fit", lambda: best_fit(data))
    jnp.zeros(()).block_until_ready()  # so that no stage pays for starting JAX
    likelihood = _timed(costs, "compression", lambda: CompressedLikelihood.of(data, fit))
    step = jax.jit(jax.vmap(jax.value_and_grad(CompressedLikelihood.__call__, argnums=1), (None, 0)))
    chains = jnp.tile(fit.mean, (recipe.flowmc.chains, 1))
    [costs["value and gradient for all chains"]] = fastest(
        timer(lambda: jax.block_until_ready(step(likelihood, chains)), calls=3)
    )
    with TemporaryDirectory() as folder:
        arguments = (data, fit, recipe.flowmc, 1, Path(folder, "checkpoint.npz"))
        _timed(costs, "flowMC, with compilation", lambda: sample(*arguments))
    return costs


def recovery(snr: float) -> Costs:
    """The paper's injection and the aware model, with the check against bilby's likelihood."""
    costs: Costs = {}
    warm_up(injection_problem(workload.injection(), workload.calibration()))
    _timed(costs, "injection and recovery, compiled", lambda: workload.recovered(snr))
    return costs


def _with_memory(case: Callable[[Any], Costs], size: float) -> Costs:
    logging.disable(logging.INFO)
    sys.stdout = sys.stderr  # the tables alone go to standard output
    costs = case(size)
    unit = 1 if sys.platform == "darwin" else 1024
    return costs | {MEMORY: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit}


def measure(case: Callable[[Any], Costs], sizes: dict[str, float]) -> dict[str, Costs]:
    """Print the second size's costs against the first's."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        costs = {label: pool.submit(_with_memory, case, size).result() for label, size in sizes.items()}
    small, large = costs.values()
    rows = []
    for stage in small:
        shown = (
            f"{x / 1e9:.2f} GB" if stage == MEMORY else duration(x) for x in (small[stage], large[stage])
        )
        rows.append([stage, *shown, f"{large[stage] / small[stage]:.1f}"])
    print(markdown([case.__name__.capitalize(), *sizes, "Ratio"], rows), end="\n\n", flush=True)
    return costs


if __name__ == "__main__":
    pin_to_one_core()
    count = len(workload.training_set())
    growth = {
        "training": measure(training, {f"{copies * count} waveforms": copies for copies in (1, 10)}),
        "recovery": measure(recovery, {f"SNR {snr}": snr for snr in (212, 1000)}),
    }
    write_json(OUTPUT, growth)
