"""From teachers and simulations to a shipped calibration, and its tests on what did not train it."""
