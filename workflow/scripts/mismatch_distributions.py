import pandas as pd
from job import job

from phenomcal import Calibration
from phenomcal.paper.figures.mismatch_distributions import mismatch_distributions
from phenomcal.report.plots.labels import reference_label
from phenomcal.report.plots.style import save

with job(snakemake.log):
    files, params = snakemake.input, snakemake.params
    label = reference_label(params.reference, Calibration.load(files.calibration).provenance, params.loaded)
    save(mismatch_distributions(pd.read_csv(files.draws), label), *snakemake.output)
