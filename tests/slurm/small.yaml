# Over config/paper.yaml: a reference that needs no download, and as little of everything as still runs.
reference: SEOBNRv4
training_set: {grid: 4, rounds: 0}
training: {method: gauss-newton}
calibrations:
  on_gpu:
    training: {method: flowMC}
injections:
  paper:
    priors:
      chirp_mass: [7.8, 7.95]
      mass_ratio: [0.3, 0.6]
      fixed: [ra, dec, theta_jn, psi]
inference:
  dynesty: {nlive: 60, naccept: 5, maxmcmc: 200, dlogz: 0.5, checkpoint_seconds: 6}
  parallel_bilby: {ranks: 3}
