"""What a paper takes from `phenomcal event`: published values, calibration envelopes, and evidences' errors.

python -m benchmarks.catalogue_analysis published | envelopes | evidence [--model IMRPhenomXAS] [--seeds 10]
The envelope is one that PHENOMCAL_TEST_DATA holds. Finished runs are kept until the package's code changes.
"""

import argparse
import json
import logging
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import event
from benchmarks.real_events import EVENTS, PRECESSING, event_settings, observed
from benchmarks.resuming import code_digest
from phenomcal.files.atomic import write_json
from phenomcal.files.caches import keep_compiled
from phenomcal.settings.engines import Fast

FOLDER = Path("results/catalogue_analysis", code_digest())
PUBLISHED = {
    "GW150914": {"mass_1_source": 35.6, "mass_2_source": 30.6, "final_mass_source": 63.1, "final_spin": 0.69},
    "GW190412": {"mass_1_source": 30.1, "mass_2_source": 8.3, "final_mass_source": 37.3, "final_spin": 0.67},
}
"""From arXiv:1811.12907 and arXiv:2004.08342."""
SMALL = Fast(particles=400, samples=1500)


def published(_: argparse.Namespace) -> None:
    for name in EVENTS:
        table = pd.read_csv(event(name, 1).folder / "shifts.csv", index_col="parameter")
        rows = table.filter(regex="_(low|median|high)$").join(pd.Series(PUBLISHED[name], name="published"))
        print(name, rows.dropna().round(2).to_string(), sep="\n")


def envelopes(_options: argparse.Namespace) -> None:
    import bilby

    (file,) = Path(os.environ["PHENOMCAL_TEST_DATA"], "strain").glob("*_envelope.txt")
    plain = event("GW150914", 1).seconds
    folder, seconds, *_ = event("GW150914", 1, *(f"--envelope={each}={file}" for each in ("H1", "L1")))
    for model in ("original", "aware"):
        error = bilby.read_in_result(folder / model / "result.hdf5").meta_data["phenomcal"][
            "likelihood_error"
        ]
        print(f"The {model} ln L is within {error:.2g} of bilby's.")
    print(f"{seconds:.0f} CPU s with envelopes, and {plain:.0f} without: {seconds / plain:.2f} times.")


def _evidences(model: str, seed: int) -> dict[str, float]:
    from phenomcal import Calibration
    from phenomcal.analysis.event.posterior import Analysis

    if not (record := FOLDER / f"evidence_{model}_{seed}.json").exists():
        analysis = Analysis(
            observed(event_settings("GW150914", model, seed).model_copy(update={"fast": SMALL}))
        )
        original, aware = analysis.result(None), analysis.result(Calibration.load(model))
        gain = aware.meta_data["phenomcal"]
        found = {"ln Z": original.log_evidence, "ln Z error": original.log_evidence_err}
        write_json(
            record, found | {"ln B": gain["log_bayes_factor"], "ln B error": gain["log_bayes_factor_error"]}
        )
    return json.loads(record.read_text())


def evidence(options: argparse.Namespace) -> None:
    table = pd.DataFrame([_evidences(options.model, seed) for seed in range(1, options.seeds + 1)])
    for key in ("ln Z", "ln B"):
        scatter, stated = table[key].std(), np.sqrt((table[f"{key} error"] ** 2).mean())
        print(
            f"{key} scatters by {scatter:.3f} over {len(table)} seeds, and its stated error is {stated:.3f}."
        )


if __name__ == "__main__":
    checks = {check.__name__: check for check in (published, envelopes, evidence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--model", default=PRECESSING)
    parser.add_argument("--seeds", type=int, default=10)
    given, sys.argv[1:] = parser.parse_args(), []
    keep_compiled(".snakemake")
    logging.disable(logging.INFO)
    checks[given.check](given)
