from pathlib import Path

from job import job

from phenomcal.files.atomic import write_json
from phenomcal.inputs.open_data import Needs, fetched
from phenomcal.settings.events import Reweighting, event_or_run

with job(snakemake.log):
    settings, needs = event_or_run(snakemake.params.settings), Needs()
    if isinstance(settings, Reweighting):
        from phenomcal.inputs.finished.curves import needs_of
        from phenomcal.inputs.finished.reading import read_run

        needs = needs_of(read_run(Path(settings.result), settings.label), settings)
    settings, notes = fetched(snakemake.wildcards.event, settings, needs)
    write_json(snakemake.output.record, {"files": settings.files, "notes": notes})
