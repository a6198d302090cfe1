from functools import cache

import bilby
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from phenomcal import Calibration
from phenomcal.errors import ConvergenceError, InputError
from phenomcal.inference import recovery
from phenomcal.inference.engines import fast
from phenomcal.inference.engines.moves import Shear, as_position
from phenomcal.inference.injection import InjectedData, inject
from phenomcal.inference.network import Network
from phenomcal.inference.priors import marginalised_priors
from phenomcal.inference.problem import Problem, Run, as_point
from phenomcal.inference.recovery import likelihood_error, recover, save_result
from phenomcal.settings.engines import Fast, Inference
from phenomcal.settings.injections import Injection

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

QUICK = Inference(fast=Fast(particles=500, samples=2000))


@cache
def injected(**settings):
    return inject(Injection(**{"source": "SEOBNRv4"} | settings), {}, 1, Calibration.load())


@cache
def recovered(**settings):
    return recover(injected(**settings), Calibration.load(), QUICK, 1, None)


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
    first, second = (inject(settings, {}, seed, Calibration.load()) for seed in (1, 2))
    assert all(first.truth[name] != second.truth[name] for name in ("mass_1", "chi_2", "ra", "phase_error_0"))
    assert first.settings.chirp_mass_range == second.settings.chirp_mass_range == pytest.approx((6.76, 8.97))
    np.testing.assert_array_equal(first.frequencies, second.frequencies)


@given(st.floats(0, 6.28), st.floats(-1.57, 1.57), st.floats(0, 3.14), st.floats(0, 3.14))
def test_antenna_patterns_and_delays_are_bilby_s(ra, dec, theta_jn, psi):
    sites, time, c = injected().interferometers(), 1126259642.413, np.cos(theta_jn)
    factors, delays = Network.of(sites, time).response(ra, np.sin(dec), c, psi)
    for site, factor, delay in zip(sites, factors, delays, strict=True):
        plus, cross = (site.antenna_response(ra, dec, time, psi, mode) for mode in ("plus", "cross"))
        assert complex(factor) == pytest.approx(plus * (1 + c**2) / 2 - 1j * c * cross, abs=1e-9)
        assert delay == pytest.approx(site.time_delay_from_geocenter(ra, dec, time), abs=1e-10)


def test_the_sampler_s_prior_is_bilby_s():
    problem = Problem(injected(), Calibration.load())
    bilby.core.utils.random.seed(1)
    drawn = problem.priors.sample(50)
    jacobian = np.log(np.cos(drawn["dec"]) * np.sin(drawn["theta_jn"]))
    ours = fast.log_prior(as_position(as_point(drawn)), fast._bounds(problem))
    assert np.ptp(ours + jacobian - problem.priors.ln_prob(drawn, axis=0)) < 1e-9


def test_the_shear_is_undone_exactly():
    x = np.random.default_rng(1).standard_normal((400, 11))
    x[:, 4] += x[:, 6] ** 2
    shear = Shear.fit(x)
    assert abs(np.corrcoef(shear.flatten(x)[:, 4], x[:, 6] ** 2)[0, 1]) < 0.01
    np.testing.assert_allclose(shear.restore(shear.flatten(x)), x, atol=1e-9)


def test_our_standard_likelihood_is_plain_bilby_s_summed_by_brute_force():
    data = injected(snr=20, noise="gaussian")
    problem = Problem(data, None)
    sites, generator = data.interferometers(), problem.waveform_generator()
    priors = marginalised_priors(data.settings)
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


@pytest.mark.parametrize("noise", ["zero", "gaussian"])
@pytest.mark.parametrize("snr", [20, 212, 1000])
def test_the_fast_likelihood_is_the_standard_one_over_the_posterior(snr, noise):
    result = recovered(snr=snr, noise=noise)
    problem = Problem(injected(snr=snr, noise=noise), Calibration.load())
    unchecked = result.posterior[list(problem.priors)].iloc[7::40]
    assert likelihood_error(problem, unchecked) < 0.1
    assert 0 < result.meta_data["phenomcal"]["likelihood_error"] < 0.1


