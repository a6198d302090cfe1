from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_json, write_table
from phenomcal.training.validation import against_simulations, against_teacher, summarise
from phenomcal.waveform.spectrum import load_spectra

with job(snakemake.log):
    files, output = snakemake.input, snakemake.output
    calibrations = {each.base.name: each for each in map(Calibration.load, files.calibrations)}
    tables = against_simulations(calibrations, load_spectra(files.simulations))
    teacher_fit = against_teacher(list(calibrations.values()), load_spectra(files.held_out))
    for name, table in (*tables._asdict().items(), ("teacher_fit", teacher_fit)):
        write_table(output[name], table)
    write_json(output.summary, summarise(teacher_fit, tables))
    print(tables.simulations[["label", "base", "stock", "mean", "error_ratio"]].to_string(index=False))
