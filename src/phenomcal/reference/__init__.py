"""Reference waveforms, from a model or from files, and their conditioning."""
