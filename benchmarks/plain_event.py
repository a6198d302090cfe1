"""An aligned event through bilby's likelihood and dynesty, as a slow check on the fast engine.

`python -m benchmarks.plain_event TIME FILE ...` prints both engines' intervals for the same data and priors.
"""

import argparse
from pathlib import Path

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import PriorDict, Sine, Uniform

from phenomcal.analysis.event.posterior import Analysis
from phenomcal.analysis.event.problem import event_problem
from phenomcal.bilby_private import seeded
from phenomcal.calibration.interface import Calibration, binary_of
from phenomcal.inference.samplers.dynesty import run_dynesty
from phenomcal.inputs.strain import read_strains
from phenomcal.search.observation import Observation, observe
from phenomcal.settings.events import Event
from phenomcal.settings.section import Section


class _Run(Section):
    nlive: int = 500
    naccept: int = 20
    dlogz: float = 0.1
    npool: int = 1


def analyse_plainly(
    data: Observation, calibration: Calibration | None, folder: Path, **dynesty: float
) -> bilby.core.result.Result:
    """`dynesty` may set nlive, naccept, dlogz and npool. `folder` keeps checkpoints and bilby's table."""
    run, settings = _Run.model_validate(dynesty), data.settings
    problem = event_problem(data, calibration)
    priors = PriorDict({**problem.priors, **problem.marginalised_priors()})
    if paired := len(data.detectors) > 1:  # about the line between two detectors, the sky is far easier
        del priors["ra"], priors["dec"]
        priors.update(zenith=Sine(), azimuth=Uniform(0, 2 * np.pi, boundary="periodic"))
    folder.mkdir(parents=True, exist_ok=True)
    likelihood = bilby.gw.GravitationalWaveTransient(
        data.interferometers(),
        problem.waveform_generator(),
        priors=priors,
        reference_frame=bilby.gw.detector.InterferometerList(data.interferometers()[:2]) if paired else "sky",
        time_marginalization=True,
        distance_marginalization=True,
        phase_marginalization=True,
        distance_marginalization_lookup_table=str(folder / "distance_table.npz"),
    )
    stem = folder / f"{problem.model.name}_{settings.digest}_{run.digest}"
    result = run_dynesty(likelihood, priors, stem, settings.seed, **run.model_dump())
    with seeded(settings.seed):
        posterior = bilby.gw.conversion.generate_posterior_samples_from_marginalized_likelihood(
            result.posterior, likelihood, run.npool, use_cache=False
        )
    bilby.gw.conversion.generate_sky_frame_parameters(posterior, likelihood)
    posterior = bilby.gw.conversion.generate_component_masses(posterior)
    result.posterior = posterior.assign(chi_eff=binary_of(posterior).chi_eff)
    return result


def main(time: float, files: list[str], aware: bool, **dynesty: float) -> None:
    settings = Event(calibration="IMRPhenomXAS")
    calibration = Calibration.load(settings.calibration)
    data = observe(read_strains(files, time), time, calibration.base, settings)
    used = calibration if aware else None
    results = {"fast": Analysis(data).result(used)}
    results["plain"] = analyse_plainly(data, used, Path("results/plain_event"), **dynesty)
    names = ["chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance"]
    print(pd.concat({key: x.posterior[names].quantile([0.05, 0.5, 0.95]) for key, x in results.items()}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("time", type=float)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--aware", action="store_true")
    for name, default in _Run():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    main(**vars(parser.parse_args()))
