from job import job

from phenomcal.data.open_data import fetch_event
from phenomcal.files.atomic import write_json
from phenomcal.files.text import expanded

with job(snakemake.log):
    write_json(
        snakemake.output.record, fetch_event(snakemake.wildcards.event, expanded(snakemake.params.cache))
    )
