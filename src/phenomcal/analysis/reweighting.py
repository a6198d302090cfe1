"""From a finished stock run to the aware posterior, as a Result."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import bilby
import numpy as np
import pandas as pd
from bilby.core.prior import Prior
from bilby.core.result import Result
from bilby.gw import likelihood as likelihoods
from tqdm import tqdm

from phenomcal.analysis.finished.causes import Causes
from phenomcal.analysis.finished.proof import (
    EXACT,
    Proof,
    check_source_model,
    flagged,
    plain_likelihood,
)
from phenomcal.analysis.shifts import carrying_record
from phenomcal.bilby_private import seeded
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.record import STOCK, resolve
from phenomcal.errors import ConvergenceError, InputError, warn
from phenomcal.files.atomic import PathLike
from phenomcal.inference.carrying import FEWEST_EFFECTIVE_SAMPLES, Carried
from phenomcal.inference.carrying_runs import carry_run
from phenomcal.inference.exact import MARGINALISED, ExactProblem, normals_integrated_out
from phenomcal.inference.problem import Resources
from phenomcal.inference.samples import Samples
from phenomcal.inputs.finished.parameters import RunParameters
from phenomcal.report.notation import with_error

LARGEST_SCATTER = 0.3
"""The largest scatter allowed between a run's stored ln L and that of the likelihood given to `reweight`."""
_FAST = (
    likelihoods.MBGravitationalWaveTransient,
    likelihoods.RelativeBinningGravitationalWaveTransient,
    likelihoods.ROQGravitationalWaveTransient,
)


def check_enough(posterior: pd.DataFrame) -> None:
    if len(posterior) < FEWEST_EFFECTIVE_SAMPLES:
        raise ConvergenceError(
            f"Reweighting needs {FEWEST_EFFECTIVE_SAMPLES} samples, and the result has only "
            f"{len(posterior)}. Sample again with phenomcal.marginalize(likelihood, calibration)."
        )


def carried_run(problem: ExactProblem, resources: Resources) -> Carried:
    """Return the aware samples of a run whose likelihood has been proved."""
    check_enough(problem.parameters.posterior)
    return carry_run(Samples.independent(problem.parameters.posterior), problem, resources)


def aware_result(result: Result, problem: ExactProblem, carried: Carried) -> Result:
    parameters, likelihood = problem.parameters, problem.aware
    samples, level = carried.samples, 0 if result.use_ratio else likelihood.noise_log_likelihood()
    original = parameters.derived(carried.origin, likelihood).combine_first(carried.origin)
    aware = parameters.completed(samples.rows, likelihood)
    aware["log_likelihood"] = samples.rows["log_likelihood"] + level
    record = carrying_record(carried, original, aware) | {
        "model": "aware",
        "calibration": likelihood.calibration.provenance.model_dump_json(),
        "effective_samples": samples.fewest_effective,
    }
    count = round(samples.fewest_effective) if carried.method == "weights" else len(aware)
    posterior = replace(samples, rows=aware).resampled(count, np.random.default_rng(problem.seed)).rows
    found = carried_result(result, posterior, parameters, record, likelihood.calibration.priors())
    if described := found.meta_data.get("likelihood"):
        own = ("waveform_", "frequency_domain_source_model")
        generator = {key: value for key, value in likelihood.meta_data.items() if key.startswith(own)}
        found.meta_data["likelihood"] = described | generator
    return found


def carried_result(
    stock: Result,
    posterior: pd.DataFrame,
    parameters: RunParameters,
    report: dict[str, Any],
    added: Mapping[str, Prior] = {},
) -> Result:
    """Return a copy of the run's Result with another model's posterior and `added` priors."""
    result = copy.copy(stock)
    result.label = f"{stock.label}_{report['model']}"
    result.posterior = posterior
    result.nested_samples = None
    result.samples = None
    result.priors = copy.copy(stock.priors)
    result.priors.update({key: parameters.priors[key] for key in parameters.free} | dict(added))
    kept = [key in posterior for key in stock.search_parameter_keys]  # not bilby's jitter of time
    result.search_parameter_keys = [*compress(stock.search_parameter_keys, kept), *added]
    for name in ("parameter_labels", "parameter_labels_with_unit"):
        if labels := getattr(stock, name):
            setattr(result, name, [*compress(labels, kept), *(prior.latex_label for prior in added.values())])
    posterior["log_prior"] += sum(prior.ln_prob(posterior[key].to_numpy()) for key, prior in added.items())
    result.log_evidence = stock.log_evidence + report["log_bayes_factor"]
    result.log_evidence_err = float(np.hypot(stock.log_evidence_err, report["log_bayes_factor_error"]))
    result.log_bayes_factor = stock.log_bayes_factor + report["log_bayes_factor"]
    result.meta_data = {**(stock.meta_data or {}), "phenomcal": report}
    return result


def _completed(posterior: pd.DataFrame, likelihood: Any, seed: int | None) -> pd.DataFrame:
    """Return `posterior` with its marginalised parameters reconstructed, if the run left them constant."""
    if all(key in posterior and posterior[key].nunique() > 1 for key in likelihood.marginalized_parameters):
        return posterior
    complete, rows = (
        likelihood.generate_posterior_sample_from_marginalized_likelihood,
        posterior.to_dict("records"),
    )
    with seeded(seed):
        return pd.DataFrame([complete(row) for row in tqdm(rows, "Reconstructing", mininterval=3, delay=3)])


def _at_every_frequency(likelihood: Any) -> Any:
    """Return the plain likelihood that one of bilby's fast likelihoods approximates; any other as it is."""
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

    Its `meta_data["phenomcal"]` has the `log_bayes_factor` over the original model with its
    `log_bayes_factor_error`, the weights' `efficiency`, the `method` that was needed, and the `shifts`, in
    the original's standard deviations.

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
    plain = normals_integrated_out(stock, calibration)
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
    drawn_seed = int(np.random.default_rng(seed).integers(2**31))
    problem = ExactProblem(parameters, stock, plain, list(marginalised), drawn_seed)
    aware = aware_result(result, problem, carried_run(problem, Resources(npool)))
    report = aware.meta_data["phenomcal"]
    gain = with_error(report["log_bayes_factor"], report["log_bayes_factor_error"])
    print(f"ln B, aware over stock: {gain}. Efficiency: {report['efficiency']:.0%}.")
    print(pd.DataFrame(report["shifts"]).to_string(float_format="{:.2f}".format))
    return aware
