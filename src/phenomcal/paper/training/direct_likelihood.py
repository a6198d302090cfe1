"""The training likelihood as the paper defines it. It is slow; the compressed one is held to it."""

import numpy as np
from scipy.fft import ifft, next_fast_len
from scipy.special import i0e

from phenomcal.paper.training.data import TrainingData
from phenomcal.waveform.basis import shapes
from phenomcal.waveform.overlap import Overlap


def time_resolution(overlap: Overlap, snr: float) -> float:
    """The width, in M, of the likelihood's peak in t_c."""
    bandwidth = np.sqrt(np.cov(overlap.mf, aweights=abs(overlap.integrand), ddof=0))
    return float(1 / (2 * np.pi * bandwidth * snr))


def direct_log_likelihood(data: TrainingData, coefficients: np.ndarray) -> float:
    """Eqs. 3.5 and 3.7. The phase integral is I0; the time integral is a sum over a padded FFT."""
    total = 0.0
    for overlap, snr in zip(data.overlaps, data.snrs, strict=True):
        changed = overlap.rotated(shapes(overlap.mf) @ data.basis.amplitudes(overlap.binary, coefficients))
        # The peak is far narrower than an unpadded FFT's step, which would err by hundreds in ln L.
        resolved = round(1 / (overlap.mf[1] - overlap.mf[0]) / time_resolution(overlap, snr))
        size = next_fast_len(max(resolved, 4 * len(overlap.mf)))
        matches = (
            changed.integrand.sum() if data.fixed_time else ifft(changed.integrand, size, norm="forward")
        )
        x = snr**2 * overlap.norm_ratio * abs(matches)
        total += x.max() + np.log(np.mean(i0e(x) * np.exp(x - x.max())))
        total -= snr**2 * (1 + overlap.norm_ratio**2) / 2
    return float(total)
