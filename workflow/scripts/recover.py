from pathlib import Path

from job import job

from phenomcal import Calibration
from phenomcal.analysis.results import save_result
from phenomcal.paper.injections.checkpoints import remove_checkpoints
from phenomcal.paper.injections.data import InjectedData
from phenomcal.paper.injections.recovery import recover
from phenomcal.settings.engines import Inference

with job(snakemake.log):
    files, params, output = snakemake.input, snakemake.params, Path(snakemake.output.result)
    calibration = Calibration.load(files.calibration) if files.calibration else None
    data = InjectedData.load(files.data)
    settings, cores = Inference(**params.inference), snakemake.threads
    save_result(recover(data, calibration, settings, params.seed, output.parent, cores=cores), output)
    remove_checkpoints(output.parent)
