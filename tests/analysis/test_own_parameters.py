"""`reweight` keeps a run's own parameters, priors and cosmology. The run is its Fisher matrix's Gaussian."""

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import ConditionalPriorDict, Uniform
from bilby.gw.conversion import luminosity_distance_to_redshift

import phenomcal
from phenomcal.analysis.sensitivity import Sensitivity

TIME = 1126259462.4
TRUTH = {"chirp_mass": 25.0, "mass_ratio": 0.3, "chi_1": 0.5, "chi_2": 0.2, "luminosity_distance": 300.0}
TRUTH |= {"theta_jn": 0.6, "phase": 1.5, "ra": 1.0, "dec": 0.5, "psi": 0.3, "geocent_time": TIME}
STEPS = pd.Series({"chirp_mass": 1e-4, "luminosity_distance": 0.01, "phase": 1e-4, "geocent_time": 2.0**-17})
PRIORS = {"chirp_mass": Uniform(15, 35), "luminosity_distance": Uniform(50, 3000)}
PRIORS |= {"phase": Uniform(0, 2 * np.pi), "geocent_time": Uniform(TIME - 0.1, TIME + 0.1)}
GENERATOR = (4, 512, TIME - 2, bilby.gw.source.lal_binary_black_hole)
ARGUMENTS = {"waveform_approximant": "IMRPhenomXAS", "reference_frequency": 20.0}


@pytest.fixture(scope="module")
def stock():
    sites = bilby.gw.detector.InterferometerList(["H1", "L1"])
    sites.set_strain_data_from_zero_noise(512, 4, TIME - 2)
    generator = bilby.gw.WaveformGenerator(*GENERATOR, waveform_arguments=dict(ARGUMENTS))
    sites.inject_signal(parameters=dict(TRUTH), waveform_generator=generator, raise_error=False)
    return bilby.gw.GravitationalWaveTransient(sites, generator)


@pytest.fixture
def rows(stock, benchmark_module):
    root = np.linalg.cholesky(benchmark_module("precessing").fisher_covariance(stock, TRUTH, STEPS))
    rows = pd.DataFrame([TRUTH] * 300)
    rows[STEPS.index] += np.random.default_rng(0).standard_normal((300, 4)) @ root.T
    return rows.assign(log_likelihood=[stock.log_likelihood_ratio(row) for row in rows.to_dict("records")])


def reweighted(stock, rows, priors):
    given = {"priors": ConditionalPriorDict(dict(priors)), "search_parameter_keys": list(priors)}
    result = bilby.result.Result(posterior=rows, use_ratio=True, **given)
    aware = phenomcal.reweight(result, stock, "IMRPhenomXAS", seed=1)
    assert aware.meta_data["phenomcal"]["method"] == "weights"
    return aware


def renamed(old, new):
    return {new if key == old else key: prior for key, prior in PRIORS.items()}


@pytest.mark.parametrize("name", ["chirp_mass_source", "delta_phase"])
def test_other_coordinates_give_the_same_evidence_and_rows_with_their_true_likelihood(stock, rows, name):
    plain = reweighted(stock, rows, PRIORS).meta_data["phenomcal"]
    z = luminosity_distance_to_redshift(rows["luminosity_distance"].to_numpy())
    old, values = {"delta_phase": ("phase", rows["phase"] + 0.3)}.get(
        name, ("chirp_mass", rows["chirp_mass"] / (1 + z))
    )
    aware = reweighted(stock, rows.drop(columns=old).assign(**{name: values}), renamed(old, name))
    for key in ("log_bayes_factor", "efficiency"):
        assert aware.meta_data["phenomcal"][key] == pytest.approx(plain[key], abs=0.1)
    generator = phenomcal.WaveformGenerator(
        *GENERATOR, waveform_arguments=ARGUMENTS, calibration="IMRPhenomXAS"
    )
    sampling = bilby.gw.GravitationalWaveTransient(stock.interferometers, generator)
    for row in aware.posterior[:10].to_dict("records"):
        own = {key: row[key] for key in (*TRUTH.keys() - {old}, *aware.search_parameter_keys)}
        for given in (own, row):
            assert sampling.log_likelihood_ratio(given) == pytest.approx(row["log_likelihood"], abs=0.02)


def test_source_masses_stay_in_the_runs_cosmology_and_a_conditional_prior_counts(stock, rows):
    def redshift(table):
        return luminosity_distance_to_redshift(table["luminosity_distance"].to_numpy(), "WMAP5")

    spins = {"chi_1": bilby.gw.prior.AlignedSpin(name="chi_1", a_prior=Uniform(0, 0.99))}
    spins["chi_1_in_plane"] = bilby.gw.prior.ConditionalChiInPlane(0, 0.99, "chi_1_in_plane")
    aware = reweighted(stock, rows.assign(redshift=redshift(rows), chi_1_in_plane=1e-9), PRIORS | spins)
    posterior, row = aware.posterior, aware.posterior.iloc[0]
    np.testing.assert_allclose(
        posterior["chirp_mass_source"], posterior["chirp_mass"] / (1 + redshift(posterior)), 1e-6
    )
    assert row["log_prior"] == pytest.approx(aware.priors.ln_prob(row[aware.search_parameter_keys].to_dict()))


def test_the_expected_bias_is_that_of_the_fisher_matrix(stock, rows, benchmark_module):
    """The Fisher matrix of the normals and the parameters together gives each normal's pull."""
    calibration, names = phenomcal.Calibration.load("IMRPhenomXPHM"), list(STEPS.index)
    generator = phenomcal.WaveformGenerator(*GENERATOR, waveform_arguments=ARGUMENTS, calibration=calibration)
    sampling, pulls = bilby.gw.GravitationalWaveTransient(stock.interferometers, generator), []
    point = TRUTH | dict.fromkeys(calibration.normals, 0.0)
    for normal in (*calibration.normals[:16], calibration.normals[-1]):
        steps = pd.concat([STEPS, pd.Series({normal: 1e-3})])
        fisher = benchmark_module("precessing").fisher_matrix(sampling, point, steps)
        covariance = np.linalg.inv(fisher[:4, :4])
        pulls.append(covariance @ fisher[:4, 4] / 1e-3 / np.sqrt(covariance.diagonal()))
    found = Sensitivity.of(phenomcal.marginalize(stock, calibration), rows, rows[names])
    np.testing.assert_allclose(found.expected_bias[:2], np.linalg.norm(pulls, axis=0)[:2], rtol=0.25)
    assert found.shares["precession"] == 0
    assert sum(found.shares.values()) == pytest.approx(1)
