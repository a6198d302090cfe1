"""From a finished stock run to the aware posterior: by importance weights, or by moves where those fail."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import Prior
from bilby.core.result import Result
from bilby.gw import likelihood as likelihoods
from tqdm import tqdm

from phenomcal.analysis.finished.causes import Causes
from phenomcal.analysis.finished.parameters import SPLINE_PREFIX, RunParameters
from phenomcal.analysis.finished.proof import (
    EXACT,
    MARGINALISED,
    Proof,
    check_source_model,
    flagged,
    plain_likelihood,
)
from phenomcal.analysis.finished.weights import Carrier
from phenomcal.analysis.shifts import shift_table
from phenomcal.bilby_private import seeded
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.record import STOCK, resolve
from phenomcal.errors import ConvergenceError, InputError, warn
from phenomcal.files.atomic import PathLike
from phenomcal.inference.samples import Samples
from phenomcal.inference.workers import Workers, workers
from phenomcal.likelihood.marginalized import MarginalizedLikelihood

FEWEST_EFFECTIVE_SAMPLES = 100
LEAST_EFFICIENCY = 0.1
"""Below it, a few large weights may not have been drawn yet, so their count cannot be trusted."""
PILOT = 300
"""So many samples show whether weighing the rest is worth it."""
LARGEST_SCATTER = 0.3
"""In ln L, between a run's stored values and those of the likelihood that `reweight` is handed."""
_FAST = (
    likelihoods.MBGravitationalWaveTransient,
    likelihoods.RelativeBinningGravitationalWaveTransient,
    likelihoods.ROQGravitationalWaveTransient,
)


def plain_aware(likelihood: Any, calibration: Calibration | PathLike) -> MarginalizedLikelihood:
    """It integrates the normals out, and nothing else."""
    off = {f"{name}_marginalization": False for name in MARGINALISED.values()}
    return MarginalizedLikelihood.like(likelihood, calibration, **off)


def check_enough(posterior: pd.DataFrame) -> None:
    if len(posterior) < FEWEST_EFFECTIVE_SAMPLES:
        raise ConvergenceError(
            f"Reweighting needs {FEWEST_EFFECTIVE_SAMPLES} samples, and the result has only "
            f"{len(posterior)}. Sample again with phenomcal.marginalize(likelihood, calibration)."
        )


def _weighed(carrier: Carrier, parameters: RunParameters, work: Workers, rows: pd.DataFrame) -> Samples:
    """Only the pilot's, if those keep too little."""
    done: list[pd.DataFrame] = []
    for part in filter(len, (rows[:PILOT], rows[PILOT:])):
        done.append(carrier.shifted(parameters, part, work(Carrier.weigh, parameters.inputs(part))))
        table = pd.concat(done)
        samples = Samples.independent(table).reweighted(table.pop("log_weight").to_numpy())
        if samples.efficiency < LEAST_EFFICIENCY:
            break
    return samples


def _moved(parameters: RunParameters, work: Workers, rng: np.random.Generator) -> Samples:
    """Along the size of the error, from none to all of it."""
    from phenomcal.inference import carrying  # JAX, which the weights do without

    slow = [key for key in parameters.own if key.startswith(SPLINE_PREFIX)]
    unknown = [
        *parameters.unevaluable,
        *(f"the prior of {key}" for key in parameters.held if key not in slow),
    ]
    if unknown:
        raise ConvergenceError(
            "Importance weights leave too few effective samples, and moving the samples needs "
            f"{', '.join(dict.fromkeys(unknown))}, which cannot be evaluated from what the result holds. "
            "In Python, set result.priors to the run's own, with their conversion function, and call "
            "phenomcal.reweight."
        )

    def log_likelihood(rows: pd.DataFrame, size: float) -> np.ndarray:
        work.bar.set_postfix(size=f"{size:.2f}", refresh=False)
        return np.array(work(Carrier.along, parameters.inputs(rows), size)["log_likelihood"])

    priors = {key: parameters.priors[key] for key in parameters.free}
    path = carrying.Path(log_likelihood, parameters.log_prior, priors, [key for key in slow if key in priors])
    samples = carrying.carried(parameters.posterior[parameters.own], path, rng)
    return samples.assign(**work(Carrier.draw, parameters.inputs(samples.rows)))


