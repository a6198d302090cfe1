"""Beyond the paper: which named calibrations and injections each study needs, and its table."""
