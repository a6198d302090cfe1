from pathlib import Path

from job import job

from phenomcal.report.plots.without_arviz import hide_arviz
from phenomcal.settings.answer_check import AnswerCheck

with job(snakemake.log):
    hide_arviz()
    from phenomcal.paper.studies.answer_check.signals import study_signal

    check, folder = AnswerCheck(**snakemake.params.settings), Path(snakemake.output[0]).parent
    study_signal(
        int(snakemake.wildcards.number), check, Path(snakemake.input.data_file), folder, snakemake.threads
    )
