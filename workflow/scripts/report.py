import json
from pathlib import Path

from job import job

from phenomcal.files.atomic import write_text
from phenomcal.paper.manuscript.html import render_report

with job(snakemake.log):
    summary = json.loads(Path(snakemake.input.summary).read_bytes())
    write_text(snakemake.output.page, render_report(summary, snakemake.input.figures))
