from pathlib import Path

from job import job

from phenomcal.files.atomic import write_table
from phenomcal.paper.studies.answer_check.tables import signal_table, summary

with job(snakemake.log):
    signals = signal_table({number: Path(page).parent for number, page in enumerate(snakemake.input.pages)})
    print((counts := summary(signals)).to_string(index=False))
    write_table(snakemake.output.signals, signals)
    write_table(snakemake.output.summary, counts)
