"""bilby's full-resolution likelihood, marginalised on grids that are fit for loud signals."""

from typing import Any

import numpy as np
from bilby.gw import GravitationalWaveTransient
from scipy.signal import zoom_fft
from scipy.special import logsumexp

from phenomcal.likelihood.over_distance import summed_over_distance


class StandardLikelihood(GravitationalWaveTransient):
    """Waveforms, detector responses and inner products are bilby's; two integration grids are replaced.

    At SNR 212 the peak in time is a hundredth of bilby's step, and at SNR 1000 the peak in distance is
    a tenth of the step of its look-up table. Here both integrals follow the peak.
    """

    def __init__(self, interferometers: Any, waveform_generator: Any, priors: Any) -> None:
        self.reference_distance = priors["luminosity_distance"].rescale(0.5)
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
        prior = self.priors["luminosity_distance"]
        return summed_over_distance(d_inner_h, h_inner_h, self.reference_distance, prior, any_phase=True)