def aware_result(
    result: Result,
    parameters: RunParameters,
    carrier: Carrier,
    cores: int,
    seed: int | None,
    checkpoint: Path | None = None,
) -> Result:
    """The likelihood has been proved. `checkpoint` is a folder for this very problem."""
    rng, stock, likelihood = np.random.default_rng(seed), parameters.posterior, carrier.likelihood
    check_enough(stock)
    shuffled = stock.iloc[rng.permutation(len(stock))].reset_index(drop=True)
    with workers(carrier, int(rng.integers(2**31)), cores, checkpoint, "Reweighting") as work:
        samples = _weighed(carrier, parameters, work, shuffled)
        report = {"model": "aware", "method": "weights", "efficiency": samples.efficiency}
        if samples.efficiency < LEAST_EFFICIENCY or samples.fewest_effective < FEWEST_EFFECTIVE_SAMPLES:
            samples, report["method"] = _moved(parameters, work, rng), "moves"
        report["evaluations"] = work.bar.total

    level = 0 if result.use_ratio else likelihood.noise_log_likelihood()
    aware = parameters.completed(samples.rows, likelihood).assign(
        log_likelihood=samples.rows["log_likelihood"] + level
    )
    table = shift_table(parameters.derived(stock, likelihood).combine_first(stock), aware, samples.weights)
    report |= {
        "calibration": likelihood.calibration.provenance.model_dump_json(),
        "log_bayes_factor": samples.log_evidence,
        "effective_samples": samples.fewest_effective,
        "shifts": table.to_dict(),
    }
    if samples.fewest_effective < FEWEST_EFFECTIVE_SAMPLES:
        warn(
            f"The samples mix slowly in {samples.effective.idxmin()}: "
            f"only {samples.fewest_effective:.0f} are effective."
        )
    count = len(aware) if report["method"] == "moves" else round(samples.fewest_effective)
    posterior = replace(samples, rows=aware).resampled(count, rng).rows
    return _as_result(result, posterior, parameters, likelihood, report)


def _as_result(
    stock: Result,
    posterior: pd.DataFrame,
    parameters: RunParameters,
    likelihood: MarginalizedLikelihood,
    report: dict[str, Any],
) -> Result:
    result, added = copy.copy(stock), likelihood.calibration.priors()
    result.label = f"{stock.label}_aware"
    result.posterior = posterior
    result.nested_samples = None
    result.samples = None
    result.priors = copy.copy(stock.priors)
    result.priors.update({key: parameters.priors[key] for key in parameters.free} | added)
    kept = [key in posterior for key in stock.search_parameter_keys]  # not bilby's jitter of time
    result.search_parameter_keys = [*compress(stock.search_parameter_keys, kept), *added]
    for name in ("parameter_labels", "parameter_labels_with_unit"):
        if labels := getattr(stock, name):
            setattr(result, name, [*compress(labels, kept), *(prior.latex_label for prior in added.values())])
    posterior["log_prior"] += sum(prior.ln_prob(posterior[key].to_numpy()) for key, prior in added.items())
    result.log_evidence = stock.log_evidence + report["log_bayes_factor"]
    result.log_bayes_factor = stock.log_bayes_factor + report["log_bayes_factor"]
    result.meta_data = {**(stock.meta_data or {}), "phenomcal": report}
    if described := result.meta_data.get("likelihood"):
        own = ("waveform_", "frequency_domain_source_model")
        generator = {key: value for key, value in likelihood.meta_data.items() if key.startswith(own)}
        result.meta_data["likelihood"] = described | generator
    return result


def _completed(posterior: pd.DataFrame, likelihood: Any, seed: int | None) -> pd.DataFrame:
    """A run that had no conversion function has left its marginalised parameters at constants."""
    if all(key in posterior and posterior[key].nunique() > 1 for key in likelihood.marginalized_parameters):
        return posterior
    complete, rows = (
        likelihood.generate_posterior_sample_from_marginalized_likelihood,
        posterior.to_dict("records"),
    )
    with seeded(seed):
        return pd.DataFrame([complete(row) for row in tqdm(rows, "Reconstructing", mininterval=3, delay=3)])


