"""The same data and priors through bilby's likelihood and dynesty: slow, and a check on the fast engine."""

from pathlib import Path

import bilby
import numpy as np
from bilby.core.prior import PriorDict, Sine, Uniform

from phenomcal.analyses.event.problem import event_problem
from phenomcal.bilby_private import seeded
from phenomcal.calibration.interface import Calibration, binary_of
from phenomcal.data.observation import Observation
from phenomcal.sampling.dynesty import run_dynesty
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
