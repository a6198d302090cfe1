"""The fast and the standard likelihood, against plain bilby."""

from functools import cache

import bilby
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from phenomcal import Calibration
from phenomcal.likelihood.network import Network
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.settings.injections import Injection

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")


@cache
def injected(**settings):
    return inject(Injection(**{"source": "SEOBNRv4"} | settings), {}, 1, Calibration.load("SEOBNRv4"))


@given(st.floats(0, 6.28), st.floats(-1.57, 1.57), st.floats(0, 3.14), st.floats(0, 3.14))
def test_antenna_patterns_and_delays_are_bilby_s(ra, dec, theta_jn, psi):
    sites, time, c = injected().interferometers(), 1126259642.413, np.cos(theta_jn)
    factors, delays = Network.of(sites, time).response(
        {"ra": ra, "sin_dec": np.sin(dec), "cos_theta_jn": c, "psi": psi}
    )
    for site, factor, delay in zip(sites, factors, delays, strict=True):
        plus, cross = (site.antenna_response(ra, dec, time, psi, mode) for mode in ("plus", "cross"))
        assert complex(factor) == pytest.approx(plus * (1 + c**2) / 2 - 1j * c * cross, abs=1e-9)
        assert delay == pytest.approx(site.time_delay_from_geocenter(ra, dec, time), abs=1e-10)


def test_our_standard_likelihood_is_plain_bilby_s_summed_by_brute_force():
    data = injected(snr=20, noise="gaussian")
    problem = injection_problem(data, None)
    sites, generator = data.interferometers(), problem.waveform_generator()
    priors = problem.marginalised_priors()
    plain = bilby.gw.GravitationalWaveTransient(
        sites, generator, priors=priors.copy(), phase_marginalization=True
    )
    distances, times = np.linspace(300, 800, 41), data.truth["geocent_time"] + np.linspace(-0.1, 0.1, 801)

    at = {name: data.truth[name] for name in problem.priors} | {"phase": 0.0}
    near = [plain.log_likelihood_ratio(at | {"luminosity_distance": 480, "geocent_time": t}) for t in times]
    times = times[np.argmax(near)] + np.linspace(-1.5e-3, 1.5e-3, 25)
    grid = [
        [plain.log_likelihood_ratio(at | {"luminosity_distance": d, "geocent_time": t}) for d in distances]
        for t in times
    ]
    weights = priors["luminosity_distance"].prob(distances) * np.diff(distances)[0] * (3e-3 / 24) / 0.2
    assert problem.standard_likelihood.log_likelihood_ratio(at) == pytest.approx(
        logsumexp(grid, b=weights), abs=0.01
    )


def test_far_from_the_signal_the_fast_likelihood_has_no_false_peak():
    problem = injection_problem(injected(), Calibration.load("SEOBNRv4"))
    bilby.core.utils.random.seed(2)
    drawn = pd.DataFrame(problem.priors.sample(20_000))
    drawn = drawn.assign(**{name: problem.data.truth[name] for name in ("ra", "dec", "theta_jn", "psi")})
    values, _ = problem.evaluate(drawn)
    assert np.isfinite(values).all()
    best = drawn.iloc[np.argsort(values)[-5:]].to_dict("records")
    assert np.sort(values)[-5:] == pytest.approx(
        [problem.standard_likelihood.log_likelihood_ratio(x) for x in best], rel=0.01
    )
