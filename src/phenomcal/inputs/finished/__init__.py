"""Other programs' finished runs, read without importing or evaluating anything that a file names."""
