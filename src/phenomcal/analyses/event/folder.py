"""One real event from its files to its folder: both posteriors, their shifts, and a page."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from bilby.core.result import Result

from phenomcal.analyses.edges import edges_reached
from phenomcal.analyses.event.posterior import analyse, best_fit, beyond_training, event_problem
from phenomcal.analyses.gr import fiducial_widths
from phenomcal.analyses.results import save_result
from phenomcal.analyses.shifts import shift_table
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.model import check_dominant
from phenomcal.calibration.ppe import BETA, FRACTION
from phenomcal.data.observation import Observation, observe
from phenomcal.data.strain import read_strains
from phenomcal.files.atomic import PathLike, atomic_folder, write_table, write_text
from phenomcal.plots.event import event_corner, whitened_strain
from phenomcal.plots.style import save
from phenomcal.report.page import render
from phenomcal.settings.events import Event
from phenomcal.settings.schema import MODELS

COMPARED = (
    *("chirp_mass", "mass_ratio", "mass_1", "mass_2", "total_mass"),
    *("chi_eff", "chi_1", "chi_2", "luminosity_distance"),
)
_QUANTILES = {"median": 0.5, "low": 0.05, "high": 0.95}
LEAST_TESTED_SNR = 6.0
"""In the inspiral. Below it, the page says that the test is weak."""


def _log_evidence(result: Result) -> float:
    """Under priors of unit density, because the two models may have sampled different ranges."""
    masses, beta = result.priors["chirp_mass"], result.priors.get(BETA)
    return result.log_bayes_factor + np.log(
        (masses.maximum**2 - masses.minimum**2) * (beta.width if beta else 1)
    )


def compared(results: Mapping[str, Result]) -> pd.DataFrame:
    """A row for each parameter: its shift and widening, and each model's median and 90% interval."""
    names = [name for name in (BETA, FRACTION, *COMPARED) if name in results["original"].posterior]
    posteriors = {model: result.posterior[names] for model, result in results.items()}
    table = shift_table(**posteriors)
    for model, posterior in posteriors.items():
        table = table.assign(**{f"{model}_{key}": posterior.quantile(p) for key, p in _QUANTILES.items()})
    table["snr"] = results["original"].posterior["network_matched_filter_snr"].median()
    table["log_bayes_factor"] = _log_evidence(results["aware"]) - _log_evidence(results["original"])
    return table.reset_index(names="parameter")


def _verdict(table: pd.DataFrame, results: Mapping[str, Result]) -> str:
    moved, wider = (table.loc[table[column].abs().idxmax()] for column in ("shift", "widening"))
    noise = np.sqrt(
        np.pi / 2 * sum(1 / each.meta_data["phenomcal"]["effective_samples"] for each in results.values())
    )
    return (
        f"With the waveform's error, the largest shift is {moved['shift']:+.2f} standard deviations, in "
        f"{moved['parameter']}; sampling alone gives about ±{noise:.2f}. The largest widening is "
        f"{wider['widening']:.2f}, in {wider['parameter']}."
    )


def _gr_verdict(order: float, table: pd.DataFrame) -> str:
    rows = table.set_index("parameter")
    sentences = [f"Test of general relativity at {order:g} PN, with 90% intervals."]
    for model in MODELS:
        beta, fraction = (
            rows.loc[name, [f"{model}_low", f"{model}_high"]].tolist() for name in (BETA, FRACTION)
        )
        sentences.append(
            f"The {model} model {'allows' if beta[0] <= 0 <= beta[1] else 'excludes'} it: β from "
            f"{beta[0]:.3g} to {beta[1]:.3g}, and δφ̂ from {fraction[0]:.3g} to {fraction[1]:.3g}."
        )
    return " ".join(sentences)


def _analysis(data: Observation, calibration: Calibration, results: Mapping[str, Result]) -> dict[str, str]:
    settings, (low, high) = data.settings, data.frequencies[[0, -1]]
    rows = {
        "Files": ", ".join(Path(file).name for file in settings.files),
        "Data": f"{', '.join(data.detectors)}: {data.duration:g} s from {low:.4g} to {high:.4g} Hz",
        "Noise curves": ", ".join(
            f"{name}: {curve.asd or curve.psd}" for name, curve in settings.noise_curves.items()
        )
        or "from the data",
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
        notes = [*data.notes, *beyond_training(calibration, data, results["aware"])]
        tested = settings.ppe_order is not None
        if tested and (snr := fiducial_widths(event_problem(data, None)).inspiral_snr) < LEAST_TESTED_SNR:
            notes.append(f"The inspiral has an SNR of only {snr:.1f}, so this is a weak test of GR.")
        for model, result in results.items():
            notes += edges_reached(result)
            save_result(result, partial / model / "result.hdf5")
        table = compared(results)
        write_table(partial / "shifts.csv", table.assign(notes=" ".join(notes)))

        figures = partial / "posteriors.png", partial / "strain.png"
        signals = {model: best_fit(data, models[model], result) for model, result in results.items()}
        save(event_corner({model: each.posterior for model, each in results.items()}, data), figures[0])
        save(whitened_strain(data, signals, round(data.fiducial.time, 3)), figures[1])
        verdict, analysis = _verdict(table, results), _analysis(data, calibration, results)
        if settings.ppe_order is not None:
            verdict = f"{_gr_verdict(settings.ppe_order, table)} {verdict}"
        shifts = table.to_dict("records")
        page = render(
            "event", figures, name=name, verdict=verdict, notes=notes, shifts=shifts, analysis=analysis
        )
        write_text(partial / "report.html", page)
    shown = table.drop(columns=["snr", "log_bayes_factor", "aware_low", "aware_high"])
    text = shown.to_string(index=False, float_format=lambda x: f"{x:.3f}" if abs(x) > 0.01 else f"{x:.2g}")
    print(text, verdict, *notes, sep="\n")
    print(f"Open {Path(folder, 'report.html')}.")
