from job import job

from phenomcal.files.atomic import write_table
from phenomcal.paper.training.refinement import refine
from phenomcal.settings.training import Training, TrainingSet
from phenomcal.waveform.spectrum import load_spectra, save_spectra

with job(snakemake.log):
    params = snakemake.params
    refinement = refine(
        load_spectra(snakemake.input.initial),
        load_spectra(snakemake.input.midpoints),
        TrainingSet(**params.training_set),
        Training(basis=params.basis, total_masses=params.total_masses),
        params.minimum_frequency,
    )
    save_spectra(snakemake.output.spectra, refinement.spectra)
    write_table(snakemake.output.binaries, refinement.binaries)
    write_table(snakemake.output.history, refinement.history)
