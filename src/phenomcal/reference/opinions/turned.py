"""A model that has no `Parts`, in a form that the fast engine can integrate.

The engine integrates over a phase that enters as exp(i m φ). So the model's own phase is sampled, as
`OWN_PHASE`, and `phase` only turns the whole waveform by exp(2iφ), under a narrow prior about zero. Weights
later take that turn away. Without it, too few of the engine's directions would fit the signal's phase.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import i0e

from phenomcal.reference.opinions.sources import strain_or_none
from phenomcal.waveform.models import MODELS, Arguments
from phenomcal.waveform.opinions import within_box
from phenomcal.waveform.parts import POLARIZATIONS, Parts
from phenomcal.waveform.splitting import whole_binary

OWN_PHASE = "own_phase"
TURN_WIDTH = 0.2
"""The standard deviation of the turn 2φ, in radians."""


def log_turn_prior(phase: np.ndarray) -> np.ndarray:
    """Return ln of the narrow prior on `phase`, over a flat one."""
    return (np.cos(2 * phase) - 1) / TURN_WIDTH**2 - float(np.log(i0e(TURN_WIDTH**-2)))


@dataclass(frozen=True, eq=False)
class WholeAtNodes:
    """Like `AtNodes`, but the whole waveform at a row's `OWN_PHASE` is one part, of order 2."""

    arguments: Arguments
    frequencies: np.ndarray
    """The data's."""
    nodes: np.ndarray
    reference: np.ndarray
    """A (2,2) mode at `frequencies`, against which the waveform is smooth."""
    reference_at_nodes: np.ndarray
    orders = (2,)

    def _strain(self, row: Mapping[str, float]) -> np.ndarray:
        """Return (polarisation, frequency) at 1 Mpc. Zero outside the model's box, or if LAL refuses."""
        step, arguments = np.diff(self.frequencies).mean(), self.arguments
        grid = step * np.arange(round(self.frequencies[-1] / step) + 1)
        lowest = min(self.frequencies[0], arguments["reference_frequency"])
        given = {**row, "phase": row[OWN_PHASE], "luminosity_distance": 1.0}
        inside = within_box(MODELS[arguments["waveform_approximant"]], row, lowest)
        if not (inside and (strain := strain_or_none(grid, given, arguments))):
            return np.zeros((2, len(self.frequencies)), complex)
        return np.array([strain[name][-len(self.frequencies) :] for name in POLARIZATIONS])

    def parts(self, row: Mapping[str, float]) -> Parts:
        ratios = CubicSpline(self.frequencies, self._strain(row) / self.reference, axis=1)(self.nodes)
        binary = whole_binary(row, self.arguments["reference_frequency"])
        strain = (ratios * self.reference_at_nodes)[None]
        return Parts(binary, row["mass_1"] + row["mass_2"], self.nodes, self.orders, strain, 0.0, 1.0)
