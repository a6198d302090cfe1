"""ln L summed over a distance prior directly. bilby's table takes minutes, and its curvature is rough."""

from typing import Any, Self

import numpy as np
from bilby.core.prior import Interped, Prior, PriorDict
from bilby.gw import GravitationalWaveTransient
from bilby.gw.utils import ln_i0

from phenomcal.bilby_private import declare_marginalized

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_DISTANCES = 5000
"""How many points the grid has on which a distance is drawn."""


def summed_over_distance(match: Any, norm: Any, distance: Any, prior: Prior, any_phase: bool) -> Any:
    """ln L marginalised over distance, from ⟨d|h⟩ and ⟨h|h⟩ at one `distance`, as numbers or arrays.

    Gauss–Legendre in ln D, over distances whose optimal SNR is within 7 of the matched one.
    """
    root = np.sqrt(np.real(norm))[..., None]
    snr, reach = np.asarray(abs(match) if any_phase else np.real(match))[..., None] / root, root * distance
    quietest, loudest = reach / prior.maximum, reach / max(prior.minimum, 1e-9)
    centre = np.clip(snr, quietest, loudest)
    low, high = np.log(np.maximum(centre - 7, quietest)), np.log(np.minimum(centre + 7, loudest))
    optimal = np.exp((high + low) / 2 + (high - low) / 2 * _NODES)
    logs = (ln_i0(snr * optimal) if any_phase else snr * optimal) - optimal**2 / 2
    top = logs.max(axis=-1)
    weights = prior.prob(reach / optimal) * reach / optimal * _WEIGHTS * (high - low) / 2
    return top + np.log((weights * np.exp(logs - top[..., None])).sum(axis=-1))


class SummedLikelihood(GravitationalWaveTransient):
    """bilby's marginalised likelihood, with `summed_over_distance` in place of its table."""

    @classmethod
    def like(cls, likelihood: Any, priors: PriorDict, jitter_time: bool) -> Self:
        """A likelihood of the same data, marginalised over time, distance and phase if `priors` has them."""
        summed = cls(
            likelihood.interferometers,
            likelihood.waveform_generator,
            time_marginalization="geocent_time" in priors,
            phase_marginalization="phase" in priors,
            priors=priors,
            jitter_time=jitter_time,
            reference_frame=likelihood.reference_frame,
            time_reference=likelihood.time_reference,
        )
        if "luminosity_distance" in priors:
            summed.distance_marginalization = True
            declare_marginalized(summed, ["luminosity_distance"])
        return summed

    def distance_marginalized_likelihood(self, d_inner_h: Any, h_inner_h: Any, parameters: Any = None) -> Any:
        distance, prior = parameters["luminosity_distance"], self.priors["luminosity_distance"]
        return summed_over_distance(d_inner_h, h_inner_h, distance, prior, self.phase_marginalization)

    def generate_distance_sample_from_marginalized_likelihood(
        self, signal_polarizations: Any = None, parameters: Any = None
    ) -> float:
        """A draw of the distance. As in bilby, the polarisations are rescaled to it, for the phase's draw."""
        given = parameters | self.get_sky_frame_parameters(parameters)
        prior = self.priors["luminosity_distance"]
        each = [
            self.calculate_snrs(signal_polarizations, site, False, given) for site in self.interferometers
        ]
        match, norm = sum(x.d_inner_h for x in each), sum(x.optimal_snr_squared for x in each)
        distances = np.geomspace(max(prior.minimum, 1e-3), prior.maximum, _DISTANCES)
        gains = given["luminosity_distance"] / distances
        logs = ln_i0(abs(match) * gains) if self.phase_marginalization else match.real * gains
        logs = logs - norm * gains**2 / 2
        drawn = float(Interped(distances, np.exp(logs - logs.max()) * prior.prob(distances)).sample())
        for strain in signal_polarizations.values():
            strain *= given["luminosity_distance"] / drawn
        return drawn
