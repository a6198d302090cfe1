"""From reference waveforms to the paper's Gaussian (its Sec. III)."""
