"""The whole-signal calibrations against simulations that they were not fitted to."""
