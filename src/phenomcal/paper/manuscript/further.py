"""The manuscript's numbers beyond the paper, from whichever of those targets have been built."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from phenomcal.calibration.interface import Calibration
from phenomcal.files.atomic import PathLike, read_written
from phenomcal.report.notation import number, percent
from phenomcal.settings.schema import MODELS


def _whole_signal(summary: PathLike, calibration: PathLike) -> dict[str, Any]:
    found = json.loads(Path(summary).read_bytes())["IMRPhenomXAS"]
    shares = {f"share_{row['model']}_{row['snr']:.0f}": float(row["holds"]) for row in found["coverage"]}
    teacher = Calibration.load(calibration).provenance.label
    return {
        "teacher": teacher,
        "binaries": found["binaries"],
        "error_ratio": found["median_error_ratio"],
        **shares,
    }


def _all_modes(summary: PathLike, calibration: PathLike) -> dict[str, Any]:
    table = [["Signals", "Spins", "Binaries", "Error ratio", "SNR 30", "SNR 100"]]
    for row in read_written(summary).to_dict("records"):
        spins = row["spins"] + ", SpinTaylor" * (row["precession"] == "SpinTaylor")
        coverage = [
            ", ".join(percent(row[f"{model}_holds_{snr}"]) for model in ("stock", "aware"))
            for snr in (30, 100)
        ]
        table.append([row["signals"], spins, str(row["binaries"]), number(row["error_ratio"], 2), *coverage])
    loaded = Calibration.load(calibration)
    return {"teacher": loaded.provenance.label, "normals": len(loaded.normals), "table": table}


def _gr_test(table: PathLike) -> dict[str, Any]:
    rows = read_written(table).query("true_beta == 0")
    false = {model: int(rows.loc[rows["model"] == model, "excludes_gr"].sum()) for model in MODELS}
    snrs = {"quietest": float(rows["snr"].min()), "loudest": float(rows["snr"].max())}
    return {"posteriors": len(rows) // len(MODELS), "orders": rows["order"].nunique(), **false, **snrs}


_READERS: dict[str, Callable[..., dict[str, Any]]] = {
    "whole_signal": _whole_signal,
    "all_modes": _all_modes,
    "gr_test": _gr_test,
}


def further_results(built: Mapping[str, Sequence[PathLike]]) -> dict[str, dict[str, Any]]:
    """`built` has each target's files, in the order that its reader takes them, and then its figures."""
    return {
        target: _READERS[target](*(file for file in files if Path(file).suffix != ".pdf"))
        for target, files in built.items()
    }
