"""Stock waveforms: the base models, their parts, and the measures that compare two waveforms."""
