from job import job

from phenomcal.reference.generation import generate_views
from phenomcal.reference.view_sets import ViewSet
from phenomcal.waveform.view import save_views

with job(snakemake.log):
    chosen = ViewSet(**snakemake.params.set)
    batch = chosen.batches()[int(snakemake.wildcards.batch)]
    save_views(
        snakemake.output.views, generate_views(chosen.teacher, batch, snakemake.input.data_file or None)
    )
