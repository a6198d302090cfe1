import json
from pathlib import Path

from job import job

from phenomcal.paper.manuscript.further import further_results
from phenomcal.paper.manuscript.latex import build_manuscript
from phenomcal.paper.manuscript.macros import macros

with job(snakemake.log):
    files, built = snakemake.input, snakemake.params.built
    summary = json.loads(Path(files.summary).read_bytes())
    figures = [*files.figures, *(file for each in built.values() for file in each if file.endswith(".pdf"))]
    definitions = macros(summary, further_results(built))
    build_manuscript([snakemake.params.source, *figures], definitions, snakemake.output.pdf)
