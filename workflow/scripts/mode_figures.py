from job import job

from phenomcal.files.atomic import read_written
from phenomcal.report.plots.labels import model_name
from phenomcal.report.plots.modes import real_and_claimed, threshold_map
from phenomcal.report.plots.style import save

with job(snakemake.log):
    files, output = snakemake.input, snakemake.output
    label = f"Teacher: {model_name(snakemake.params.teachers[-1])}"
    save(real_and_claimed(read_written(files.binaries, "label"), label), *output.errors)
    save(threshold_map(read_written(files.thresholds), label), *output.thresholds)
