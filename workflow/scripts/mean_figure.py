import pandas as pd
from job import job

from phenomcal.files.atomic import read_written
from phenomcal.report.plots.mean import model_mismatches
from phenomcal.report.plots.style import save

with job(snakemake.log):
    files, label = snakemake.input, f"Teachers: {' and '.join(snakemake.params.teachers)}"
    rivals = pd.concat([read_written(file).set_index("signal") for file in files.rivals], axis=1)
    save(model_mismatches(read_written(files.binaries, "label"), rivals, label), *snakemake.output)
