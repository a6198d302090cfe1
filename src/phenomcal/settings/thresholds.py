"""When a waveform's error is said to matter."""

MATTERS = 0.5
"""A shift matters from this many of the original posterior's standard deviations."""
WIDENING_THAT_MATTERS = 1.25
"""A widening matters from this ratio of the aware posterior's standard deviation to the original's."""
