"""The integral over distance."""

import numpy as np

from phenomcal.inputs.priors import distance_time_and_phase
from phenomcal.likelihood.distance import DistancePrior, DistanceTable
from phenomcal.waveform.precision import jax

TRUTH = {"chirp_mass": 24.0, "mass_ratio": 0.6, "chi_1": 0.3, "chi_2": -0.1, "luminosity_distance": 500.0}
TRUTH |= {"ra": 2.0, "dec": 0.6, "theta_jn": 0.7, "psi": 1.0, "phase": 2.0, "geocent_time": 1.2e9 + 0.03}


def test_the_table_of_distances_is_the_quadrature():
    prior = DistancePrior.of(distance_time_and_phase((1, 15_000), 0, 1)["luminosity_distance"])
    snr, distance = np.exp(
        np.random.default_rng(1).uniform(np.log([6, 10]), np.log([1000, 9000]), (200, 2))
    ).T
    reach = snr * distance
    expected = jax.vmap(prior.log_marginal)(snr, reach)
    np.testing.assert_allclose(DistanceTable.of(prior)((snr * reach) ** 2, reach**2), expected, atol=0.02)
