from pathlib import Path

from job import job

from phenomcal.report.plots.without_arviz import hide_arviz
from phenomcal.settings.events import Event, event_or_run

with job(snakemake.log):
    hide_arviz()
    settings, folder = event_or_run(snakemake.params.settings), Path(snakemake.output.page).parent
    overwrite = True  # Snakemake has already found the folder out of date, and removed its results
    if isinstance(settings, Event):
        from phenomcal.analysis.event.folder import study_event

        study_event(snakemake.wildcards.event, settings, folder, snakemake.threads, overwrite)
    else:
        from phenomcal.analysis.finished.folder import study_run

        study_run(snakemake.wildcards.event, settings, folder, snakemake.threads, overwrite)
