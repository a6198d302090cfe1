from job import job

from phenomcal.settings.training import Box
from phenomcal.training.fit import fit_whole_signal
from phenomcal.waveform.spectrum import load_spectra

with job(snakemake.log):
    files, params = snakemake.input, snakemake.params
    training, simulations = load_spectra(files.training), load_spectra(files.simulations)
    calibrations = fit_whole_signal(params.teacher, training, simulations, Box(**params.box), params.listed)
    for base, calibration in calibrations.items():
        calibration.save(snakemake.output[base])
        print(calibration, calibration.provenance.scales)
