"""The normals integrated out, and a stock run reweighted, against sampling them through plain bilby."""

import copy
import pickle
import subprocess
import sys
from functools import cache

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Normal, PriorDict, Uniform
from bilby.gw import GravitationalWaveTransient
from bilby.gw import likelihood as likelihoods
from bilby.gw.utils import ln_i0
from scipy.special import logsumexp

import phenomcal
from phenomcal import Calibration
from phenomcal.calibration.provenance import Scales
from phenomcal.errors import ConvergenceError, InputError

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

XAS = Calibration.load("IMRPhenomXAS")
CALIBRATIONS = {
    "IMRPhenomXHM": XAS,
    "IMRPhenomXAS": XAS,
    "IMRPhenomXPHM": XAS,
    "IMRPhenomD": Calibration.load("IMRPhenomD"),
    "paper": Calibration.load("SEOBNRv4"),
}
TIME = 1126259642.413
SOURCE = {
    "mass_1": 30.0,
    "mass_2": 10.0,
    "theta_jn": 1.0,
    "phase": 1.0,
    "ra": 1.375,
    "dec": -1.2108,
    "psi": 2.659,
}
SOURCE |= {
    "geocent_time": TIME,
    "a_1": 0.5,
    "a_2": 0.2,
    "tilt_1": 0.0,
    "tilt_2": np.pi,
    "phi_12": 0.0,
    "phi_jl": 0.0,
}


def arguments(model):
    waveform = {
        "waveform_approximant": "IMRPhenomD" if model == "paper" else model,
        "reference_frequency": 20.0,
    }
    if model == "IMRPhenomXHM":  # LAL's multibanding is too rough for finite differences
        waveform["PhenomXHMThresholdMband"] = 0
    source = bilby.gw.source.lal_binary_black_hole
    return {
        "duration": 4,
        "sampling_frequency": 1024,
        "frequency_domain_source_model": source,
        "waveform_arguments": waveform,
    }


@cache
def observed(model, snr, splines=False):
    """Detectors that hold noise and a draw of the calibration, and that signal's parameters."""
    calibration, rng = CALIBRATIONS[model], np.random.default_rng(snr)
    truth = (
        SOURCE | {"luminosity_distance": 100.0} | ({"tilt_1": 1.0, "phi_jl": 2.0} if "XP" in model else {})
    )
    normals = dict(zip(calibration.normals, rng.standard_normal(len(calibration.normals)), strict=True))
    generator = phenomcal.WaveformGenerator(calibration=calibration, **arguments(model))
    network = bilby.gw.detector.InterferometerList(["H1", "L1"])
    bilby.core.utils.random.seed(snr)
    network.set_strain_data_from_power_spectral_densities(1024, 4, TIME - 3)
    network[1].minimum_frequency, network[1].maximum_frequency = 25, 400
    strain = generator.frequency_domain_strain(truth | normals)
    squared = sum(
        site.optimal_snr_squared(site.get_detector_response(strain, truth)).real for site in network
    )
    truth["luminosity_distance"] *= np.sqrt(squared) / snr
    for site in network if splines else ():
        site.calibration_model = bilby.gw.calibration.CubicSpline(f"recalib_{site.name}_", 20, 512, 5)
        truth |= {
            f"recalib_{site.name}_{part}_{i}": 0.03 * rng.normal()
            for part in ("amplitude", "phase")
            for i in range(5)
        }
    for site in network:
        site.frequency_domain_strain = site.frequency_domain_strain + site.get_detector_response(
            generator.frequency_domain_strain(truth | normals), truth
        )
    return network, truth


class CoarseTable(GravitationalWaveTransient):
    """Only to build bilby's table of distances from fewer of them, in seconds."""

    def _setup_distance_marginalization(self, lookup_table=None):
        self._distance_array, self.distance_prior_array = (
            self._distance_array[::40],
            self.distance_prior_array[::40],
        )
        super()._setup_distance_marginalization(lookup_table)

    def _create_lookup_table(self):
        self._dist_margd_loglikelihood_array = np.zeros((400, 800))
        scaling = self._ref_dist / self._distance_array
        matches = ln_i0(abs(np.outer(self._d_inner_h_ref_array, scaling)))
        weights = self.distance_prior_array / self.distance_prior_array.sum()
        self._dist_margd_loglikelihood_array = np.array(
            [
                np.logaddexp.reduce(matches - norm * scaling**2 / 2 + np.log(weights), axis=1)
                for norm in self._optimal_snr_squared_ref_array
            ]
        )


