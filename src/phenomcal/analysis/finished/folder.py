"""One finished run from its files to its folder."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bilby.core.result import Result

from phenomcal.analysis.finished import distance_prior
from phenomcal.analysis.finished.advice import event_command
from phenomcal.analysis.finished.proof import Proof, check_source_model, flagged
from phenomcal.analysis.finished.rebuild import MismatchError, rebuilt
from phenomcal.analysis.folder import Findings
from phenomcal.analysis.judged import check_any_judged
from phenomcal.analysis.ownership import Destination
from phenomcal.analysis.reweighting import aware_result, check_enough
from phenomcal.calibration.interface import NORMAL_PREFIX, Calibration
from phenomcal.calibration.model import Model, suited
from phenomcal.errors import InputError, collected
from phenomcal.files.atomic import PathLike
from phenomcal.files.checkpoints import checkpoint_beside
from phenomcal.inference.exact import ExactProblem, normals_integrated_out
from phenomcal.inference.problem import Resources
from phenomcal.inputs.finished.curves import needs_of
from phenomcal.inputs.finished.detectors import Detectors
from phenomcal.inputs.finished.glitches import glitch_note
from phenomcal.inputs.finished.parameters import RunParameters
from phenomcal.inputs.finished.reading import read_run
from phenomcal.inputs.finished.runs import FinishedRun
from phenomcal.inputs.finished.values import name_of
from phenomcal.inputs.listing import is_event_name
from phenomcal.inputs.open_data import fetched
from phenomcal.settings.events import Reweighting
from phenomcal.waveform.models import calibrated


def _calibration(run: FinishedRun, named: str | None) -> Calibration:
    """Return the calibration for the run's model, and refuse a model that has none."""
    arguments = run.recorded["waveform_arguments"]
    model, source = arguments.get("waveform_approximant"), run.recorded.get("frequency_domain_source_model")
    if f"{NORMAL_PREFIX}0" in run.result.posterior or "calibration" in arguments:
        raise InputError("this run has a calibration or a test of GR already. Give a run of the stock model.")
    if not suited(model):
        known = ", ".join(calibrated())
        raise InputError(
            f"the run's model is {model}, which has no calibration. Give a run or label of {known}."
        )
    if source:
        check_source_model(name_of(source))
    calibration = Calibration.load(named or suited(model))
    Model.of(calibration, arguments)
    return calibration


def _own_parameters(run: FinishedRun) -> RunParameters:
    parameters = RunParameters.of(run.result, run.result.posterior, {}, run.unevaluable)
    if lost := [key for key in flagged(run.recorded) if key not in parameters.free]:
        raise InputError(
            f"the run marginalised {', '.join(lost)}, and its file lacks their samples or a prior "
            "of bilby's own. Call phenomcal.reweight with its likelihood, in Python."
        )
    return parameters


class Original(NamedTuple):
    """The run's posterior under a stock likelihood that we can evaluate."""

    result: Result
    parameters: RunParameters
    likelihood: Any
    rebuild: str
    """How that likelihood compares with the run's."""
    notes: list[str]


def original_of(run: FinishedRun, settings: Reweighting, cores: int = 1) -> Original:
    """Return the run under a rebuilt likelihood. `run.result` is thinned, and gets its true prior."""
    result, notes, true_prior = run.result, list(run.notes), distance_prior.reweighted_prior(run)
    if (count := len(result.posterior)) > settings.samples:
        result.posterior = result.posterior.sample(
            settings.samples, random_state=settings.seed, ignore_index=True
        )
        notes.append(f"{settings.samples} of the run's {count} samples are used; --samples changes that.")
    check_any_judged(result)
    parameters = _own_parameters(run)
    proof = Proof.of(parameters, flagged(run.recorded))  # the stored ln L has the stored prior
    if true_prior:
        result.priors["luminosity_distance"] = true_prior
        parameters = _own_parameters(run)
        notes.append(distance_prior.NOTE)
    found = rebuilt(detectors := Detectors.of(run, settings), proof)
    result.use_ratio = found.agreement.is_ratio
    print(words := f"{found.agreement} on {len(proof.inputs)} samples, with {found.convention}.")
    check_enough(result.posterior)
    if found.needs_weights:
        result, change = found.carried(result, parameters, cores, settings.seed)
        parameters = replace(parameters, posterior=result.posterior)
        notes.append(
            f"The run's likelihood could not be matched exactly: {found.agreement}. Its samples were carried "
            f"to ours by weights, and stand for the original posterior. In that, {change}."
        )
    return Original(result, parameters, found.likelihood, words, [*notes, *detectors.notes(found.convention)])


