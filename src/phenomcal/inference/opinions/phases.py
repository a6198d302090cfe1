"""From a sample's `phase` in the IMRPhenomX family to the one at which another model is most like it.

`phase_lead` gives most of the change. The rest, about 0.1 rad, is what the models disagree on between the
reference frequency and the merger. It would cost more mismatch than a corrected waveform has in all, so it is
fitted to a few samples. A surrogate's orbit also wobbles with the angle between the spins and the separation.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from phenomcal.waveform.models import Approximant
from phenomcal.waveform.opinions import phase_lead
from phenomcal.waveform.splitting import whole_binary

_RIDGE = 0.03
"""The squared ratio of one sample's scatter, 0.05 rad, to a coefficient's usual size."""
_LARGEST_WOBBLE = 0.3
"""In radians. From 0.5 on, the map would not be one to one."""
_WOBBLES = 3


@dataclass(frozen=True, eq=False)
class PhaseMap:
    model: Approximant
    reference_frequency: float
    coefficients: np.ndarray | None = None

    def _terms(self, row: Mapping[str, float]) -> list[complex]:
        """Return the phase after `phase_lead`, the terms that do not turn with it, and those that do."""
        phase = row["phase"] + phase_lead(self.model, row, self.reference_frequency)
        binary = whole_binary(row, self.reference_frequency)
        first, second = np.multiply(binary.in_plane, [1, 1 / binary.q]) * np.exp(-1j * phase)
        both = first * second.conjugate()
        steady = [1, binary.chi_eff, 1 / binary.q, abs(first) ** 2, abs(second) ** 2, both.real, both.imag]
        return [phase, *steady, first**2, first * second, second**2]

    def _design(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        records: Any = rows.to_dict("records")
        phases, steady, turning = np.split(np.array(list(map(self._terms, records))), [1, -_WOBBLES], axis=1)
        return phases[:, 0].real, steady.real, turning

    def fitted(self, rows: pd.DataFrame, offsets: np.ndarray, weights: np.ndarray) -> Self:
        """Return the map that adds these `offsets`. A weight, up to 1, says how well an offset shows."""
        _, steady, turning = self._design(rows)
        design = np.hstack([steady, turning.real, turning.imag])
        normal = design.T * weights @ design + _RIDGE * np.eye(design.shape[1])
        return type(self)(
            self.model, self.reference_frequency, np.linalg.solve(normal, design.T * weights @ offsets)
        )

    def __call__(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's new phase, and its derivative in the old one."""
        phases, steady, turning = self._design(rows)
        if self.coefficients is None:
            return phases % (2 * np.pi), np.ones(len(rows))
        own, real, imaginary = np.split(self.coefficients, [-2 * _WOBBLES, -_WOBBLES])
        wobble = turning @ (real - 1j * imaginary)
        wobble *= _LARGEST_WOBBLE / np.maximum(abs(wobble), _LARGEST_WOBBLE)
        return (phases + steady @ own + wobble.real) % (2 * np.pi), 1 + 2 * wobble.imag
