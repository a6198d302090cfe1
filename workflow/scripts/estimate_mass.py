from job import job

from phenomcal.files.atomic import write_text
from phenomcal.paper.manuscript.recovery import Recovery

with job(snakemake.log):
    posterior = Recovery.load(snakemake.input.result, ("total_mass", "log_likelihood")).posterior
    write_text(snakemake.output.mass, f"{posterior['total_mass'][posterior['log_likelihood'].idxmax()]}\n")
