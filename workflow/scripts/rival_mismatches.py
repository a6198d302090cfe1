from job import job

from phenomcal.files.atomic import write_table
from phenomcal.training.mean.rivals import rival_table
from phenomcal.waveform.view import load_views

with job(snakemake.log):
    files = snakemake.input
    table = rival_table(load_views(files.views), snakemake.wildcards.model, files.data_file or None)
    write_table(snakemake.output.table, table.reset_index(names="signal"))
    print(table.quantile([0.5, 0.9]))
