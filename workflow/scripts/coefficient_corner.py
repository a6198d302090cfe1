import pandas as pd
from job import job

from phenomcal import Calibration
from phenomcal.paper.training.chains import Chains
from phenomcal.report.plots.labels import reference_label
from phenomcal.report.plots.style import save
from phenomcal.report.plots.without_arviz import hide_arviz

with job(snakemake.log):
    hide_arviz()
    from phenomcal.paper.figures.coefficient_corner import coefficient_corner

    files, params = snakemake.input, snakemake.params
    calibration = Calibration.load(files.calibration)
    names, samples = calibration.names, None
    if files.chains:
        samples = pd.DataFrame(Chains.load(files.chains).coefficients.reshape(-1, len(names)), columns=names)
    gaussian = pd.DataFrame(calibration.sample(100_000, params.seed), columns=names)
    label = reference_label(params.reference, calibration.provenance, params.loaded)
    save(
        coefficient_corner(samples, gaussian, pd.Series(calibration.basis.stock, names), label),
        *snakemake.output,
    )
