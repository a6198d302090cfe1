"""Simulated signals and noise."""

from functools import cache

import numpy as np
import pytest

from phenomcal import Calibration
from phenomcal.errors import InputError
from phenomcal.paper.injections.data import InjectedData, inject
from phenomcal.settings.injections import Injection

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")


@cache
def injected(**settings):
    return inject(Injection(**{"source": "SEOBNRv4"} | settings), {}, 1, Calibration.load("SEOBNRv4"))


def test_the_injection_has_the_snr_that_bilby_measures(tmp_path):
    injected().save(tmp_path / "data.npz")
    network = InjectedData.load(tmp_path / "data.npz").interferometers()
    snr = np.sqrt(sum(site.optimal_snr_squared(site.frequency_domain_strain).real for site in network))
    assert snr == pytest.approx(212)
    assert [site.name for site in network] == ["H1", "L1", "V1"]
    assert (network[0].minimum_frequency, network[0].maximum_frequency) == pytest.approx((20, 182.7), abs=0.1)


def test_gaussian_noise_has_unit_variance_when_whitened():
    noisy, clean = injected(noise="gaussian"), injected()
    whitened = (noisy.strain - clean.strain) * np.sqrt(4 / clean.duration / clean.psd)
    assert (whitened.real.var(), whitened.imag.var()) == pytest.approx((1, 1), abs=0.06)


def test_an_snr_that_puts_the_source_outside_its_prior_is_refused():
    with pytest.raises(InputError, match=r"snr 3000 puts the source at 3\.2"):
        injected(snr=3000)


def test_random_injections_differ_but_share_their_band_and_priors():
    settings = Injection(source="calibration", random=True, maximum_frequency=60)
    first, second = (inject(settings, {}, seed, Calibration.load("SEOBNRv4")) for seed in (1, 2))
    assert all(first.truth[name] != second.truth[name] for name in ("mass_1", "chi_2", "ra", "phase_error_0"))
    assert first.settings.chirp_mass_range == second.settings.chirp_mass_range == pytest.approx((6.76, 8.97))
    np.testing.assert_array_equal(first.frequencies, second.frequencies)
