# The paper's run, as changes to config.yaml. The Slurm profile loads it; see docs/cluster.md.

reference: NRHybSur3dq8

flowmc:
  device: gpu
  chains: 800

inference:
  engine: parallel-bilby
  likelihood: fast  # the authors used the standard one, which gives the same posterior at many times the cost
  parallel_bilby:
    nodes: 1
    ranks: 16
    launcher: srun  # mpiexec on a machine without Slurm