def stock(model, snr, splines=False, table=None, **options):
    network, truth = observed(model, snr, splines)
    distance = truth["luminosity_distance"]
    priors = PriorDict(
        {"luminosity_distance": Uniform(distance / 2, 2 * distance), "phase": Uniform(0, 2 * np.pi)}
    )
    priors["geocent_time"] = Uniform(TIME - 0.1, TIME + 0.1)
    generator = bilby.gw.WaveformGenerator(**arguments(model))
    likelihood = CoarseTable(
        network, generator, priors=priors, distance_marginalization_lookup_table=table, **options
    )
    likelihood.__class__ = GravitationalWaveTransient
    return likelihood, truth


def sampling(likelihood, model):
    """The same likelihood of bilby's, with the normals among its parameters."""
    other = pickle.loads(pickle.dumps(likelihood))
    other.waveform_generator = phenomcal.WaveformGenerator(
        start_time=TIME - 3, calibration=CALIBRATIONS[model], **arguments(model)
    )
    return other


def by_importance_sampling(likelihood, model, point, count=150):
    """ln L, from mirrored pairs of draws. Any proposal would do; a poor one shows in the error."""
    names, plain = CALIBRATIONS[model].normals, sampling(likelihood, model)
    peak = phenomcal.marginalize(likelihood, CALIBRATIONS[model])._peak(point)
    offsets = np.random.default_rng(1).standard_normal((count // 2, len(names)))
    offsets = np.concatenate([offsets, -offsets])
    normals = peak.position + offsets @ peak.root.T
    values = [plain.log_likelihood_ratio(point | dict(zip(names, row, strict=True))) for row in normals]
    logs = (
        values + ((offsets**2).sum(axis=1) - (normals**2).sum(axis=1)) / 2 + np.linalg.slogdet(peak.root)[1]
    )
    assert logs.std() < 0.1
    return logsumexp(logs) - np.log(len(logs))


@pytest.mark.parametrize("snr", [30, 300])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((model, {}) for model in CALIBRATIONS),
        ("IMRPhenomXAS", {"phase_marginalization": True, "splines": True}),
        ("paper", {"phase_marginalization": True}),
        ("IMRPhenomXAS", {"phase_marginalization": True, "distance_marginalization": True}),
    ],
)
def test_the_integral_is_that_of_importance_sampling(model, snr, options, tmp_path):
    likelihood, truth = stock(model, snr, table=str(tmp_path / "table.npz"), **options)
    marginal = pickle.loads(pickle.dumps(phenomcal.marginalize(likelihood, CALIBRATIONS[model])))
    for point in (truth, truth | {"a_1": truth["a_1"] + 0.3 / snr}):
        expected = by_importance_sampling(likelihood, model, point, 60 if "XP" in model else 150)
        assert marginal.log_likelihood_ratio(point) == pytest.approx(expected, abs=0.02)
    assert (
        marginal.log_likelihood(truth)
        == marginal.log_likelihood_ratio(truth) + likelihood.noise_log_likelihood()
    )


def test_with_no_correction_it_is_the_stock_likelihood_which_is_left_as_it_was():
    likelihood, truth = stock("IMRPhenomXPHM", 30)
    before = likelihood.log_likelihood_ratio(truth)
    marginal = phenomcal.marginalize(likelihood, XAS.rescaled(Scales(halfway=0, local=0, shapes=0)))
    assert marginal.log_likelihood_ratio(truth) == pytest.approx(before, abs=1e-6)
    assert (likelihood.log_likelihood_ratio(truth), likelihood.marginalized_parameters) == (before, [])


@pytest.mark.parametrize("model", ["IMRPhenomXAS", "paper"])
def test_far_from_the_signal_it_is_finite_and_has_no_false_peak(model):
    likelihood, truth = stock(model, 300)
    marginal, rng = phenomcal.marginalize(likelihood, CALIBRATIONS[model]), np.random.default_rng(1)
    changes = [
        {"mass_1": rng.uniform(12, 90), "a_1": rng.random(), "phase": rng.uniform(0, 6)} for _ in range(40)
    ]
    values = [marginal.log_likelihood_ratio(truth | change) for change in changes]
    assert np.isfinite(values).all()
    assert max(values) < marginal.log_likelihood_ratio(truth) - 100


def test_bilby_pipe_can_name_the_class():
    likelihood, truth = stock("IMRPhenomXAS", 30)
    named = phenomcal.MarginalizedLikelihood(
        likelihood.interferometers, likelihood.waveform_generator, calibration="IMRPhenomXAS"
    )
    assert named.log_likelihood_ratio(truth) == phenomcal.marginalize(likelihood, XAS).log_likelihood_ratio(
        truth
    )
    with pytest.raises(InputError, match="no calibration is named"):
        phenomcal.MarginalizedLikelihood(likelihood.interferometers, likelihood.waveform_generator)


