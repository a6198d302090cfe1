from job import job

from phenomcal import Calibration
from phenomcal.paper.injections.data import inject
from phenomcal.settings.injections import Injection, NoiseCurve

with job(snakemake.log):
    files, settings = snakemake.input, snakemake.params.settings
    inject(
        Injection(**settings["injection"]),
        {name: NoiseCurve(**curve) for name, curve in settings["noise_curves"].items()},
        settings["seed"],
        Calibration.load(files.calibration) if files.calibration else None,
        files.data_file or None,
    ).save(snakemake.output.data)
