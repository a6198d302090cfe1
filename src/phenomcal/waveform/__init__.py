"""Stock waveforms: the table of models, their parts, and the measures that compare two waveforms."""
