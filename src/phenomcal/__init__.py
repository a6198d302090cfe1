"""Waveform-calibration uncertainty for gravitational-wave inference."""
