"""One real event from its files to its folder: both posteriors, their shifts, and a page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from bilby.core.result import Result

from phenomcal.analysis.edges import edges_reached
from phenomcal.analysis.event.posterior import Analysis
from phenomcal.analysis.event.problem import event_problem, exact_problem
from phenomcal.analysis.folder import Findings
from phenomcal.analysis.gr import fiducial_widths
from phenomcal.analysis.opinions.checks import check_event
from phenomcal.analysis.opinions.posteriors import origins_of, second_opinions
from phenomcal.analysis.ownership import Destination
from phenomcal.calibration.interface import Calibration
from phenomcal.errors import ConvergenceError, collected
from phenomcal.files.atomic import PathLike
from phenomcal.files.checkpoints import checkpoint_beside
from phenomcal.inference.opinions.carrying import Carrier
from phenomcal.inference.problem import Resources
from phenomcal.inference.proposal import FEWEST_SAMPLES, Proposal
from phenomcal.inputs.open_data import fetched
from phenomcal.inputs.strain import Strain, read_strains
from phenomcal.reference.opinions.needs import make_available
from phenomcal.search.observation import Observation, observe
from phenomcal.settings.events import Event
from phenomcal.waveform.models import ALL_MODES
from phenomcal.waveform.opinions import OPINIONS

LEAST_TESTED_SNR = 6.0
"""The inspiral's SNR below which the page says that a test of GR is weak."""


def _model(data: Observation) -> str:
    if not data.all_modes:
        return f"{data.base.name}: aligned spins and the (2,2) mode alone"
    settings, name = data.settings, data.waveform_arguments["waveform_approximant"]
    return f"{name} with {settings.precession} precession, and spins at {settings.reference_frequency:g} Hz"


def _details(data: Observation, results: Mapping[str, Result]) -> dict[str, str]:
    curves = (f"{name}: {curve.asd or curve.psd}" for name, curve in data.settings.noise_curves.items())
    rows = {
        "Noise curves": ", ".join(curves) or "from the data",
        "Model": f"{_model(data)}; the detectors' calibration error is not modelled",
    }
    for model, result in results.items():
        record = result.meta_data["phenomcal"]
        rows[model.capitalize()] = (
            f"ln B against noise {result.log_bayes_factor:.1f}; {min(record['effective'].values()):.0f} "
            f"effective samples or more; ln L within {record['likelihood_error']:.2g} of bilby's"
        )
    return rows


def _notes(data: Observation, results: Mapping[str, Result]) -> Iterator[str]:
    yield from data.notes
    if data.settings.ppe_order is not None:
        snr = fiducial_widths(event_problem(data, None)).inspiral_snr
        if snr < LEAST_TESTED_SNR:
            yield f"The inspiral has an SNR of only {snr:.1f}, so this is a weak test of GR."
    for result in results.values():
        yield from edges_reached(result)
    if not data.all_modes:
        yield (
            "This model has no higher modes and no precession, which can move the posterior far more than "
            f"the error below. The calibration {ALL_MODES.calibration} includes them."
        )


def _findings(name: str, analysis: Analysis, calibration: Calibration, notes: Sequence[str]) -> Findings:
    data, results = analysis.data, {"original": analysis.result(None), "aware": analysis.result(calibration)}
    problem, notes = exact_problem(data, results["original"], calibration), [*notes, *_notes(data, results)]
    carrier = Carrier(Proposal(problem, FEWEST_SAMPLES), analysis.resources)
    opinions = second_opinions(
        data.settings.compare, carrier, origins_of(results, problem), results["original"]
    )
    details = _details(data, results)
    return Findings(name, results, problem, notes, data.settings, details, data.failures, opinions=opinions)


def study_strains(
    name: str,
    strains: Sequence[Strain],
    settings: Event,
    destination: Destination,
    cores: int,
    notes: Sequence[str] = (),
) -> None:
    """Analyse the strain near `settings.time`, and publish the findings."""
    assert settings.time is not None
    calibration = Calibration.load(settings.calibration)
    data = observe(strains, settings.time, calibration.base, settings, calibration.all_modes)
    check_event(settings.compare, data)
    faults = [failure.text for failure in data.failures]
    print(f"Found SNR {data.trigger.snr:.1f} near chirp mass {data.trigger.chirp_mass:.3g}.")
    for line in (*faults, *notes, *data.notes):
        print(line)
    with checkpoint_beside(
        destination.folder, settings.digest, calibration.document(), data.digest
    ) as checkpoint:
        try:
            with collected(unsettled := list[str]()):
                analysis = Analysis(data, Resources(cores, checkpoint)).with_whole_signal()
                findings = _findings(name, analysis, calibration, notes)
        except ConvergenceError as error:
            raise ConvergenceError("\n".join([*faults, str(error)])) from None
        replace(findings, unsettled=unsettled).publish(destination)


def study_event(
    name: str, settings: Event, folder: PathLike, cores: int = 1, overwrite: bool = False
) -> None:
    """Analyse an event, and write all of `folder` or nothing. Without files, download them by `name`."""
    destination, notes = Destination.of(folder, name, settings, overwrite), list[str]()
    if destination.is_done():
        return
    Calibration.load(settings.calibration)  # a bad one is refused before any download
    for model in settings.compare:
        make_available(OPINIONS[model].model, settings.cache)
    if not settings.files:
        settings, notes = fetched(name, settings)
    assert settings.time is not None
    study_strains(
        name, read_strains(settings.files, settings.time, settings), settings, destination, cores, notes
    )
