import copy
import pickle
from functools import cache
from types import SimpleNamespace

import bilby
import numpy as np
import pandas as pd
import pytest
from bilby.core.prior import Constraint, Uniform
from scipy.special import logsumexp

BINARY = {"chirp_mass": 30.0, "mass_ratio": 0.7, "chi_1": 0.1, "chi_2": 0.05, "luminosity_distance": 2000.0}
BINARY |= {"theta_jn": 0.5, "ra": 2.0, "dec": 0.6, "psi": 1.0, "phase": 2.0}
FREE = {"chirp_mass": Uniform(29.7, 30.3), "luminosity_distance": Uniform(1400, 2600)}


class SmallRun(SimpleNamespace):
    """A bilby `result`, its `likelihood`, and the files that a user would have of it."""

    def with_dump(self, folder, name="run.json", wrap=lambda sites: SimpleNamespace(interferometers=sites)):
        self.result.save_to_file(str(folder / name), extension=name.split(".")[1])
        (folder / "dump.pickle").write_bytes(pickle.dumps(wrap(self.likelihood.interferometers)))
        return {"result": str(folder / name), "files": [str(folder / "dump.pickle")]}

    def with_text(self, folder, repeats=3, scales=(1, 1)):
        """The segment is periodic, so it can be repeated. `scales` multiply the noise curves."""
        self.result.save_to_file(str(folder / "run.json"))
        given = {"result": str(folder / "run.json"), "files": [], "noise_curves": {}}
        for site, scale in zip(self.likelihood.interferometers, scales, strict=True):
            strain, curve = folder / f"{site.name}.txt", folder / f"{site.name} noise.txt"
            values, noise = np.tile(site.time_domain_strain, repeats), site.power_spectral_density
            times = site.start_time - 4 * (repeats // 2) + np.arange(len(values)) / 512
            np.savetxt(strain, np.column_stack([times, values]))
            np.savetxt(curve, np.column_stack([noise.frequency_array, scale * noise.psd_array]))
            given["files"].append(str(strain))
            given["noise_curves"][site.name] = {"psd": str(curve)}
        return given


def _small_run(
    free=FREE, kind=bilby.gw.prior.BBHPriorDict, start=1.2e9, lowest=(20, 20), count=200, **changes
):
    """An injection in Gaussian noise. The `free` parameters' samples are weighted draws of the priors."""
    model = changes.pop("model", "IMRPhenomXAS")
    truth = {key: x for key, x in (BINARY | {"geocent_time": start + 2} | changes).items() if x is not None}
    arguments = {"waveform_approximant": model, "reference_frequency": 20.0, "minimum_frequency": 20.0}
    source = bilby.gw.source.lal_binary_black_hole
    generator = bilby.gw.WaveformGenerator(4, 512, start, source, waveform_arguments=arguments)
    bilby.core.utils.random.seed(1)
    sites = bilby.gw.detector.InterferometerList(["H1", "L1"])
    sites[0].minimum_frequency, sites[1].minimum_frequency = lowest
    sites.set_strain_data_from_power_spectral_densities(512, 4, start)
    sites.inject_signal(waveform_generator=generator, parameters=truth)
    likelihood, priors = bilby.gw.GravitationalWaveTransient(sites, generator), kind(truth | free)
    rows = pd.DataFrame(
        [priors.sample() for _ in range(4 * count)] if priors.constraint_keys else priors.sample(4 * count)
    )
    rows["log_likelihood"] = [likelihood.log_likelihood_ratio(row) for row in rows.to_dict("records")]
    chances = np.exp(rows["log_likelihood"] - logsumexp(rows["log_likelihood"]))
    picked = np.random.default_rng(1).choice(len(rows), count, p=chances)
    result = bilby.gw.result.CBCResult(
        label="run",
        priors=priors,
        search_parameter_keys=[key for key in free if not isinstance(free[key], Constraint)],
        posterior=rows.iloc[picked].reset_index(drop=True),
        use_ratio=True,
        log_bayes_factor=10.0,
        log_evidence=-20.0,
        meta_data={"likelihood": likelihood.meta_data},
    )
    return SmallRun(result=result, likelihood=likelihood)


@pytest.fixture(scope="session")
def small_run():
    """Makes a finished run. With no arguments it is a copy of one that is made once."""
    usual = cache(_small_run)
    return lambda *given, **named: _small_run(*given, **named) if given or named else copy.deepcopy(usual())
