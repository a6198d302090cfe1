"""The seam between phenomcal and any source of waveforms."""

from collections.abc import Callable

import numpy as np

from phenomcal.waveform.binary import Binary

ModeGenerator = Callable[[Binary, float, float], np.ndarray]
"""`generate(binary, start, step)` gives r h22 / M, from Mf = `start` through ringdown, every `step` M.

Mf is the frequency of the mode, twice the orbital one. The mode goes as e^(−iφ) with φ increasing.
"""

Y22_FACE_ON = np.sqrt(5 / (4 * np.pi))
"""Face-on, h+ − i h× is the mode times this spin-weighted harmonic."""
