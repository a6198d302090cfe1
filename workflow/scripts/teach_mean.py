from functools import partial

from job import job

from phenomcal.reference.generation import generate_most
from phenomcal.reference.mean.exact_views import exact_view
from phenomcal.reference.mean.mode_spectra import ModeSpectra, save_mode_spectra
from phenomcal.reference.mean.source_sets import SourceSet
from phenomcal.waveform.view import save_views

with job(snakemake.log):
    chosen = SourceSet(**snakemake.params.set)
    make, save = (exact_view, save_views) if chosen.kind == "views" else (ModeSpectra.of, save_mode_spectra)
    batch, data_file = chosen.batches()[int(snakemake.wildcards.batch)], snakemake.input.data_file or None
    save(
        snakemake.output.signals,
        generate_most(chosen.teacher, batch, partial(make, chosen.teacher), data_file, "modes"),
    )
