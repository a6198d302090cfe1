from job import job

from phenomcal.reference.mean.mode_spectra import load_mode_spectra
from phenomcal.training.mean.batches import Taught
from phenomcal.training.mean.examples import error_bar_named, examples

with job(snakemake.log):
    files = snakemake.input
    aligned = error_bar_named(files.error_bar or snakemake.params.settings["error_bar"]).dominant.correction
    earlier = Taught.load(files.earlier).layers if files.earlier else ()
    made = examples(load_mode_spectra([files.spectra]), aligned, earlier, int(snakemake.wildcards.batch))
    made.save(snakemake.output.examples)
