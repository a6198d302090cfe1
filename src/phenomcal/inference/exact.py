"""The problem that a finished run poses: its own parameters and priors, and bilby's likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from bilby.gw import GravitationalWaveTransient

from phenomcal.calibration.interface import Calibration
from phenomcal.errors import ConvergenceError
from phenomcal.files.atomic import PathLike
from phenomcal.inference.exact_weights import ExactWeights
from phenomcal.inference.problem import Resources
from phenomcal.inference.samplers import metropolis
from phenomcal.inference.samples import Samples
from phenomcal.inference.workers import workers
from phenomcal.inputs.finished.parameters import SPLINE_PREFIX, RunParameters
from phenomcal.inputs.record import Data
from phenomcal.likelihood.marginalized import MarginalizedLikelihood

MARGINALISED = {"geocent_time": "time", "luminosity_distance": "distance", "phase": "phase"}
"""The parameters that bilby can marginalise, and the word for each in the likelihood's options."""


def detector_signals(likelihood: GravitationalWaveTransient, row: dict[str, float]) -> list[np.ndarray]:
    """Return one sample's signal in each detector."""
    strain = likelihood.waveform_generator.frequency_domain_strain(row)
    if strain is None:
        raise RuntimeError("LAL gives no waveform")
    seen = row | likelihood.get_sky_frame_parameters(row)
    return [site.get_detector_response(strain, seen) for site in likelihood.interferometers]


def normals_integrated_out(
    stock: GravitationalWaveTransient, calibration: Calibration | PathLike
) -> MarginalizedLikelihood:
    """Return the aware likelihood, marginalised over the normals but not over time, distance or phase."""
    off = {f"{name}_marginalization": False for name in MARGINALISED.values()}
    return MarginalizedLikelihood.like(stock, calibration, **off)


@dataclass(frozen=True, eq=False)
class ExactProblem:
    """The aware model at every frequency. It suits any run, but costs ten times as much as a `Problem`."""

    parameters: RunParameters
    stock: GravitationalWaveTransient
    """The likelihood that made the run."""
    aware: MarginalizedLikelihood
    """The aware model's likelihood, from `normals_integrated_out`."""
    marginalised: Sequence[str]
    """The parameters that the run marginalised, and bilby then reconstructed on a grid."""
    seed: int

    @cached_property
    def data(self) -> Data:
        """The run's strain and noise curves. A detector has infinite noise outside its own band."""
        sites = self.stock.interferometers
        first, last = np.flatnonzero(np.any([site.frequency_mask for site in sites], axis=0))[[0, -1]]
        strain = [site.frequency_domain_strain for site in sites]
        psd = [np.where(site.frequency_mask, site.power_spectral_density_array, np.inf) for site in sites]
        arrays = (np.array(each)[..., first : last + 1] for each in (sites.frequency_array, strain, psd))
        return Data(tuple(site.name for site in sites), sites.start_time, sites.duration, *arrays)

    @cached_property
    def weights(self) -> ExactWeights:
        return ExactWeights.of(self.aware, self.parameters, self.marginalised)

    @property
    def spline_keys(self) -> list[str]:
        """The sampled parameters of the detectors' calibration."""
        return [key for key in self.parameters.own if key.startswith(SPLINE_PREFIX)]

    def best_fit(self, posterior: pd.DataFrame) -> np.ndarray:
        """Return the signal of the likeliest sample of either model's posterior, like `data.strain`."""
        best = posterior.nlargest(1, "log_likelihood")
        normals = best.filter(self.aware.calibration.normals)
        (row,) = self.parameters.inputs(best).assign(**normals).to_dict("records")
        signals = detector_signals(self.aware if len(normals.columns) else self.stock, row)
        return np.array([signal[self.data.bins] for signal in signals])

    @property
    def unknown_priors(self) -> list[str]:
        """The priors and constraints that cannot be evaluated."""
        held = (f"the prior of {key}" for key in self.parameters.held if key not in self.spline_keys)
        return list(dict.fromkeys([*self.parameters.unevaluable, *held]))

    def check_priors_known(self) -> None:
        """Refuse to draw new samples under a prior or a constraint that cannot be evaluated."""
        if unknown := self.unknown_priors:
            raise ConvergenceError(
                "Importance weights leave too few effective samples, and moving the samples needs "
                f"{', '.join(unknown)}, which cannot be evaluated from what the result holds. In Python, set "
                "result.priors to the run's own, with their conversion function, and call phenomcal.reweight."
            )

    def moved(self, resources: Resources) -> tuple[Samples, int]:
        """Return aware samples, and the number of likelihood evaluations that they took.

        The run's samples take Metropolis steps while the correction grows from zero to its full size.
        The evidence is the aware model's over the stock model's.
        """
        parameters = self.parameters

        def log_likelihood(rows: pd.DataFrame, size: float) -> np.ndarray:
            work.bar.set_postfix_str(f"{size:.0%} of the error is on", refresh=False)
            return np.array(work(ExactWeights.along, parameters.inputs(rows), size)["log_likelihood"])

        priors = {key: parameters.priors[key] for key in parameters.free}
        slow = [key for key in self.spline_keys if key in priors]
        path = metropolis.Path(log_likelihood, parameters.log_prior, priors, slow)
        with workers(self.weights, self.seed, *resources, "Moving") as work:
            samples = metropolis.moved(
                parameters.posterior[parameters.own], path, np.random.default_rng(self.seed)
            )
            return samples.assign(**work(ExactWeights.draw, parameters.inputs(samples.rows))), work.bar.n
