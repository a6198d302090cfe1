from job import job

from phenomcal import Calibration
from phenomcal.settings.training import Box
from phenomcal.training.stage import TrainingPlan
from phenomcal.training.trainer import STAGES, train

with job(snakemake.log):
    files, params, settings = snakemake.input, snakemake.params, snakemake.params.settings
    stage, earlier = STAGES[params.stage], files.get("dominant") or settings.get("dominant")
    plan = TrainingPlan(
        params.teachers,
        Box(**settings["box"]),
        params.from_catalogue,
        settings.get("total_masses"),
        builds_on=Calibration.load(earlier) if earlier else None,
    )
    for calibration in train(stage, stage.load(files.training), stage.load(files.simulations), plan):
        calibration.save(snakemake.output[calibration.approximant])
        print(calibration, calibration.provenance.scales)
