from job import job

from phenomcal import Calibration
from phenomcal.settings.whole_signal import Modes
from phenomcal.training.fit import fit_modes
from phenomcal.waveform.view import load_views

with job(snakemake.log):
    files, settings = snakemake.input, Modes(**snakemake.params.settings)
    dominant = Calibration.load(files.dominant or settings.dominant)
    training, simulations = load_views(files.training), load_views(files.simulations)
    calibration = fit_modes(dominant, snakemake.params.teachers, training, simulations, settings)
    calibration.save(snakemake.output.calibration)
    print(calibration, calibration.provenance.scales)
