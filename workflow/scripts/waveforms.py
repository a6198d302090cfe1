from job import job

from phenomcal.reference.generation import generate_entries
from phenomcal.reference.waveform_sets import WaveformSet
from phenomcal.waveform.spectrum import save_spectra

with job(snakemake.log):
    chosen = WaveformSet(**snakemake.params.set)
    entries = chosen.batches()[int(snakemake.wildcards.batch)]
    data_file = snakemake.input.data_file or None
    save_spectra(
        snakemake.output.spectra,
        generate_entries(
            snakemake.params.reference, entries, chosen.conditioning, data_file, chosen.duration
        ),
    )
