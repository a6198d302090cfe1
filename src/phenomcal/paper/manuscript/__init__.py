"""The numbers of a run, set beside the paper's: summary.json, report.html and the manuscript."""
