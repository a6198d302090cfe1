# `snakemake --profile slurm` runs the paper's set-up on a Slurm cluster. See docs/cluster.md.

executor: slurm
configfile: config/paper.yaml

# ---- Your account and partitions. Without these lines, Slurm's defaults apply. ----
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_cpu_partition
# set-resources:
#   train_on_gpu:
#     slurm_partition: my_gpu_partition
#     gpu_model: a100  # only if the partition has several kinds
#     # If the site takes --gres and not --gpus, write these two in place of gpu_model:
#     # gres: gpu:a100:1
#     # gpu: 0
#   fit_network_on_gpu:  # for the target whole_signal
#     slurm_partition: my_gpu_partition
# ------------------------------------------------------------------------------------

jobs: 50  # in the queue at once
local-cores: 2  # for the small rules, which run on the submitting host
retries: 2  # each with twice the memory and time, from the last checkpoint
rerun-incomplete: true
keep-going: true
latency-wait: 60  # seconds for a shared file system to show a new file

# All but source-cache, which Snakemake then keeps in .snakemake/: compute nodes may not write to ~/.cache.
shared-fs-usage: [persistence, input-output, software-deployment, sources, storage-local-copies]
