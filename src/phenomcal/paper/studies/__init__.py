"""Many analyses that answer one question: which to run, and the table that they come to."""
