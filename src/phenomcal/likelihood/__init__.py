"""The probability of data given a corrected waveform: exact, fast, marginalised, and to first order."""
