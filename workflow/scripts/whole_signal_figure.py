from job import job

from phenomcal.files.atomic import read_written
from phenomcal.report.plots.labels import model_name
from phenomcal.report.plots.style import save
from phenomcal.report.plots.whole_signal import whole_signal

with job(snakemake.log):
    tables = [read_written(file, "label") for file in snakemake.input.tables]
    save(whole_signal(*tables, f"Teacher: {model_name(snakemake.params.teacher)}"), *snakemake.output)