def test_far_from_the_signal_the_fast_likelihood_has_no_false_peak():
    problem = Problem(injected(), Calibration.load())
    bilby.core.utils.random.seed(2)
    drawn = pd.DataFrame(problem.priors.sample(20_000))
    drawn = drawn.assign(**{name: problem.data.truth[name] for name in ("ra", "dec", "theta_jn", "psi")})
    values, _ = problem.evaluate(drawn)
    assert np.isfinite(values).all()
    best = drawn.iloc[np.argsort(values)[-5:]].to_dict("records")
    assert np.sort(values)[-5:] == pytest.approx(
        [problem.standard_likelihood.log_likelihood_ratio(x) for x in best], rel=0.01
    )


def test_reconstructed_distance_time_phase_and_coefficients_fit_the_data():
    data, calibration = injected(snr=212, noise="zero"), Calibration.load()
    sites, residuals = data.interferometers(), []
    for row in recovered(snr=212, noise="zero").posterior.iloc[::20].to_dict("records"):
        waves = calibration.polarizations(data.frequencies, row, [row[name] for name in calibration.names])
        model = np.array([site.get_detector_response(waves, row, data.frequencies) for site in sites])
        residuals.append(4 / data.duration * (abs(data.strain - model) ** 2 / data.psd).sum())
    assert 5 < np.mean(residuals) < 14  # χ² with one degree of freedom for each measured parameter


def test_the_evidence_and_the_posterior_are_those_of_importance_sampling():
    settings = Injection(
        source="IMRPhenomD", snr=25, priors={"fixed": ("ra", "dec"), "chirp_mass": (7.8, 7.95)}
    )
    problem = Problem(inject(settings, {}, 1), Calibration.load())
    bilby.core.utils.random.seed(3)
    drawn = pd.DataFrame(problem.priors.sample(1_500_000))
    values, _ = problem.evaluate(drawn)
    weights = np.exp(values - logsumexp(values))
    assert 1 / (weights**2).sum() > 200

    run = fast.run(problem, Inference(fast=Fast(particles=1000, samples=4000)), seed=1)
    assert run.log_bayes_factor == pytest.approx(logsumexp(values) - np.log(len(values)), abs=0.4)
    for name in ("chirp_mass", "mass_ratio", "chi_1", "chi_2", "theta_jn", "psi", "phase_error_0"):
        mean = weights @ drawn[name]
        width = np.sqrt(weights @ (drawn[name] - mean) ** 2)
        assert run.samples[name].mean() == pytest.approx(mean, abs=0.25 * width)
        assert run.samples[name].std() == pytest.approx(width, rel=0.2)
    assert (run.samples["ra"] == settings.ra).all()


def test_the_result_opens_in_bilby_with_every_coefficient(tmp_path):
    save_result(recovered(snr=212, noise="zero"), tmp_path / "result.hdf5")
    result = bilby.read_in_result(str(tmp_path / "result.hdf5"))
    wanted = {"chirp_mass", "mass_1", "mass_2", "chi_1", "chi_2", "chi_hat", *Calibration.load().names}
    assert wanted <= set(result.posterior)
    assert result.injection_parameters["mass_1"] == pytest.approx(20 * 2.3 / 3.3)
    assert result.priors["chirp_mass"].minimum == pytest.approx(6.76)


def test_a_recovery_that_fails_its_check_refines_itself_and_then_gives_up(monkeypatch):
    data, tried = injected(snr=212, noise="zero"), []
    samples = recovered(snr=212, noise="zero").posterior.iloc[:20]

    def engine(problem, *_):
        tried.append(problem.nodes)
        return Run(samples, 0.0, 20, 20)

    monkeypatch.setattr(recovery, "RESOLUTIONS", (4, 16))
    assert recover(data, Calibration.load(), QUICK, 1, None, engine).meta_data["phenomcal"]["nodes"] == 16
    assert tried == [4, 16]
    monkeypatch.setattr(recovery, "RESOLUTIONS", (4,))
    with pytest.raises(ConvergenceError, match="differs from bilby's"):
        recover(data, Calibration.load(), QUICK, 1, None, engine)
