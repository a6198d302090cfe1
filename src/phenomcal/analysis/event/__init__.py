"""A real event, from its strain files to both posteriors and a page."""
