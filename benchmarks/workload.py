"""The work that the pairs share: the default run's results, and our side of the per-point comparisons."""

from pathlib import Path
from typing import Any

import bilby
import numpy as np
import pandas as pd

from benchmarks.timing import Timer, timer
from phenomcal import Calibration
from phenomcal.inference.problem import CHECKED_SAMPLES, Problem
from phenomcal.paper.injections.data import InjectedData, inject
from phenomcal.paper.injections.recovery import recover
from phenomcal.settings.engines import Fast, Inference
from phenomcal.settings.injections import Injection
from phenomcal.waveform.precision import jax, jnp
from phenomcal.waveform.spectrum import Spectrum, load_spectra

RESULTS = Path("results")
REFERENCE = "SEOBNRv4"
PARAMETERS = (
    *("chirp_mass", "mass_ratio", "chi_1", "chi_2", "ra", "dec", "theta_jn", "psi"),
    *("luminosity_distance", "geocent_time", "phase"),
)


def training_set() -> list[Spectrum]:
    return load_spectra([RESULTS / REFERENCE / "calibration/main/training_set.npz"])


def calibration() -> Calibration:
    return Calibration.load(RESULTS / REFERENCE / "calibration/main/calibration.json")


def recovered(snr: float = 212, noise: str = "zero", aware: bool = True, seed: int = 1, **engine: Any) -> Any:
    """The bilby Result for the paper's injection, made afresh."""
    data = inject(Injection.model_validate({"source": REFERENCE, "snr": snr, "noise": noise}), {}, seed=1)
    return recover(data, calibration() if aware else None, Inference(**engine), seed, Path())


def injection() -> InjectedData:
    return InjectedData.load(RESULTS / REFERENCE / "inference/paper/data.npz")


def posterior() -> pd.DataFrame:
    """As many samples as the fast engine evaluates at once, from the original model's recovery."""
    result = bilby.read_in_result(str(RESULTS / REFERENCE / "inference/paper/fast/original/result.hdf5"))
    return result.posterior.sample(Fast().particles, replace=True, random_state=1, ignore_index=True)


def checked(samples: pd.DataFrame) -> pd.DataFrame:
    """The samples on which both sides' accuracy is judged: as many as a recovery checks."""
    return samples.head(CHECKED_SAMPLES)[list(PARAMETERS)]


def fiducials(samples: pd.DataFrame) -> pd.DataFrame:
    """A heterodyned peer may expand about either of these: the likeliest sample, and the most central."""
    intrinsic = samples[["chirp_mass", "mass_ratio", "chi_1", "chi_2", "geocent_time"]]
    central = (((intrinsic - intrinsic.median()) / intrinsic.std()) ** 2).sum(axis=1).idxmin()
    return samples.loc[[samples["log_likelihood"].idxmax(), central], list(PARAMETERS)]


def log_likelihoods(likelihood: bilby.Likelihood, rows: list[dict[str, float]]) -> np.ndarray:
    return np.array([likelihood.log_likelihood_ratio(row) for row in rows])


@jax.jit
def _batched(likelihood: Any, points: Any) -> jax.Array:
    return jax.vmap(likelihood)(points)


def our_side(problem: Problem, samples: pd.DataFrame) -> tuple[Timer, dict[str, Any]]:
    """The fast likelihood as the fast engine calls it, with its settings and accuracy."""
    likelihood, points = problem.fast_likelihood, jax.tree.map(jnp.asarray, problem.space.points(samples))
    details = {
        "our_nodes": problem.resolution,
        "our_batch": len(samples),
        "our_error": problem.likelihood_error(checked(samples)),
    }
    return timer(lambda: _batched(likelihood, points).block_until_ready(), len(samples), calls=10), details
