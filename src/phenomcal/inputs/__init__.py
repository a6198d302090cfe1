"""What users bring: strain, noise curves, open data, priors, and other programs' results."""
