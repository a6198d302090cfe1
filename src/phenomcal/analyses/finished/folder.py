"""One finished run from its files to its folder."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import bilby
import numpy as np
from bilby.core.result import Result

from phenomcal.analyses.finished.parameters import RunParameters
from phenomcal.analyses.finished.proof import EXACT, Agreement, Proof, flagged
from phenomcal.analyses.finished.weights import Carrier
from phenomcal.analyses.folder import Findings
from phenomcal.analyses.reweighting import aware_result, plain_aware
from phenomcal.calibration.interface import NORMAL_PREFIX, Calibration
from phenomcal.calibration.model import Model, suited
from phenomcal.data.finished.detectors import Convention, Detectors
from phenomcal.data.finished.runs import FinishedRun, read_run
from phenomcal.data.finished.values import name_of
from phenomcal.data.listing import is_event_name
from phenomcal.data.open_data import fetched
from phenomcal.data.record import Data
from phenomcal.errors import InputError, InputWarning
from phenomcal.files.atomic import PathLike, check_writable
from phenomcal.files.checkpoints import checkpoint_beside
from phenomcal.likelihood.marginalized import MarginalizedLikelihood
from phenomcal.settings.events import Reweighting
from phenomcal.waveform.models import BASE_MODELS

_SOURCE_MODELS = (
    "lal_binary_black_hole",
    "lal_binary_black_hole_relative_binning",
    "binary_black_hole_frequency_sequence",
    "binary_black_hole_roq",
)
"""bilby's, which all give the first one's waveform."""
_OF_FAST_LIKELIHOODS = ("fiducial", "frequencies", "frequency_bin_edges", "frequency_nodes", "_indices")


def _calibration(run: FinishedRun, named: str | None) -> Calibration:
    """Refuses a run of any model that has none."""
    arguments = run.recorded["waveform_arguments"]
    model, source = arguments.get("waveform_approximant"), run.recorded.get("frequency_domain_source_model")
    if f"{NORMAL_PREFIX}0" in run.result.posterior or "calibration" in arguments:
        raise InputError("this run has a calibration or a test of GR already. Give a run of the stock model.")
    if not suited(model):
        known = ", ".join(name for base in BASE_MODELS.values() for name in base.relatives)
        raise InputError(
            f"the run's model is {model}, which has no calibration. Give a run or label of {known}."
        )
    if source and not name_of(source).endswith(_SOURCE_MODELS):
        raise InputError(
            f"the run's source model is {name_of(source)}. Allowed: {', '.join(_SOURCE_MODELS)}."
        )
    if run.recorded.get("calibration_marginalization"):
        raise InputError(
            "the run marginalised the detectors' calibration. Give one that sampled their splines."
        )
    calibration = Calibration.load(named or suited(model))
    Model.of(calibration, arguments)
    return calibration


def _own_parameters(run: FinishedRun) -> RunParameters:
    parameters = RunParameters.of(run.result, run.result.posterior, {})
    if lost := [key for key in flagged(run.recorded) if key not in parameters.free]:
        raise InputError(
            f"the run marginalised {', '.join(lost)}, and its file lacks their samples or a prior "
            "of bilby's own. Call phenomcal.reweight with its likelihood, in Python."
        )
    return parameters


def _likelihood(run: FinishedRun, sites: Any) -> bilby.gw.GravitationalWaveTransient:
    """The plain one, whichever the run used."""
    recorded = run.recorded
    arguments = {
        key: value
        for key, value in recorded["waveform_arguments"].items()
        if not any(word in key for word in _OF_FAST_LIKELIHOODS)
    }
    lowest = min(
        run.option("minimum_frequency", "waveform") or np.inf, *(site.minimum_frequency for site in sites)
    )
    generator = bilby.gw.WaveformGenerator(
        sites.duration,
        sites.sampling_frequency,
        sites.start_time,
        bilby.gw.source.lal_binary_black_hole,
        waveform_arguments={"minimum_frequency": lowest} | arguments,
    )
    frames = {"reference_frame": "sky", "time_reference": "geocent"}
    return bilby.gw.GravitationalWaveTransient(
        sites, generator, **{key: recorded.get(key) or frames[key] for key in frames}
    )


def rebuilt(detectors: Detectors, proof: Proof) -> tuple[Any, Convention, Agreement]:
    """The likelihood under the convention that fits the stored ln L best, if that is close enough."""
    if not proof.possible:
        raise InputError("the result's log_likelihood is missing or constant, so no rebuild can be checked.")
    tried, misfits = {}, {}
    for convention in detectors.conventions():
        tried[convention] = _likelihood(detectors.run, detectors.under(convention))
        misfits[convention] = proof.misfit(tried[convention])
        if misfits[convention] < EXACT / 10:
            break
    best = min(tried, key=misfits.__getitem__)
    return tried[best], best, proof.demand(tried[best], list(tried.values()))


def _data(sites: Any) -> Data:
    """A detector has infinite noise outside its own band."""
    first, last = np.flatnonzero(np.any([site.frequency_mask for site in sites], axis=0))[[0, -1]]
    strain = [site.frequency_domain_strain for site in sites]
    psd = [np.where(site.frequency_mask, site.power_spectral_density_array, np.inf) for site in sites]
    arrays = (np.array(each)[..., first : last + 1] for each in (sites.frequency_array, strain, psd))
    return Data(tuple(site.name for site in sites), sites.start_time, sites.duration, *arrays)


def _best_fit(likelihood: Any, parameters: RunParameters, result: Result, data: Data) -> np.ndarray:
    best = result.posterior.nlargest(1, "log_likelihood")
    (row,) = parameters.inputs(best).assign(**best.filter(like=NORMAL_PREFIX)).to_dict("records")
    strain, row = (
        likelihood.waveform_generator.frequency_domain_strain(row),
        row | likelihood.get_sky_frame_parameters(row),
    )
    return np.array(
        [site.get_detector_response(strain, row)[data.bins] for site in likelihood.interferometers]
    )


def _described(likelihood: Any) -> dict[str, Any]:
    """Its meta data, with classes and functions as text, so that a file opens where phenomcal is not."""
    return {
        key: f"{value.__module__}.{value.__name__}" if callable(value) else value
        for key, value in likelihood.meta_data.items()
    } | {"interferometers": {site.name: {"name": site.name} for site in likelihood.interferometers}}


@contextmanager
def _noted(notes: list[str]) -> Iterator[None]:
    """Our warnings go on the page, which has its own words for a calibration beyond its training."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", InputWarning)
        yield
    notes += dict.fromkeys(str(each.message) for each in caught)


