from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_table
from phenomcal.paper.training.validation import example_distributions, validate
from phenomcal.waveform.spectrum import load_spectra

with job(snakemake.log):
    files, params = snakemake.input, snakemake.params
    sets = {"training": load_spectra(files.training), "validation": load_spectra(files.validation)}
    table, distributions = validate(Calibration.load(files.calibration), sets, params.draws, params.seed)
    write_table(snakemake.output.table, table)
    if examples := snakemake.output.get("examples"):
        write_table(examples, example_distributions(table, distributions))
