from job import job

from phenomcal import Calibration
from phenomcal.plots.labels import reference_label
from phenomcal.plots.style import save
from phenomcal.plots.training_trace import learning_table, training_trace
from phenomcal.training.chains import Chains

with job(snakemake.log):
    files = snakemake.input
    label = reference_label(snakemake.params.reference, Calibration.load(files.calibration).provenance)
    save(training_trace(learning_table(Chains.load(files.chains).learning), label), *snakemake.output)
