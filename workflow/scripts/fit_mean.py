from job import job

from phenomcal.settings.training import Box
from phenomcal.training.mean.batches import Taught
from phenomcal.training.mean.examples import error_bar_named
from phenomcal.training.stage import TrainingPlan
from phenomcal.training.trainer import STAGES, train

with job(snakemake.log):
    files, params, stage = snakemake.input, snakemake.params, STAGES["mean"]
    error_bar = error_bar_named(files.error_bar or params.settings["error_bar"])
    plan = TrainingPlan(
        params.teachers, Box(), builds_on=error_bar, networks=[*map(Taught.load, files.networks)]
    )
    [calibration] = train(stage, stage.load(files.remainder), stage.load(files.simulations), plan)
    calibration.save(snakemake.output.calibration)
    print(calibration, calibration.provenance.scales)
