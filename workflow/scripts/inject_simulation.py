from job import job

from phenomcal import Calibration
from phenomcal.paper.injections.data import inject
from phenomcal.paper.studies import confirmation
from phenomcal.reference.catalogue import read_catalogue
from phenomcal.training.trainer import left_out
from phenomcal.waveform.spectrum import load_spectra

with job(snakemake.log):
    calibration, wildcards = Calibration.load(snakemake.input.calibration), snakemake.wildcards
    simulations = load_spectra(snakemake.input.simulations)
    index = confirmation.chosen(simulations, int(wildcards.rank))
    entries = read_catalogue(snakemake.params.catalogue, all_modes=True)
    file = str([entry.file for entry in entries if not entry.modes_only][index])
    injection = confirmation.injection(simulations[index], file, calibration.base.name, float(wildcards.snr))
    inject(injection, confirmation.NOISE_CURVES, seed=0).save(snakemake.output.data)
    left_out(calibration, simulations[index].binary).save(snakemake.output.calibration)
