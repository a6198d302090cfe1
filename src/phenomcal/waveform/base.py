"""A base model: the stock aligned-spin (2,2) mode that a calibration corrects.

At full resolution the model is LAL's and uses no JAX, so it is always in double precision, compiles
nothing, and is safe in forked pools.
"""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import numpy as np

from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary, leading_phase

REFERENCE_FREQUENCY = 20.0
"""The frequency, in Hz, at which `phase` is defined unless another is given."""
SIGNAL_END = 0.16
"""The Mf at which an analysis of the whole signal stops, by when every ringdown has faded."""


@dataclass(frozen=True, eq=False)
class Base:
    name: str
    """LAL's name for the model."""
    cutoff: float
    """The Mf above which the model is zero."""
    batched_module: str
    """The file in `waveform.batched` that holds the model in JAX."""
    inspiral_module: str | None = None
    """A cheaper file, for analyses that end with the inspiral."""

    def face_on_strain(
        self,
        frequencies: np.ndarray,
        binary: Binary,
        total_mass: float,
        distance: float,
        reference_frequency: float = REFERENCE_FREQUENCY,
    ) -> np.ndarray:
        """h̃+ at zero inclination and phase, for increasing frequencies in Hz and a distance in Mpc."""
        import lal  # here, so that the settings can list the models without loading LAL
        import lalsimulation

        strain = np.zeros(len(frequencies), complex)
        inside = (frequencies > 0) & (frequencies * total_mass * SOLAR_MASS_SECONDS < self.cutoff)
        if inside.any():
            sequence = lal.CreateREAL8Vector(int(inside.sum()))
            sequence.data = frequencies[inside]
            masses = [float(mass) * lal.MSUN_SI for mass in binary.masses(total_mass)]
            spins = (0, 0, float(binary.chi1), 0, 0, float(binary.chi2))
            metres, approximant = float(distance) * 1e6 * lal.PC_SI, getattr(lalsimulation, self.name)
            plus, _ = lalsimulation.SimInspiralChooseFDWaveformSequence(
                0, *masses, *spins, reference_frequency, metres, 0, None, approximant, sequence
            )
            strain[inside] = plus.data.data
        return strain

    def unwrapped_phase(
        self, binary: Binary, total_mass: float, low: float, high: float, points: int
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The phase of `face_on_strain` from `low` to `high` Hz, as a spline through this many points.

        Beyond the model's cutoff the phase goes on as a straight line. For many binaries, the frequencies'
        first axis runs along those.
        """
        from scipy.interpolate import CubicSpline  # slow to import, like LAL

        last = min(high, 0.97 * self.cutoff / (total_mass * SOLAR_MASS_SECONDS))
        known = np.geomspace(low, last, points)
        binaries = Binary(*np.reshape(binary, (3, -1)))
        leading = leading_phase(np.outer(binaries.chirp_mass(total_mass), known))
        strains = [
            self.face_on_strain(known, Binary(*each), total_mass, 1.0) for each in zip(*binaries, strict=True)
        ]
        rest = (np.angle(strains) - leading + np.pi) % (2 * np.pi) - np.pi
        # Early in a light binary's inspiral a step can exceed π, but it differs little from the next step.
        bends = np.rint(np.diff(np.diff(rest), append=0) / (2 * np.pi))
        turns = np.pad(bends[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (1, 0))).cumsum(axis=1)
        spline = CubicSpline(known, leading + (rest + 2 * np.pi * turns), axis=1)
        cubics, slopes = spline.c.swapaxes(1, 2).reshape(4, -1), spline(last, 1)[:, None]
        starts = (points - 1) * np.arange(len(strains))[:, None]

        def phase(frequencies: np.ndarray) -> np.ndarray:
            inside = np.minimum(own := np.reshape(frequencies, (len(strains), -1)), last)
            piece = (
                (np.log(inside / low) * ((points - 1) / np.log(last / low))).astype(int).clip(0, points - 2)
            )
            (cubic, square, line, constant), x = cubics.take(piece + starts, axis=1), inside - known[piece]
            values = constant + x * (line + x * (square + x * cubic)) + slopes * (own - inside)
            return values.reshape(np.shape(frequencies))

        return phase

    def batched(self, inspiral_only: bool) -> Callable:
        """The model's `amplitude_and_phase` in JAX. JAX is imported only when this is called."""
        name = (inspiral_only and self.inspiral_module) or self.batched_module
        return import_module(f"phenomcal.waveform.batched.{name}").amplitude_and_phase
