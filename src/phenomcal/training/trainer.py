"""Train any stage: teachers give the form of the error, and then simulations give its scales."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

from phenomcal.errors import InputError
from phenomcal.training.binaries import binary_numbers, same_binary
from phenomcal.training.dominant_stage import DominantStage
from phenomcal.training.mean.stage import MeanStage
from phenomcal.training.modes_stage import ModesStage
from phenomcal.training.stage import Signal, Stage, Trained, TrainingPlan
from phenomcal.waveform.binary import Binary

STAGES: dict[str, Stage[Any, Any]] = {
    "whole_signal": DominantStage(),
    "all_modes": ModesStage(),
    "mean": MeanStage(),
}
"""Each stage, by the name of the workflow's target that builds it."""


def stage_of(calibration: Trained) -> Stage[Any, Trained]:
    return next(stage for stage in STAGES.values() if type(calibration) is stage.calibration_type)


def train(
    stage: Stage[Signal, Trained],
    training: Sequence[Signal],
    simulations: Sequence[Signal],
    plan: TrainingPlan,
) -> list[Trained]:
    """Return the calibration of each model that the stage serves."""
    if "NR" in plan.teachers:
        taught_binaries = [signal.binary for signal in training]
        for signal in simulations:
            if same_binary(signal.binary, taught_binaries).any():
                raise InputError(
                    f"The binary of {signal.label} is in {stage.training_file_key} too, so it cannot test "
                    "the teacher. Leave it out of one of the two catalogues."
                )
    return [fit_scales(calibration, simulations) for calibration in stage.teach(training, plan)]


def fit_scales(calibration: Trained, simulations: Sequence[Signal]) -> Trained:
    """Return the calibration with its scales fitted to these simulations, in place of any earlier ones."""
    stage, box = stage_of(calibration), calibration.provenance.box
    counted = [run for run in stage.by_simulation(simulations) if stage.counts(calibration, run[0])]
    count, needed = len(set(binary_numbers([run[0].binary for run in counted]))), stage.fewest_binaries
    if count < needed:
        raise InputError(
            f"whole_signal.simulations has {count} different binaries with q from {box.q[0]:g} to "
            f"{box.q[1]:g} and spins from {box.chi[0]:g} to {box.chi[1]:g}, and needs {needed}."
        )
    measured = [(run[0].label, stage.measure(calibration, run)) for run in counted]
    return stage.rescale(calibration, measured)


def left_out(calibration: Trained, binary: Binary) -> Trained:
    """Return the calibration with its scales fitted again, without any simulation of this binary."""
    origin: Any = calibration.provenance
    if len(origin.measurements) != len(origin.simulations):
        raise InputError("the calibration does not record what each simulation added. Build it again.")
    same = same_binary(binary, [measurement.binary for measurement in origin.measurements])
    if not same.any():
        return calibration
    others = compress(zip(origin.simulations, origin.measurements, strict=True), ~same)
    return stage_of(calibration).rescale(calibration, list(others))
