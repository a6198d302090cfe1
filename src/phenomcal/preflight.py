"""Mistakes that no single setting shows, found before the first job."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from phenomcal.errors import InputError
from phenomcal.inputs.listing import is_event_name
from phenomcal.inputs.noise import LEAST_BAND, power_spectrum
from phenomcal.reference.catalogue import read_catalogue
from phenomcal.reference.view_sets import ViewSet
from phenomcal.reference.waveform_sets import WaveformSet, waveform_sets
from phenomcal.settings.events import Event
from phenomcal.settings.injections import Injection
from phenomcal.settings.references import COVERAGE, check_band
from phenomcal.settings.schema import Settings
from phenomcal.settings.section import nearest
from phenomcal.settings.training import SIGMA_MM_RANGE, Recipe, training_snr
from phenomcal.waveform.basis import BASES
from phenomcal.waveform.binary import Binary

LOWEST_SNR = 4.0
"""For each training waveform. Below it, marginalising over time washes the waveform out of the likelihood."""


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def _check_covered(reference: str, binary: Binary) -> None:
    q, chi = COVERAGE[reference]
    if binary.q > q or max(abs(binary.chi1), abs(binary.chi2)) > chi:
        raise InputError(
            f"{binary} is beyond {reference}'s range. Allowed: q up to {q:g}, spins within ±{chi:g}."
        )


def _check_set(chosen: WaveformSet, reference: str) -> None:
    simulations = chosen.kind == "simulations"
    for entry in chosen.entries():
        if entry.has_binary:
            _check_covered("NR" if simulations else reference, entry.binary)
        if simulations and entry.file is None:
            raise InputError(f"{chosen.file} gives no file for {entry.binary}. Every row needs one.")
        if entry.file and not simulations:
            raise InputError(
                f"{chosen.file} names waveform files, but reference is {reference}. Set it to NR."
            )


def _check_enough(recipe: Recipe, sets: dict[str, WaveformSet]) -> None:
    basis, entries = BASES[recipe.training.basis], sets["initial"].entries()
    # Until it is downloaded, a simulation that is only named may fix one more term.
    rank = len({entry.file for entry in entries if not entry.has_binary})
    if binaries := [entry.binary for entry in entries if entry.has_binary]:
        functions = basis.functions(Binary(*np.array(binaries).T))
        rank += np.linalg.matrix_rank(functions / (np.linalg.norm(functions, axis=0) + 1e-300), tol=1e-7)
    chosen = recipe.training_set
    if rank < len(basis.terms):
        given = f"file is {chosen.file}" if chosen.file else f"grid is {chosen.grid}"
        raise InputError(
            f"training_set.{given}, whose {len(entries)} binaries "
            f"fix only {rank} of the {len(basis.terms)} terms "
            f"of each σ. Needed: at least {len(basis.terms)} binaries, spread over "
            f"{1 + max(term.eta for term in basis.terms)} or more mass ratios and "
            f"{1 + max(term.chi for term in basis.terms)} or more spins."
        )

    added = (
        min(chosen.rounds * chosen.per_round, len(sets["midpoints"].entries())) if "midpoints" in sets else 0
    )
    count = (len(entries) + added) * max(len(recipe.training.total_masses), 1)
    loosest = max(recipe.sigma_mm if math.isnan(entry.sigma_mm) else entry.sigma_mm for entry in entries)
    snr = training_snr(min(loosest, SIGMA_MM_RANGE[1]), basis.dimension) / math.sqrt(count)
    if recipe.training.method == "flowMC" and snr < LOWEST_SNR:
        raise InputError(
            f"sigma_mm is {loosest:g}, which leaves each of {count} waveforms an SNR of {snr:.2g}. "
            "Allowed: up to "
            f"{loosest * (snr / LOWEST_SNR) ** 2:.2g}, or any with training.method: gauss-newton."
        )


def check_calibration(settings: Settings, name: str) -> None:
    recipe, reference = settings.recipe(name), settings.reference
    sets = waveform_sets(recipe, reference)
    with _at("configuration" if name == "main" else f"calibrations.{name}"):
        if reference == "NR" and not (recipe.training_set.file and recipe.validation.simulations):
            raise InputError(
                "reference is NR, so training_set.file and validation.simulations should name tables."
            )
        with _at("box"):
            _check_covered(reference, Binary(recipe.box.q[1], *recipe.box.chi))
        for role, key in (("initial", "training_set.file"), ("simulations", "validation.simulations")):
            if role in sets and sets[role].file:
                with _at(key):
                    _check_set(sets[role], reference)
        with _at("training.total_masses"):
            for mass in recipe.training.total_masses:
                check_band(mass, recipe.waveforms.minimum_frequency)
                if mass < recipe.waveforms.total_mass:
                    raise InputError(
                        f"{mass:g} is below waveforms.total_mass, {recipe.waveforms.total_mass:g}."
                    )
        if recipe.calibration_file is None:
            _check_enough(recipe, sets)
        else:
            from phenomcal.calibration.gaussian import Gaussian
            from phenomcal.calibration.interface import Calibration

            with _at("calibration_file"):
                loaded = Calibration.load(recipe.calibration_file)
                if name == "main" and not isinstance(loaded, Gaussian):
                    raise InputError(
                        f"it is a {loaded.kind}, but the paper's figures need a Gaussian. List it under "
                        "`calibrations`, and name that as an injection's calibration."
                    )


def check_whole_signal(sets: dict[str, WaveformSet], teacher: str) -> None:
    for role, key in (("training", "training_file"), ("simulations", "simulations")):
        if sets[role].file:
            with _at(f"configuration: whole_signal.{key}"):
                _check_set(sets[role], teacher)


def check_modes(sets: dict[str, list[ViewSet]]) -> None:
    if not sets["training"]:
        raise InputError(
            "configuration: whole_signal.modes has no teacher. "
            "Name one, such as SEOBNRv5PHM, or give a training_file."
        )
    for role, key in (("training", "modes.training_file"), ("simulations", "simulations")):
        with _at(f"configuration: whole_signal.{key}"):
            for file in filter(None, (chosen.file for chosen in sets[role])):
                for entry in read_catalogue(file, all_modes=True):
                    if entry.file is None:
                        raise InputError(f"{file} gives no file for {entry.binary}. Every row needs one.")


def _check_base(injection: Injection, recipe: Recipe) -> None:
    if injection.base or recipe.calibration_file:  # otherwise both are the paper's
        from phenomcal.calibration.interface import Calibration
        from phenomcal.paper.injections.data import model_of

        # One that is yet to be trained has the default's base.
        model_of(injection, Calibration.load(recipe.calibration_file))


def _check_named(settings: Settings, calibration: str) -> None:
    if calibration not in settings.calibration_names:
        advice = nearest(calibration, settings.calibration_names)
        raise InputError(f"there is no calibration '{calibration}'. {advice}")


def check_injection(settings: Settings, name: str) -> None:
    injection = settings.injection(name)
    with _at(f"configuration: injections.{name}"):
        _check_named(settings, injection.calibration)
        if injection.source == "NR" and not injection.simulation:
            raise InputError(
                "reference is NR, which has no waveform for it. "
                "Set its source to a model, or give its simulation."
            )
        if injection.all_modes and settings.inference.engine != "fast":
            raise InputError("only the fast engine recovers a signal with all modes. Set inference.engine.")
        _check_base(injection, settings.recipe(injection.calibration))
        if injection.source in COVERAGE:
            _check_covered(injection.source, injection.binary)
        for detector, curve in settings.curves(injection).items():
            power_spectrum(detector, curve, injection.band)
        # Where the SNR puts the source takes seconds to find, and is known for the paper's injection.
        if settings.injections[name] != Injection() or settings.noise_curves:
            from phenomcal.paper.injections.data import inject

            stock = {} if injection.simulation or injection.all_modes else {"source": "IMRPhenomD"}
            data = inject(injection.model_copy(update=stock), settings.curves(injection), seed=0)
            if injection.ppe_order is not None:
                from phenomcal.analysis.gr import fiducial_widths
                from phenomcal.paper.injections.problem import injection_problem

                fiducial_widths(injection_problem(data, None))  # which needs some inspiral in the band


def check_gr_test(settings: Settings) -> None:
    from phenomcal.calibration.interface import Calibration
    from phenomcal.calibration.whole_signal import WholeSignal
    from phenomcal.paper.injections.data import inject
    from phenomcal.paper.studies.gr_test.signals import follow_up

    chosen = settings.gr_test
    with _at("configuration: gr_test"):
        _check_named(settings, chosen.calibration)
        base = Calibration.load(settings.recipe(chosen.calibration).calibration_file).base.name
        if base != "IMRPhenomD":
            raise InputError(
                f"the study's base is IMRPhenomD, but the calibration is of {base}. "
                "Name that one as simulation_calibration."
            )
        for signal in (follow_up(chosen, total_mass) for total_mass in chosen.total_masses):
            for snr in {chosen.snr[0], chosen.snr[-1]}:
                inject(signal.model_copy(update={"snr": snr}), chosen.curves, seed=0)
    if chosen.simulations:
        with _at("configuration: gr_test.simulations"):
            _check_set(
                WaveformSet(kind="simulations", waveforms=settings.waveforms, file=chosen.simulations), "NR"
            )
        with _at("configuration: gr_test.simulation_calibration"):
            if not isinstance(loaded := Calibration.load(chosen.simulation_calibration), WholeSignal):
                raise InputError(f"it is a {loaded.kind}, but simulations need one of the whole signal.")


def check_event(settings: Settings, name: str) -> None:
    event = settings.events[name]
    with _at(f"configuration: events.{name}"):
        if not (event.files or is_event_name(name)):
            raise InputError(
                "it has no files, and no name to download by, like GW150914. "
                + (
                    "Give time and files."
                    if isinstance(event, Event)
                    else "Give strain files or a data dump."
                )
            )
        for detector, curve in event.noise_curves.items():
            power_spectrum(detector, curve, LEAST_BAND)


def check_unrecorded(summary: str, settings: dict[str, Any]) -> None:
    """Results without Snakemake's records show their settings in their summary alone."""
    try:
        stored = json.loads(Path(summary).read_bytes())["settings"]
    except (OSError, ValueError, LookupError, TypeError):
        return
    if changed := [key for key in stored if stored[key] != settings.get(key)]:
        raise InputError(
            f"{Path(summary).parent} was made with other settings ({', '.join(changed)}), and the records "
            "that tell what depends on them are gone. Add --forceall, or move that folder away."
        )


def check(settings: Settings) -> None:
    """All that the default target builds. Any other calibration is checked when it is asked for."""
    used = [name for injection in settings.injections.values() for name in injection.detectors]
    for name in settings.noise_curves:
        if name.lower() not in map(str.lower, used):
            raise InputError(
                f"configuration: noise_curves.{name} is no injection's detector. {nearest(name, used)}"
            )
    check_calibration(settings, "main")
    for name in settings.injections:
        check_injection(settings, name)
    for name in {injection.calibration for injection in settings.injections.values()} - {"main"}:
        check_calibration(settings, name)
