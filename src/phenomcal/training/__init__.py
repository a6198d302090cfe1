"""From reference waveforms to a validated calibration (Sec. III of the paper)."""
