"""summary.json: every number that the report and the manuscript quote, and no run times."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from phenomcal.calibration.gaussian import Gaussian
from phenomcal.calibration.provenance import STAND_INS
from phenomcal.paper.manuscript import measurements
from phenomcal.paper.manuscript.comparison import PUBLISHED, VERDICTS, compare
from phenomcal.paper.manuscript.measurements import Numbers
from phenomcal.paper.manuscript.recovery import Recovery


def summarise(
    settings: Mapping[str, Any],
    calibration: Gaussian,
    diagnostics: Mapping[str, Any],
    refinement: pd.DataFrame | None,
    validation: pd.DataFrame,
    recoveries: Mapping[str, Mapping[str, Recovery]],
) -> Numbers:
    """`recoveries` is by injection and then by model. A loaded calibration has no `refinement`."""
    sets = {
        "training": validation[validation["set"] == "training"],
        "held_out": validation[validation["set"] != "training"],
        "all": validation,
    }
    summary = {
        "reference": {"name": settings["reference"], "stand_in": settings["reference"] in STAND_INS},
        "settings": dict(settings),
        "published": PUBLISHED,
        "calibration": {
            "loaded": bool(settings["calibration_file"]),
            "training_snr": diagnostics.get("training_snr"),
            "stock_distance_sigmas": diagnostics.get("stock_distance_sigmas"),
            **measurements.gaussian_numbers(calibration),
        },
        "refinement": [] if refinement is None else refinement.to_dict("records"),
        "sampling": measurements.sampling_numbers(diagnostics),
        "validation": {
            name: measurements.validation_numbers(rows, calibration.provenance.sigma_mm)
            for name, rows in sets.items()
        },
        "injections": {
            name: {
                "source": models["aware"].record["source"],
                "truth": models["aware"].truth,
                **{model: measurements.recovery_numbers(recovery) for model, recovery in models.items()},
            }
            for name, models in recoveries.items()
        },
    }
    comparisons = [comparison._asdict() for comparison in compare(summary)]
    tally = {word: sum(row["verdict"] == word for row in comparisons) for word in VERDICTS.values()}
    return summary | {"comparisons": comparisons, "verdicts": tally}
