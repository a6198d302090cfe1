"""A carried surrogate posterior against plain bilby's: `python -m benchmarks.second_opinions`.

One NRSur7dq2 signal lies in Gaussian noise, with seven parameters free. bilby's plain likelihood is sampled,
once with IMRPhenomXPHM and once with the surrogate. `reweight --compare` carries the first run. Our sampler
alone would not do as the reference: its bounds trim the tails, which our mixtures put back.
The surrogate's file must be in the cache: `phenomcal fetch NRSur7dq2`.
"""

import logging
import pickle
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PowerLaw, PriorDict, Uniform
from tqdm import tqdm

from benchmarks.resuming import code_digest, kept_tables
from phenomcal.analysis.finished.folder import study_run
from phenomcal.analysis.finished.proof import plain_likelihood
from phenomcal.analysis.shifts import shift_table
from phenomcal.inference.cube import PriorCube
from phenomcal.inference.samplers import adaptive
from phenomcal.reference.opinions.needs import make_available
from phenomcal.settings.engines import Fast
from phenomcal.settings.events import Reweighting
from phenomcal.settings.section import CACHE
from phenomcal.waveform.opinions import OPINIONS

FOLDER, TIME, SURROGATE, STOCK = Path("results/second_opinions"), 1.2e9, "NRSur7dq2", "IMRPhenomXPHM"
TRUTH = {"chirp_mass": 60.0, "mass_ratio": 0.7, "a_1": 0.6, "a_2": 0.3, "tilt_1": 1.3, "tilt_2": 2.0}
TRUTH |= {"phi_12": 1.0, "phi_jl": 4.0, "theta_jn": 0.9, "ra": 2.0, "dec": 0.6, "psi": 1.0, "phase": 2.0}
TRUTH |= {"luminosity_distance": 1500.0, "geocent_time": TIME}
FREE = {"chirp_mass": Uniform(50, 70), "mass_ratio": Uniform(0.5, 1), "a_1": Uniform(0, 0.8)}
FREE |= {"luminosity_distance": PowerLaw(2, 800, 3000), "geocent_time": Uniform(TIME - 0.01, TIME + 0.01)}
FREE |= {"psi": Uniform(0, np.pi, boundary="periodic"), "phase": Uniform(0, 2 * np.pi, boundary="periodic")}
SAMPLER = Fast(particles=600, samples=4000)


def likelihood_of(name: str) -> bilby.gw.GravitationalWaveTransient:
    """The data are the same for every model."""
    bilby.core.utils.random.seed(1)
    sites = bilby.gw.detector.InterferometerList(["H1", "L1"])
    sites.set_strain_data_from_power_spectral_densities(1024, 4, TIME - 3)
    true, own = (
        plain_likelihood(sites, OPINIONS[each].arguments(20.0, (20, 512), 110), {})
        for each in (SURROGATE, name)
    )
    sites.inject_signal(TRUTH, waveform_generator=true.waveform_generator, raise_error=False)
    return own


def sampled(name: str, start: pd.DataFrame | None = None) -> pd.DataFrame:
    """Samples of bilby's plain likelihood. With `start`, the sampler's wide mixtures begin there."""
    likelihood, cube = likelihood_of(name), PriorCube(PriorDict(TRUTH | FREE))

    def logs(rows: pd.DataFrame, _: float) -> pd.DataFrame:
        return pd.DataFrame(
            {"log_marginal": map(likelihood.log_likelihood_ratio, rows[list(TRUTH)].to_dict("records"))}
        )

    points = None if start is None else cube.quantiles(start).to_numpy()
    samples = adaptive.sample(logs, cube, SAMPLER, 1, tqdm(disable=True), start=points)[0].samples
    rows = samples.rows[list(TRUTH)].assign(log_likelihood=samples.rows["log_marginal"])
    return rows.assign(log_bayes_factor=samples.log_evidence)


def carried(rows: pd.DataFrame, folder: Path) -> bilby.result.Result:
    likelihood, evidence = likelihood_of(STOCK), rows["log_bayes_factor"].iloc[0]
    bilby.gw.result.CBCResult(
        label="run",
        priors=bilby.gw.prior.BBHPriorDict(TRUTH | FREE),
        search_parameter_keys=list(FREE),
        posterior=rows[[*TRUTH, "log_likelihood"]].reset_index(drop=True),
        use_ratio=True,
        log_bayes_factor=evidence,
        log_evidence=evidence + likelihood.noise_log_likelihood(),
        meta_data={"likelihood": likelihood.meta_data},
    ).save_to_file(str(run := folder / "run.json"), overwrite=True)
    (dump := folder / "dump.pickle").write_bytes(
        pickle.dumps(SimpleNamespace(interferometers=likelihood.interferometers))
    )
    settings = Reweighting(result=str(run), files=(str(dump),), compare=(SURROGATE,))
    study_run("", settings, folder / "out", 1, overwrite=True)
    return bilby.read_in_result(folder / "out" / SURROGATE / "result.hdf5")


def main() -> None:
    """It goes on from this very code's runs in `FOLDER`."""
    logging.disable(logging.INFO)
    make_available(OPINIONS[SURROGATE].model, CACHE)
    runs = {STOCK: kept_tables(FOLDER, {STOCK: partial(sampled, STOCK)})}
    runs[SURROGATE] = kept_tables(FOLDER, {SURROGATE: partial(sampled, SURROGATE, runs[STOCK])})
    ours, plain = carried(runs[STOCK], FOLDER / code_digest()), runs[SURROGATE]
    print(
        f"The SNR is {np.sqrt(2 * plain['log_likelihood'].max()):.0f}. Against plain bilby with {SURROGATE}:"
    )
    tables = {"carried": ours.posterior, STOCK: runs[STOCK]}
    print(
        pd.concat(
            {name: shift_table(plain[list(FREE)], rows) for name, rows in tables.items()}, axis=1
        ).round(2)
    )
    evidences = {name: rows["log_bayes_factor"].iloc[0] for name, rows in runs.items()}
    print(f"ln B against noise: {evidences}; carried, {ours.log_bayes_factor:.2f}.")


if __name__ == "__main__":
    main()
