from job import job

from phenomcal import Calibration
from phenomcal.paper.manuscript.recovery import Recovery
from phenomcal.report.plots.labels import reference_label
from phenomcal.report.plots.style import save
from phenomcal.report.plots.without_arviz import hide_arviz

with job(snakemake.log):
    hide_arviz()
    from phenomcal.paper.figures.injection_corner import injection_corner

    files, params = snakemake.input, snakemake.params
    original, aware = map(Recovery.load, files.recoveries)
    posteriors = {"original": original.posterior, "aware": aware.posterior}
    label = reference_label(params.reference, Calibration.load(files.calibration).provenance, params.loaded)
    base = aware.record.get("base", "IMRPhenomD")
    save(injection_corner(posteriors, aware.truth, aware.record["source"], label, base), *snakemake.output)
