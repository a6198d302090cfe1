from job import job

from phenomcal.calibration.ppe import BETA
from phenomcal.files.atomic import write_table
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.paper.studies.gr_test.signals import Check
from phenomcal.paper.studies.gr_test.tables import confirmed, read_rows

with job(snakemake.log):
    betas = [Recovery.load(file, [BETA]).posterior[BETA] for file in snakemake.input.results]
    checks = dict(zip(map(Check._make, snakemake.params.checks), betas, strict=True))
    write_table(snakemake.output.table, table := confirmed(read_rows(snakemake.input.parts), checks))
    print(table.to_string(index=False, float_format="{:.3g}".format))
