import json
from pathlib import Path

from job import job

from phenomcal.analyses.event.folder import study_event
from phenomcal.settings.events import Event

with job(snakemake.log):
    settings = Event(**snakemake.params.settings)
    if snakemake.input.download:
        settings = settings.with_data(*json.loads(Path(snakemake.input.download).read_bytes()))
    study_event(snakemake.wildcards.event, settings, Path(snakemake.output.page).parent)
