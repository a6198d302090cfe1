from job import job

from phenomcal import Calibration
from phenomcal.files.atomic import write_json
from phenomcal.paper.training.chains import Chains
from phenomcal.paper.training.fit import fit_calibration
from phenomcal.settings.training import Training
from phenomcal.waveform.spectrum import load_spectra

with job(snakemake.log):
    files, settings = snakemake.input, snakemake.params.settings
    if given := snakemake.params.source["calibration_file"]:
        calibration, diagnostics = Calibration.load(given), {}
    else:
        calibration, diagnostics = fit_calibration(
            load_spectra([files.spectra]),
            Chains.load(files.chains) if files.get("chains") else None,
            reference=snakemake.params.reference,
            **settings | {"training": Training(**settings["training"])},
        )
    write_json(snakemake.output.diagnostics, diagnostics)
    calibration.save(snakemake.output.calibration)
