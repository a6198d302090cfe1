"""From reference waveforms to a calibration: the paper's Gaussian (Sec. III), and the whole signal's."""
