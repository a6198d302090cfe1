"""Validate any stage: on each simulation with its binary left out of the fit, and on held-out signals."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from tqdm import tqdm

from phenomcal.training.assessments import Assessment
from phenomcal.training.binaries import binary_numbers
from phenomcal.training.stage import Signal, Trained
from phenomcal.training.trainer import left_out, stage_of


def _numbered(assessment: Assessment, binary: int) -> Assessment:
    return assessment._replace(row={"binary": binary} | assessment.row)


def validate(
    calibrations: Sequence[Trained], simulations: Sequence[Signal], held_out: Sequence[Signal]
) -> dict[str, Any]:
    """Return the stage's tables by name, for the calibrations that `train` gave."""
    stage, simulated, unseen = stage_of(calibrations[0]), [], []
    grouped = stage.by_simulation(simulations)
    numbers = binary_numbers([signals[0].binary for signals in grouped])
    for signals, number in zip(tqdm(grouped, "Leaving each out", mininterval=5), numbers, strict=True):
        refitted = [left_out(calibration, signals[0].binary) for calibration in calibrations]
        for calibration, signal in product(refitted, signals):
            simulated += [_numbered(each, number) for each in stage.assess_simulation(calibration, signal)]
    for calibration in calibrations:
        for number, signal in enumerate(tqdm(held_out, "Held-out binaries", mininterval=5)):
            unseen.append(_numbered(stage.assess_held_out(calibration, signal), number))
    return stage.report(simulated, unseen)
