import pandas as pd
from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_table
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.paper.studies.confirmation import SAMPLED, chosen, compared
from phenomcal.waveform.spectrum import load_spectra

with job(snakemake.log):
    files = snakemake.input
    simulations = load_spectra(files.simulations)
    runs = zip(snakemake.params.ranks, files.calibrations, files.original, files.aware, strict=True)
    table = pd.concat(
        compared(
            simulations[chosen(simulations, rank)], Calibration.load(file), Recovery.load(result, SAMPLED)
        )
        for rank, file, *results in runs
        for result in results
    )
    print(table.to_string(index=False))
    write_table(snakemake.output.table, table)
