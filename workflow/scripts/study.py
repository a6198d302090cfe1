from pathlib import Path

import pandas as pd
from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_table
from phenomcal.paper.figures import studies as figures
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.paper.studies import tables
from phenomcal.report.plots.labels import reference_label
from phenomcal.report.plots.style import save

with job(snakemake.log):
    study, paths = snakemake.rule, [Path(file) for file in snakemake.input.results]
    if study == "extended_basis":
        rows = tables.held_out_mismatches({path.parent.name: pd.read_csv(path) for path in paths})
    elif study == "components":
        rows = tables.component_shares({path.parent.name: Calibration.load(path) for path in paths})
    else:
        names = tables.DRAWN if study == "pp_test" else tables.COMPARED
        rows = tables.recovery_table(
            {(path.parts[-4], path.parts[-2]): Recovery.load(path, names) for path in paths}
        )
    table = tables.SUMMARIES[study](rows)
    print(table.to_string(index=False))
    write_table(snakemake.output.rows, rows)
    write_table(snakemake.output.table, table)
    save(getattr(figures, study)(rows, reference_label(snakemake.params.reference)), *snakemake.output.figure)
