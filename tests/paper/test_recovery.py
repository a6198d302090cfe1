from functools import cache

import bilby
import numpy as np
import pytest

from phenomcal import Calibration
from phenomcal.analysis.results import save_result
from phenomcal.errors import ConvergenceError
from phenomcal.inference import driver
from phenomcal.inference.samples import Run, Samples
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import injection_problem
from phenomcal.paper.injections.recovery import recover
from phenomcal.settings.engines import Fast, Inference
from phenomcal.settings.injections import Injection

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

QUICK = Inference(fast=Fast(particles=500, samples=2000))


@cache
def injected(**settings):
    return inject(Injection(**{"source": "SEOBNRv4"} | settings), {}, 1, Calibration.load("SEOBNRv4"))


@cache
def recovered(**settings):
    return recover(injected(**settings), Calibration.load("SEOBNRv4"), QUICK, 1, None)


@pytest.mark.parametrize("noise", ["zero", "gaussian"])
@pytest.mark.parametrize("snr", [20, 212, 1000])
def test_the_fast_likelihood_is_the_standard_one_over_the_posterior(snr, noise):
    result = recovered(snr=snr, noise=noise)
    problem = injection_problem(injected(snr=snr, noise=noise), Calibration.load("SEOBNRv4"))
    unchecked = result.posterior[list(problem.priors)].iloc[7::40]
    assert problem.likelihood_error(unchecked) < 0.1
    for row, stored in zip(
        unchecked[:10].to_dict("records"), result.posterior["log_likelihood"][7::40], strict=False
    ):
        assert stored == pytest.approx(problem.standard_likelihood.log_likelihood_ratio(row), abs=0.1)


def test_reconstructed_distance_time_phase_and_coefficients_fit_the_data():
    data, calibration = injected(snr=212, noise="zero"), Calibration.load("SEOBNRv4")
    sites, residuals = data.interferometers(), []
    for row in recovered(snr=212, noise="zero").posterior.iloc[::20].to_dict("records"):
        waves = calibration.polarizations(data.frequencies, row, [row[name] for name in calibration.names])
        model = np.array([site.get_detector_response(waves, row, data.frequencies) for site in sites])
        residuals.append(4 / data.duration * (abs(data.strain - model) ** 2 / data.psd).sum())
    assert 5 < np.mean(residuals) < 14  # χ² with one degree of freedom for each measured parameter


def test_the_result_opens_in_bilby_with_every_coefficient(tmp_path):
    save_result(recovered(snr=212, noise="zero"), tmp_path / "result.hdf5")
    result = bilby.read_in_result(str(tmp_path / "result.hdf5"))
    wanted = {
        "chirp_mass",
        "mass_1",
        "mass_2",
        "chi_1",
        "chi_2",
        "chi_hat",
        *Calibration.load("SEOBNRv4").names,
    }
    assert wanted <= set(result.posterior)
    assert result.injection_parameters["mass_1"] == pytest.approx(20 * 2.3 / 3.3)
    assert result.priors["chirp_mass"].minimum == pytest.approx(6.76)


def test_a_recovery_that_fails_its_check_refines_itself_and_then_gives_up(monkeypatch):
    data, tried = injected(snr=212, noise="zero"), []
    samples = recovered(snr=212, noise="zero").posterior.iloc[:20]

    def engine(problem, *_):
        tried.append(problem.resolution)
        return Run(Samples.independent(samples), 20)

    monkeypatch.setattr(driver, "RESOLUTIONS", (4, 16))
    assert (
        recover(data, Calibration.load("SEOBNRv4"), QUICK, 1, None, engine).meta_data["phenomcal"]["nodes"]
        == 16
    )
    assert tried == [4, 16]
    monkeypatch.setattr(driver, "RESOLUTIONS", (4,))
    with pytest.raises(ConvergenceError, match="differs from bilby's"):
        recover(data, Calibration.load("SEOBNRv4"), QUICK, 1, None, engine)