def _at_every_frequency(likelihood: Any) -> Any:
    """In place of one of bilby's fast likelihoods, the plain one that it approximates."""
    if type(likelihood) not in _FAST:
        return likelihood
    generator = likelihood.waveform_generator
    check_source_model(generator.frequency_domain_source_model.__name__)
    frames = {key: getattr(likelihood, key) for key in ("reference_frame", "time_reference")}
    return plain_likelihood(
        likelihood.interferometers, generator.waveform_arguments, frames, generator.parameter_conversion
    )


def _prove(result: Result, parameters: RunParameters, likelihood: Any, marginalised: Sequence[str]) -> bool:
    """Refuse a likelihood that did not make the run. Returns whether the stored ln L is a ratio to noise.

    That ln L may have these parameters `marginalised`, or those that the result names, or all, or none.
    """
    recorded = flagged((result.meta_data or {}).get("likelihood") or {})
    choices = dict.fromkeys((tuple(marginalised), recorded, ()))
    proofs = [Proof.of(parameters, keys) for keys in choices if set(keys) <= set(parameters.free)]
    if set(MARGINALISED) <= set(parameters.free):
        proofs.append(replace(proofs[0], marginalised=tuple(MARGINALISED), finely=True))
    if not proofs[0].possible:
        warn("The result's log_likelihood is missing or constant, so the likelihood cannot be checked.")
        return result.use_ratio is not False
    proof = min(proofs, key=lambda proof: max(proof.trial(likelihood).largest, EXACT))
    if not (found := proof.agreement(likelihood)).within(LARGEST_SCATTER):
        causes = Causes(proof, likelihood)
        cause = causes.matching_setting() or causes.likeliest()
        raise InputError(f"This is not the likelihood that made the run: {found}. {cause}")
    found.warn_unless_exact()
    return found.is_ratio


def reweight(
    result: Result,
    likelihood: bilby.gw.GravitationalWaveTransient,
    calibration: Calibration | PathLike,
    *,
    npool: int = 1,
    seed: int | None = None,
) -> Result:
    """The aware posterior of a finished run, as a new Result.

    Its `meta_data["phenomcal"]` has the `log_bayes_factor` over the original model, the weights'
    `efficiency`, the `method` that was needed, and the `shifts`, in the original's standard deviations.

    Args:
        result: The run, of the original model, with 100 samples or more.
        likelihood: The one that made it. It is refused if it does not give the stored ln L, unless that is
            missing or constant. A multibanded or relative-binning one is replaced by the plain one.
        calibration: A `Calibration`, a shipped one's name, or a file.
        npool: How many processes share the work. It does not change the answer.
        seed: Of the random numbers.

    Examples:
        ```python
        aware = phenomcal.reweight(result, likelihood, "IMRPhenomXPHM", seed=1)
        print(aware.meta_data["phenomcal"]["log_bayes_factor"])
        ```
    """
    if not isinstance(npool, int | np.integer) or npool < 1:
        raise InputError(f"npool is {npool!r}. Allowed: a whole number of processes, 1 or more")
    stock, arguments = _at_every_frequency(likelihood), likelihood.waveform_generator.waveform_arguments
    plain = plain_aware(stock, calibration)
    if plain.calibration.normals[0] in result.posterior or resolve(arguments.get("calibration", STOCK)):
        raise InputError(
            "this run has a calibration already. Give a result and a likelihood of the stock model"
        )
    marginalised: dict[str, Prior] = {
        key: likelihood.priors[key] for key in likelihood.marginalized_parameters
    }
    parameters = RunParameters.of(result, _completed(result.posterior, likelihood, seed), marginalised)
    result = copy.copy(result)
    result.use_ratio = _prove(result, parameters, stock, list(marginalised))
    aware = aware_result(result, parameters, Carrier.of(plain, parameters, list(marginalised)), npool, seed)
    report = aware.meta_data["phenomcal"]
    print(
        f"ln B, aware over stock: {report['log_bayes_factor']:.2f}. Efficiency: {report['efficiency']:.0%}."
    )
    print(pd.DataFrame(report["shifts"]).to_string(float_format="{:.2f}".format))
    return aware
