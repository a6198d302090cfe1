"""General samplers, which know nothing of waveforms: tempered particles, nested sampling and mixtures."""
