from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_table
from phenomcal.training.thresholds import thresholds

with job(snakemake.log):
    write_table(snakemake.output.table, thresholds(Calibration.load(snakemake.input.calibration)))
