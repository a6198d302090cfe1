"""One real event from its files to its folder: both posteriors, their shifts, and a page."""

import warnings
from collections.abc import Mapping
from pathlib import Path

from bilby.core.result import Result

from phenomcal.analyses.edges import edges_reached
from phenomcal.analyses.event.posterior import analyse, best_fit, event_problem
from phenomcal.analyses.folder import Findings
from phenomcal.analyses.gr import fiducial_widths
from phenomcal.calibration.interface import Calibration, ExtrapolationWarning
from phenomcal.calibration.model import check_dominant
from phenomcal.data.observation import Observation, observe
from phenomcal.data.strain import read_strains
from phenomcal.files.atomic import PathLike, atomic_folder
from phenomcal.likelihood.marginalized import marginalize
from phenomcal.settings.events import Event

LEAST_TESTED_SNR = 6.0
"""In the inspiral. Below it, the page says that the test is weak."""


def _analysis(data: Observation, calibration: Calibration, results: Mapping[str, Result]) -> dict[str, str]:
    settings, (low, high) = data.settings, data.frequencies[[0, -1]]
    rows = {
        "Files": ", ".join(Path(file).name for file in settings.files),
        "Data": f"{', '.join(data.detectors)}: {data.duration:g} s from {low:.4g} to {high:.4g} Hz",
        "Noise curves": ", ".join(
            f"{name}: {curve.asd or curve.psd}" for name, curve in settings.noise_curves.items()
        )
        or "from the data",
        "Model": f"{data.base.name}: aligned spins and the (2,2) mode, with no error in the detectors",
        "Calibration": f"{calibration.kind} of {data.base.name}, trained on {calibration.provenance.label}",
        "Seed": str(settings.seed),
    }
    for model, result in results.items():
        record = result.meta_data["phenomcal"]
        rows[model.capitalize()] = (
            f"ln B against noise {result.log_bayes_factor:.1f}; {record['effective_samples']:.0f} effective "
            f"samples; ln L within {record['likelihood_error']:.2g} of bilby's"
        )
    return rows


def study_event(name: str, settings: Event, folder: PathLike) -> None:
    """`settings` has its time and files. Nothing appears in `folder` unless all of it does."""
    assert settings.time is not None
    with atomic_folder(folder) as partial:
        models = {"original": None, "aware": (calibration := Calibration.load(settings.calibration))}
        check_dominant(calibration)
        data = observe(read_strains(settings.files, settings.time), settings.time, calibration.base, settings)
        print(f"Found SNR {data.trigger.snr:.1f} near chirp mass {data.trigger.chirp_mass:.3g}.")
        results = {model: analyse(data, each) for model, each in models.items()}
        notes, stock = list(data.notes), event_problem(data, None)
        if settings.ppe_order is not None and (snr := fiducial_widths(stock).inspiral_snr) < LEAST_TESTED_SNR:
            notes.append(f"The inspiral has an SNR of only {snr:.1f}, so this is a weak test of GR.")
        notes += [note for result in results.values() for note in edges_reached(result)]
        signals = {model: best_fit(data, models[model], result) for model, result in results.items()}
        aware, analysis = (
            marginalize(stock.plain_likelihood(), calibration),
            _analysis(data, calibration, results),
        )
        findings = Findings(
            name, results, signals, data, aware, results["original"].posterior, notes, analysis
        )
        with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
            text = findings.write(partial)
    print(text, f"Open {Path(folder, 'report.html')}.", sep="\n")
