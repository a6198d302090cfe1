"""`make bench`: each peer's cost over ours, on one core. docs/performance.md describes the pairs."""

import argparse
import json
import logging
import os
import platform
import re
import sys
import time
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.timing import Comparison, duration, markdown, pin_to_one_core

PAIRS = {
    "training_likelihood": ("ripple and an unpadded FFT, in jitted JAX", 10_000),
    "inference_likelihood": ("bilby's standard likelihood", 300),
    "relative_binning": ("bilby's relative binning", 30),
    "jim_likelihood": ("Jim's heterodyned likelihood", 1.5),
    "aware_overhead": ("our original model", None),
    "xas_waveform": ("stock IMRPhenomXAS, through bilby", 0.667),
    "xphm_waveform": ("stock IMRPhenomXPHM, through bilby", 0.667),
    "marginalized_likelihood": ("bilby's likelihood with stock IMRPhenomXAS", 0.333),
    "marginalize": ("bilby's likelihood with stock IMRPhenomXPHM", 0.5),
    "cogwheel_event": ("cogwheel, with IMRPhenomXAS", 5),
    "aware_event": ("our stock analysis alone, aligned", 0.8),
    "default_event": ("cogwheel's stock analysis, with IMRPhenomXPHM", 6),
    "light_event": ("our GW150914", 0.25),
    "spin_taylor_event": ("our GW150914", 0.333),
    "large_release": ("our GW150914", 1),
    "surrogate_opinion": ("our GW150914", 0.5),
}
"""Each module's peer, and the ratio that it should reach, if any."""

OUTPUT = Path("results/benchmarks.json")


def hardware(core: int | None) -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return {
        "processor": model[1] if model else platform.machine(),
        "cores": os.cpu_count(),
        "pinned_to_core": core,
        "python": platform.python_version(),
        **{library: version(library) for library in ("jax", "ripplegw", "bilby", "lalsuite")},
    }


def row(name: str, result: Comparison) -> list[str]:
    peer, least = PAIRS[name]
    target = f"{least or ''}"
    if not (result.ratio and result.peer and result.ours):
        return [f"`{name}`", peer, result.unit, "", "", f"not run: {result.details['not_run']}", target]
    ratio = f"{float(f'{result.ratio:.3g}'):g}" + (" (short)" if result.ratio < (least or 0) else "")
    return [f"`{name}`", peer, result.unit, duration(result.peer), duration(result.ours), ratio, target]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=PAIRS, help=f"print these pairs, and leave {OUTPUT} alone"
    )
    only = parser.parse_args().only
    core, started = pin_to_one_core(), time.perf_counter()
    logging.disable(logging.INFO)

    results = {}
    for name in only or PAIRS:
        print(f"{name} ...", file=sys.stderr, flush=True)
        results[name] = import_module(f"benchmarks.{name}").compare()
        print(json.dumps(results[name]._asdict()), file=sys.stderr, flush=True)
    header = ["Key", "Peer", "Cost of one", "Peer's", "Ours", "Ratio", "Target"]
    print(markdown(header, [row(name, result) for name, result in results.items()]))
    if only:
        return

    details = {
        name: {"unit": result.unit, "peer_seconds": result.peer, "our_seconds": result.ours, **result.details}
        for name, result in results.items()
    }
    details |= {"hardware": hardware(core), "wall_seconds": time.perf_counter() - started}
    ratios = {name: result.ratio for name, result in results.items()}
    from phenomcal.files.atomic import write_json  # NumPy must not load before the core is pinned

    write_json(OUTPUT, ratios | {"details": details})


if __name__ == "__main__":
    main()