def _analysis(
    settings: Reweighting, data: Data, aware: MarginalizedLikelihood, record: dict
) -> dict[str, str]:
    calibration, (low, high) = aware.calibration, data.frequencies[[0, -1]]
    method = {"weights": "importance weights", "moves": "moves, since importance weights would keep too few"}
    return {
        "Files": ", ".join(Path(file).name for file in (settings.result, *settings.files)),
        "Data": f"{', '.join(data.detectors)}: {data.duration:g} s from {low:.4g} to {high:.4g} Hz",
        "Model": aware.waveform_generator.waveform_arguments["waveform_approximant"],
        "Calibration": f"{calibration.kind}, trained on {calibration.provenance.label}",
        "Rebuild": record["rebuild"],
        "Aware": f"By {method[record['method']]}: {record['effective_samples']:.0f} effective samples. "
        f"ln B over the original model is {record['log_bayes_factor']:.2f}.",
        "Seed": str(settings.seed),
    }


def _findings(name: str, settings: Reweighting, folder: PathLike, cores: int, stack: ExitStack) -> Findings:
    """The checkpoint lasts as long as `stack`."""
    run, notes = read_run(Path(settings.result), settings.label), list[str]()
    if not settings.files and is_event_name(name):
        settings, notes = fetched(name, settings, run.detectors)
        print(*notes, sep="\n", end="\n" * bool(notes))
    with _noted(notes):
        try:
            calibration, parameters = _calibration(run, settings.calibration), _own_parameters(run)
            proof = Proof.of(parameters, marginalised := flagged(run.recorded))
            stock, convention, agreement = rebuilt(detectors := Detectors.of(run, settings), proof)
        except InputError as error:
            raise InputError(f"{settings.result}: {error}") from None
        print(rebuild := f"{agreement} on {len(proof.inputs)} samples, with {convention}.")

        aware, data, original = plain_aware(stock, calibration), _data(stock.interferometers), run.result
        problem = str(_described(aware)), calibration.document(), data.digest
        checkpoint = stack.enter_context(checkpoint_beside(folder, *problem))
        carrier = Carrier.of(aware, parameters.free, marginalised)
        original.use_ratio = agreement.is_ratio
        results = {
            "original": original,
            "aware": aware_result(original, parameters, carrier, cores, settings.seed, checkpoint),
        }
        derived = parameters.derived(original.posterior, stock)
        original.posterior = original.posterior.join(
            derived[derived.columns.difference(original.posterior.columns)]
        )
        original.meta_data["phenomcal"] = {"model": "original", "effective_samples": len(derived)}
        (record := results["aware"].meta_data["phenomcal"])["rebuild"] = rebuild
        flags = {key: bool(flag) for key, flag in run.recorded.items() if key.endswith("_marginalization")}
        original.meta_data["likelihood"] = _described(stock) | flags
        results["aware"].meta_data["likelihood"] = _described(aware)
        pairs = zip(results.items(), (stock, aware), strict=True)
        signals = {model: _best_fit(each, parameters, result, data) for (model, result), each in pairs}

    notes += detectors.notes
    inputs, analysis = parameters.inputs(parameters.posterior), _analysis(settings, data, aware, record)
    return Findings(name, results, signals, data, aware, inputs, notes, analysis)


def study_run(name: str, settings: Reweighting, folder: PathLike, cores: int) -> None:
    """Without files, they are downloaded by `name`. Nothing appears in `folder` unless all of it does."""
    check_writable(folder)
    with ExitStack() as stack:
        _findings(name, settings, folder, cores, stack).publish(folder)
