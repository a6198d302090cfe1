"""How far a simulation may be from the circular, aligned-spin binary that its row states."""

MAX_ECCENTRICITY = 5e-3
"""The phase oscillates by 4e, for a mismatch of about 4e²: here, the default σ_MM."""
MAX_IN_PLANE_SPIN = 0.01
BINARY_TOLERANCE = 5e-3
"""On each spin, and relative on the mass ratio."""
FEWEST_CYCLES = 8

NOTED_MODULATION = 0.015
MAX_SLOW_MODULATION, MAX_MODULATION = 0.025, 0.06
"""Of the amplitude. Precession takes a dozen orbits or more to turn, so whatever is faster is noise."""

NOTED_MISMATCH, MAX_MISMATCH = 0.01, 0.1
"""With the nearer stock model, under flat noise."""

MAX_VIEW_ECCENTRICITY, MAX_VIEW_MISMATCH = 0.02, 0.5
"""For the calibration of all modes, whose errors are a hundred times the (2,2) mode's."""
