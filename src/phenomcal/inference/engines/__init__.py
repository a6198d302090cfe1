"""Samplers. Each has `run(problem, settings, seed, folder)`, which gives a `Run`."""