def test_drawn_normals_fit_the_data_and_bilbys_conversion_adds_them():
    likelihood, truth = stock("IMRPhenomXAS", 300, phase_marginalization=True)
    marginal, plain, posterior = (
        phenomcal.marginalize(likelihood, XAS),
        sampling(likelihood, "IMRPhenomXAS"),
        pd.DataFrame([truth] * 150),
    )
    drawn = marginal.draw_normals(posterior, seed=1)
    density = [plain.log_likelihood_ratio(row) for row in drawn.to_dict("records")] - (
        drawn[list(XAS.normals)] ** 2
    ).sum(axis=1) / 2
    assert density.var() == pytest.approx(8 / 2, rel=0.35)  # of half a χ² with 8 degrees of freedom
    converted = bilby.gw.conversion.generate_posterior_samples_from_marginalized_likelihood(
        posterior[:3].copy(), marginal
    )
    assert converted[[*XAS.normals, "phase"]].nunique().min() == 3


def test_what_cannot_be_marginalised_is_refused_by_name():
    likelihood, truth = stock("IMRPhenomXAS", 30)
    given = arguments("IMRPhenomXAS") | {
        "frequency_domain_source_model": bilby.gw.source.lal_binary_black_hole_relative_binning
    }
    binned = likelihoods.RelativeBinningGravitationalWaveTransient(
        likelihood.interferometers[:1], bilby.gw.WaveformGenerator(**given), truth
    )
    for refused, calibration, words in (
        (stock("IMRPhenomXAS", 30, time_marginalization=True)[0], XAS, "time_marginalization cannot"),
        (binned, XAS, "is a RelativeBinningGravitationalWaveTransient"),
        (likelihood, "IMRPhenomD", "applies to IMRPhenomD alone"),
    ):
        with pytest.raises(InputError, match=words):
            phenomcal.marginalize(refused, calibration)


FREE = {"mass_1": 2e-3, "a_1": 1e-4, "luminosity_distance": 0.05, "geocent_time": 2e-6, "phase": 1e-3}
"""The sampled parameters, and a step in each that is small beside its width."""


def gaussian(function, start, steps):
    """The peak and covariance of a nearly Gaussian ln posterior, by Newton's method."""
    basis, x = np.diag(steps), np.array(start, float)
    for turn in range(4):
        up, down = ([function(x + sign * step) for step in basis] for sign in (1, -1))
        curvature, middle = np.zeros((len(x), len(x))), function(x)
        for i, j in zip(*np.triu_indices(len(x)), strict=True):
            both = function(x + basis[i] + basis[j]) + function(x - basis[i] - basis[j])
            curvature[i, j] = curvature[j, i] = (up[i] + down[i] + up[j] + down[j] - both - 2 * middle) / 2
        sizes, axes = np.linalg.eigh(curvature)
        assert turn < 3 or sizes.min() > 0
        whitened = (axes / np.sqrt(abs(sizes))).T
        x = x + (whitened @ np.subtract(up, down) / 2) @ whitened @ basis
        basis = whitened @ basis / 2
    return x, 4 * basis.T @ basis, function(x)


@cache
def posteriors(model, snr=120):
    """A stock result, and the peak, covariance and ln evidence of the run that samples the normals."""
    (likelihood, truth), names = stock(model, snr), CALIBRATIONS[model].normals
    plain, start = sampling(likelihood, model), np.array([truth[name] for name in FREE])

    def point(x):
        return truth | dict(zip([*FREE, *names], [*(start + x[:5]), *x[5:]], strict=False))

    *original, peak = gaussian(
        lambda x: likelihood.log_likelihood_ratio(point(x)), np.zeros(5), list(FREE.values())
    )
    *aware, aware_peak = gaussian(
        lambda x: plain.log_likelihood_ratio(point(x)) - x[5:] @ x[5:] / 2,
        np.zeros(5 + len(names)),
        [*FREE.values(), *[0.02] * len(names)],
    )
    rng, count = np.random.default_rng(1), 4000  # the weights keep only a third
    samples = pd.DataFrame(
        map(point, original[0] + rng.standard_normal((count, 5)) @ np.linalg.cholesky(original[1]).T)
    )
    priors = PriorDict(
        truth
        | {
            name: Uniform(truth[name] - 2e4 * step, truth[name] + 2e4 * step, name)
            for name, step in FREE.items()
        }
    )
    result = bilby.gw.result.CBCResult(
        label="stock",
        priors=priors,
        search_parameter_keys=list(FREE),
        posterior=samples.assign(log_likelihood=0.0, log_prior=0.0),
        log_evidence=10.0,
        log_bayes_factor=5.0,
        use_ratio=True,
        meta_data={"likelihood": likelihood.meta_data},
    )
    volumes = np.linalg.slogdet(aware[1])[1] - np.linalg.slogdet(original[1])[1]
    return (
        likelihood,
        result,
        start + aware[0][:5],
        np.sqrt(aware[1].diagonal()[:5]),
        aware_peak - peak + volumes / 2,
    )


