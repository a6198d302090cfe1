from job import job

from phenomcal.data.open_data import fetched
from phenomcal.files.atomic import write_json
from phenomcal.settings.events import event_or_run

with job(snakemake.log):
    settings, notes = fetched(snakemake.wildcards.event, event_or_run(snakemake.params.settings))
    write_json(snakemake.output.record, {"files": settings.files, "notes": notes})
