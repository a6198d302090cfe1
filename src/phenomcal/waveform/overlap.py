"""The overlap of two waveforms under flat noise, and the mismatch (Eqs. 3.6 and 3.10)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from phenomcal.waveform.basis import shapes
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import PAPER_BASE
from phenomcal.waveform.spectrum import DISTANCE, Spectrum


@dataclass(frozen=True, eq=False)
class Overlap:
    """`integrand` is h̃_reference h̃_model* in each bin, over both norms. Its sum is the complex match."""

    binary: Binary
    mf: np.ndarray
    integrand: np.ndarray
    norm_ratio: float
    """‖h_model‖ / ‖h_reference‖."""

    @classmethod
    def between(cls, reference: Spectrum, model: np.ndarray) -> Self:
        """Return the overlap with a model on the reference's frequencies, at the best time and phase."""
        norms = float(np.linalg.norm(reference.strain)), float(np.linalg.norm(model))
        integrand = reference.strain / norms[0] * model.conj() / norms[1]
        return cls(reference.binary, reference.mf, integrand, norms[1] / norms[0]).aligned()

    @classmethod
    def with_stock(cls, reference: Spectrum) -> Self:
        """Return the overlap with the paper's original model."""
        given = reference.frequencies, reference.binary, reference.total_mass, DISTANCE
        return cls.between(reference, PAPER_BASE.face_on_strain(*given))

    @property
    def mismatch(self) -> float:
        """The mismatch at the best phase and the present time shift. `aligned` finds the best shift."""
        return 1 - float(abs(self.integrand.sum()))

    def rotated(self, phase: np.ndarray | float) -> Self:
        """Return the overlap after `phase` is added to the model's φ."""
        return replace(self, integrand=self.integrand * np.exp(1j * phase))

    def changed(self, amplitudes: np.ndarray) -> Self:
        """Return the overlap after the paper's phase shapes are added, at the best time and phase."""
        return self.rotated(shapes(self.mf) @ amplitudes).aligned()

    def aligned(self) -> Self:
        """Return the overlap at the best time and phase. An FFT finds the peak, and Newton climbs it."""
        size = 1 << (4 * len(self.mf)).bit_length()
        times = np.fft.fftfreq(size, self.mf[1] - self.mf[0])
        time = times[np.argmax(abs(np.fft.ifft(self.integrand, size)))]
        omega = 2 * np.pi * (self.mf - self.mf[0])
        for _ in range(20):
            terms = self.integrand * np.exp(1j * omega * time)
            z, slope, curvature = terms.sum(), 1j * (omega * terms).sum(), -(omega**2 * terms).sum()
            step = (z.conjugate() * slope).real / abs(abs(slope) ** 2 + (z.conjugate() * curvature).real)
            if abs(step) * omega[-1] < 1e-7:
                break
            time += np.clip(step, -times[1], times[1])
        return replace(self, integrand=terms * np.exp(-1j * np.angle(z)))
