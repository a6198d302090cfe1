"""The fast likelihood for a waveform with all its modes."""