@pytest.mark.parametrize(
    ("model", "snr", "least_shift"),
    [
        ("IMRPhenomXAS", 120, 0.3),
        pytest.param("IMRPhenomXHM", 120, 0.3, marks=pytest.mark.long),
        pytest.param("IMRPhenomXAS", 300, 1, marks=pytest.mark.long),
    ],
)
def test_reweighting_gives_the_posterior_and_evidence_of_sampling_the_normals(
    model, snr, least_shift, tmp_path
):
    likelihood, result, centre, widths, log_bayes_factor = posteriors(model, snr)
    aware = phenomcal.reweight(result, likelihood, XAS, seed=1)
    report = aware.meta_data["phenomcal"]
    stock_samples = result.posterior[list(FREE)]
    assert abs((centre - stock_samples.median()) / stock_samples.std()).max() > least_shift
    np.testing.assert_allclose((aware.posterior[list(FREE)].median() - centre) / widths, 0, atol=0.15)
    np.testing.assert_allclose(aware.posterior[list(FREE)].std(), widths, rtol=0.15)
    assert aware.log_evidence == pytest.approx(10 + report["log_bayes_factor"])
    assert "phase_error_0" not in {*result.priors, *result.posterior}

    plain, rows = sampling(likelihood, model), aware.posterior[:5]
    assert [plain.log_likelihood_ratio(row) for row in rows.to_dict("records")] == pytest.approx(
        rows["log_likelihood"].tolist(), abs=0.1
    )
    for extension in ("json", "hdf5"):
        aware.save_to_file(str(tmp_path / f"aware.{extension}"), extension=extension)
        again = bilby.read_in_result(str(tmp_path / f"aware.{extension}"))
        assert (
            again.meta_data["phenomcal"]["shifts"]["shift"]["mass_1"] == report["shifts"]["shift"]["mass_1"]
        )
        assert isinstance(again.priors["phase_error_7"], Normal)

    assert report["log_bayes_factor"] == pytest.approx(log_bayes_factor, abs=0.2)


def head(result, count):
    short = copy.copy(result)
    short.posterior = result.posterior[:count]
    return short


def test_reweighting_refuses_too_few_effective_samples_and_an_aware_run():
    likelihood, result, *_ = posteriors("IMRPhenomXAS")
    with pytest.raises(
        ConvergenceError, match=r"needs 100 samples, and the result has only 90.*phenomcal\.marginalize"
    ):
        phenomcal.reweight(head(result, 90), likelihood, XAS)
    with pytest.raises(InputError, match="has a calibration already"):
        phenomcal.reweight(result, sampling(likelihood, "IMRPhenomXAS"), XAS)


POOL = """
import pickle, sys, phenomcal
if __name__ == "__main__":
    given = pickle.load(sys.stdin.buffer)
    one, two = (phenomcal.reweight(*given, "IMRPhenomXAS", npool=n, seed=1).posterior for n in (1, 2))
    assert one.equals(two)
"""


def test_a_pool_does_not_change_the_reweighted_posterior(tmp_path):
    """In a process of its own, because this one may hold JAX's threads."""
    likelihood, truth = stock("IMRPhenomXAS", 30)
    priors = PriorDict(truth | {"phase": Uniform(0, 2 * np.pi)})
    samples = pd.DataFrame([truth] * 200).assign(phase=np.linspace(1, 1.02, 200), log_likelihood=0.0)
    result = bilby.result.Result(priors=priors, search_parameter_keys=["phase"], posterior=samples)
    (tmp_path / "pool.py").write_text(POOL)
    given = pickle.dumps((result, likelihood))
    subprocess.run([sys.executable, "pool.py"], input=given, cwd=tmp_path, check=True)


@pytest.mark.parametrize("model", ["paper", "IMRPhenomD", "IMRPhenomXPHM"])
def test_at_one_point_the_reweighted_evidence_is_the_marginalised_likelihood(model):
    likelihood, truth = stock(model, 30)
    samples = pd.DataFrame([truth] * 110).assign(log_likelihood=0.0)
    result = bilby.result.Result(priors=PriorDict(dict(truth)), search_parameter_keys=[], posterior=samples)
    found = phenomcal.reweight(result, likelihood, CALIBRATIONS[model], seed=1).meta_data["phenomcal"]
    marginal = phenomcal.marginalize(likelihood, CALIBRATIONS[model]).log_likelihood_ratio(truth)
    assert found["log_bayes_factor"] == pytest.approx(
        marginal - likelihood.log_likelihood_ratio(truth), abs=0.02
    )
