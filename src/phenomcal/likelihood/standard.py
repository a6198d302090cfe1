"""bilby's full-resolution likelihood, marginalised on grids that are fit for loud signals."""

from typing import Any

import numpy as np
from bilby.gw import GravitationalWaveTransient
from bilby.gw.utils import ln_i0
from scipy.signal import zoom_fft
from scipy.special import logsumexp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class StandardLikelihood(GravitationalWaveTransient):
    """Waveforms, detector responses and inner products are bilby's; two integration grids are replaced.

    At SNR 212 the peak in time is a hundredth of bilby's step, and at SNR 1000 the peak in distance is
    a tenth of the step of its look-up table. Here both integrals follow the peak.
    """

    def __init__(self, interferometers: Any, waveform_generator: Any, priors: Any) -> None:
        prior = priors["luminosity_distance"]
        self.distances = np.linspace(prior.minimum, prior.maximum, 10_000)
        self.reference_distance = prior.rescale(0.5)
        self.densities = prior.prob(self.distances)
        super().__init__(
            interferometers,
            waveform_generator,
            priors=priors,
            time_marginalization=True,
            phase_marginalization=True,
            jitter_time=False,
        )

    def __repr__(self) -> str:
        return type(self).__name__  # bilby formats this on every call that passes no parameters

    def log_likelihood_ratio(self, parameters: dict[str, float] | None = None) -> float:
        # bilby would orient the Earth as at the segment's start, shifting the delays by a posterior width.
        window = self.priors["geocent_time"]
        fixed = {"geocent_time": (window.minimum + window.maximum) / 2, "phase": 0.0}
        given = self.parameters if parameters is None else parameters
        return super().log_likelihood_ratio(
            {**given, **fixed, "luminosity_distance": self.reference_distance}
        )

    def time_marginalized_likelihood(
        self, d_inner_h_tc_array: np.ndarray, h_inner_h: float, parameters: Any
    ) -> float:
        integrand, duration = np.fft.ifft(d_inner_h_tc_array), self.interferometers.duration
        window = self.priors["geocent_time"].width
        frequencies = np.arange(len(integrand)) / duration
        bandwidth = np.sqrt(np.cov(frequencies, aweights=abs(integrand), ddof=0))

        def matches(step: float) -> np.ndarray:
            count = int(window / step) + 1
            first = window * (0.5 / count - 0.5)
            return abs(zoom_fft(integrand, [first, first + window], count, fs=duration))

        values = matches(1 / (4 * frequencies[-1]))
        snr = values.max() / np.sqrt(h_inner_h)
        values = matches(min(1 / (4 * frequencies[-1]), 1 / (2 * np.pi * bandwidth * snr)))
        near = values[values**2 > values.max() ** 2 - 50 * h_inner_h]
        return float(logsumexp(self.distance_marginalized_likelihood(near, h_inner_h)) - np.log(len(values)))

    def distance_marginalized_likelihood(
        self, d_inner_h: np.ndarray, h_inner_h: float, parameters: Any = None
    ) -> np.ndarray:
        """Gauss–Legendre in ln D, over distances whose optimal SNR is within 7 of the matched one."""
        snr = abs(d_inner_h)[:, None] / np.sqrt(h_inner_h)
        reach = np.sqrt(h_inner_h) * self.reference_distance
        quietest, loudest = reach / self.distances[[-1, 0]]
        centre = np.clip(snr, quietest, loudest)
        low, high = np.log(np.maximum(centre - 7, quietest)), np.log(np.minimum(centre + 7, loudest))
        optimal = np.exp((high + low) / 2 + (high - low) / 2 * _NODES)
        distance = reach / optimal
        weights = np.interp(distance, self.distances, self.densities) * distance
        return logsumexp(
            ln_i0(snr * optimal) - optimal**2 / 2, b=weights * _WEIGHTS * (high - low) / 2, axis=1
        )
