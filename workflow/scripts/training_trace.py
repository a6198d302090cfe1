from job import job

from phenomcal import Calibration
from phenomcal.paper.figures.training_trace import learning_table, training_trace
from phenomcal.paper.training.chains import Chains
from phenomcal.report.plots.labels import reference_label
from phenomcal.report.plots.style import save

with job(snakemake.log):
    files = snakemake.input
    label = reference_label(snakemake.params.reference, Calibration.load(files.calibration).provenance)
    save(training_trace(learning_table(Chains.load(files.chains).learning), label), *snakemake.output)
