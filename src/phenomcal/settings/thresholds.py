"""When a waveform's error is said to matter."""

MATTERS = 0.5
"""A shift, real or expected, in the original model's standard deviations."""
WIDENING_THAT_MATTERS = 1.25
"""The aware model's standard deviation over the original one's."""
