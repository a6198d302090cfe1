from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_table
from phenomcal.paper.studies.gr_test.recoveries import recovered
from phenomcal.paper.studies.gr_test.signals import simulated
from phenomcal.reference.catalogue import read_catalogue
from phenomcal.settings.gr_test import GrTest
from phenomcal.training.trainer import left_out

with job(snakemake.log):
    params, settings = snakemake.params, GrTest(**snakemake.params.settings)
    (catalogue, row), complete = params.row, Calibration.load(settings.simulation_calibration)
    label, signal = simulated(settings, read_catalogue(catalogue)[row], complete.base.name, params.from_mf)
    calibration = left_out(complete, signal.binary) if snakemake.wildcards.model == "aware" else None
    table = recovered(signal, calibration, settings, params.seed, settings.simulation_snr)
    table.insert(0, "label", label)
    write_table(
        snakemake.output.table, table.assign(**signal.binary._asdict(), lowest_frequency=signal.band[0])
    )
