from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_json, write_table
from phenomcal.training.trainer import stage_of
from phenomcal.training.validator import validate

with job(snakemake.log):
    files, calibrations = snakemake.input, [Calibration.load(file) for file in snakemake.input.calibrations]
    stage = stage_of(calibrations[0])
    outputs = validate(calibrations, stage.load(files.simulations), stage.load(files.held_out))
    for name, path in snakemake.output.items():
        (write_json if path.endswith(".json") else write_table)(path, outputs[name])
    shown, columns = stage.printed
    print(outputs[shown].filter(regex=columns).to_string(index=False, float_format="{:.3g}".format))
