from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_table
from phenomcal.paper.figures.gr_test import against_follow_up, against_simulations
from phenomcal.paper.studies.gr_test.tables import read_rows, summary, verdict
from phenomcal.report.plots.style import save

with job(snakemake.log):
    rows, output = read_rows(snakemake.input.parts), snakemake.output
    calibration = Calibration.load(snakemake.input.get("calibration") or snakemake.params.calibration)
    signal, figure = ("label", against_simulations) if "label" in rows else ("total_mass", against_follow_up)
    write_table(output.table, rows)
    write_table(output.summary, digest := summary(rows, signal))
    save(figure(rows, calibration), *output.figure)
    print(digest.to_string(index=False, na_rep="none", float_format="{:.4g}".format), verdict(rows), sep="\n")