def _described(likelihood: Any) -> dict[str, Any]:
    """Return a likelihood's meta data with classes and functions as text, to be read without phenomcal."""
    return {
        key: f"{value.__module__}.{value.__name__}" if callable(value) else value
        for key, value in likelihood.meta_data.items()
    } | {"interferometers": {site.name: {"name": site.name} for site in likelihood.interferometers}}


def _record_likelihoods(results: Mapping[str, Result], run: FinishedRun, problem: ExactProblem) -> None:
    """Make both Results describe the rebuilt likelihood, and give the original one its derived columns."""
    original = results["original"]
    derived = problem.parameters.derived(original.posterior, problem.stock)
    original.posterior = original.posterior.join(
        derived[derived.columns.difference(original.posterior.columns)]
    )
    effective = min(len(derived), run.own_record.get("effective_samples", np.inf))
    flags = {key: bool(flag) for key, flag in run.recorded.items() if key.endswith("_marginalization")}
    original.meta_data = {
        "phenomcal": {"model": "original", "effective_samples": effective},
        "likelihood": _described(problem.stock) | flags,
    }
    results["aware"].meta_data["likelihood"] = _described(problem.aware)


def _findings(
    name: str, run: FinishedRun, settings: Reweighting, folder: PathLike, cores: int, stack: ExitStack
) -> Findings:
    """Return both posteriors and their notes. The checkpoint lasts as long as `stack`."""
    with collected(warned := list[str]()):
        calibration = _calibration(run, settings.calibration)
        original, parameters, stock, rebuild, notes = original_of(run, settings, cores)
    with collected(unsettled := list[str]()):
        aware = normals_integrated_out(stock, calibration)
        problem = ExactProblem(parameters, stock, aware, flagged(run.recorded), settings.seed)
        identity = str(_described(aware)), calibration.document(), problem.data.digest
        resources = Resources(cores, stack.enter_context(checkpoint_beside(folder, *identity)))
        results = {"original": original, "aware": aware_result(original, problem, resources)}
        results["aware"].meta_data["phenomcal"]["rebuild"] = rebuild
        _record_likelihoods(results, run, problem)
    details = {
        "Model": stock.waveform_generator.waveform_arguments["waveform_approximant"],
        "Rebuild": rebuild,
    }
    return Findings(name, results, problem, warned + notes, settings, details, unsettled=unsettled)


def study_run(
    name: str, settings: Reweighting, folder: PathLike, cores: int, overwrite: bool = False
) -> None:
    """Analyse a run, and write all of `folder` or nothing. Without files, download them by `name`."""
    destination = Destination.of(folder, name, settings, overwrite)
    if destination.is_done():
        return
    run, notes = read_run(Path(settings.result), settings.label), list[str]()
    if named := not settings.files and is_event_name(name):
        settings, notes = fetched(name, settings, needs_of(run, settings))
        print(*notes, sep="\n", end="\n" * bool(notes))
    with ExitStack() as stack:
        try:
            findings = _findings(name, run, settings, folder, cores, stack)
        except MismatchError as error:
            command = event_command(run, settings, name if named else None, destination.folder)
            words = filter(None, (str(error), glitch_note(run), f"To analyse these data afresh:\n{command}"))
            raise InputError(f"{settings.result}: {' '.join(words)}") from None
        except InputError as error:
            raise InputError(f"{settings.result}: {error}") from None
        replace(findings, notes=[*notes, *findings.notes]).publish(destination)
