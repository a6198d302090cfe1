import pandas as pd
from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_table
from phenomcal.paper.studies.gr_test.recoveries import recovered, violations
from phenomcal.paper.studies.gr_test.signals import follow_up
from phenomcal.settings.gr_test import GrTest

with job(snakemake.log):
    files, settings, seed = snakemake.input, GrTest(**snakemake.params.settings), snakemake.params.seed
    calibration = Calibration.load(files.calibration) if files.calibration else None
    signal = follow_up(settings, float(snakemake.wildcards.mass))
    if files.get("widths"):
        injected = violations(pd.read_csv(files.widths), settings.violation)
        table = recovered(signal, calibration, settings, seed, settings.snr[-1:], injected)
    else:
        table = recovered(signal, calibration, settings, seed, settings.snr)
    write_table(snakemake.output.table, table)
