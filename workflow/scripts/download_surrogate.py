from job import job

from phenomcal.reference.download import fetch_surrogate

with job(snakemake.log):
    fetch_surrogate(snakemake.output[0])
