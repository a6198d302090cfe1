from pathlib import Path

from job import job

from phenomcal.files.atomic import read_written, write_table, write_text
from phenomcal.report.survey import survey_page, surveyed

with job(snakemake.log):
    table = surveyed({Path(file).parent.name: read_written(file, "notes") for file in snakemake.input.tables})
    write_table(snakemake.output.table, table)
    write_text(snakemake.output.page, survey_page(table))
    print(
        table.groupby(["event", "matters"], sort=False)["effect"]
        .max()
        .to_string(float_format="{:.2f}".format)
    )
