from job import job

from phenomcal.reference.download import fetch_precessing_surrogate

with job(snakemake.log):
    fetch_precessing_surrogate(snakemake.output[0])
