from job import job

with job(snakemake.log):
    chosen, data_file = snakemake.params.set, snakemake.input.data_file or None
    batch = chosen.batches()[int(snakemake.wildcards.batch)]
    chosen.write(snakemake.output.signals, batch, snakemake.params.reference, data_file)
