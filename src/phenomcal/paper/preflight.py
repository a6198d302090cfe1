"""Mistakes in the settings of the paper's training, injections and studies, found before the first job."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from phenomcal.errors import InputError
from phenomcal.inputs.noise import power_spectrum
from phenomcal.preflight import at_key, check_covered, check_set
from phenomcal.reference.waveform_sets import WaveformSet, waveform_sets
from phenomcal.settings.injections import Injection
from phenomcal.settings.references import COVERAGE, check_band
from phenomcal.settings.schema import Settings
from phenomcal.settings.section import nearest
from phenomcal.settings.training import SIGMA_MM_RANGE, Recipe, training_snr
from phenomcal.waveform.basis import BASES
from phenomcal.waveform.binary import Binary

LOWEST_SNR = 4.0
"""The least SNR of a training waveform. Below it, marginalising over time washes the waveform out."""


def _check_training_set(recipe: Recipe, sets: dict[str, WaveformSet]) -> None:
    """Refuse a training set that cannot fix every coefficient, or whose waveforms are each too quiet."""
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
    with at_key("configuration" if name == "main" else f"calibrations.{name}"):
        if reference == "NR" and not (recipe.training_set.file and recipe.validation.simulations):
            raise InputError(
                "reference is NR, so training_set.file and validation.simulations should name tables."
            )
        with at_key("box"):
            check_covered(reference, Binary(recipe.box.q[1], *recipe.box.chi))
        for role, key in (("initial", "training_set.file"), ("simulations", "validation.simulations")):
            if role in sets and sets[role].file:
                with at_key(key):
                    check_set(sets[role], reference)
        with at_key("training.total_masses"):
            for mass in recipe.training.total_masses:
                check_band(mass, recipe.waveforms.minimum_frequency)
                if mass < recipe.waveforms.total_mass:
                    raise InputError(
                        f"{mass:g} is below waveforms.total_mass, {recipe.waveforms.total_mass:g}."
                    )
        if recipe.calibration_file is None:
            _check_training_set(recipe, sets)
        else:
            from phenomcal.calibration.gaussian import Gaussian
            from phenomcal.calibration.interface import Calibration

            with at_key("calibration_file"):
                loaded = Calibration.load(recipe.calibration_file)
                if name == "main" and not isinstance(loaded, Gaussian):
                    raise InputError(
                        f"it is a {loaded.kind}, but the paper's figures need a Gaussian. List it under "
                        "`calibrations`, and name that as an injection's calibration."
                    )


def _check_base(injection: Injection, recipe: Recipe) -> None:
    if injection.base or recipe.calibration_file:  # otherwise both are the paper's
        from phenomcal.calibration.interface import Calibration
        from phenomcal.paper.injections.data import model_of

        # One that is yet to be trained has the default's base.
        model_of(injection, Calibration.load(recipe.calibration_file))


def _check_calibration_exists(settings: Settings, calibration: str) -> None:
    if calibration not in settings.calibration_names:
        advice = nearest(calibration, settings.calibration_names)
        raise InputError(f"there is no calibration '{calibration}'. {advice}")


def check_injection(settings: Settings, name: str) -> None:
    injection = settings.injection(name)
    with at_key(f"configuration: injections.{name}"):
        _check_calibration_exists(settings, injection.calibration)
        if injection.source == "NR" and not injection.simulation:
            raise InputError(
                "reference is NR, which has no waveform for it. "
                "Set its source to a model, or give its simulation."
            )
        if injection.all_modes and settings.inference.engine != "fast":
            raise InputError("only the fast engine recovers a signal with all modes. Set inference.engine.")
        _check_base(injection, settings.recipe(injection.calibration))
        if injection.source in COVERAGE:
            check_covered(injection.source, injection.binary)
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
    with at_key("configuration: gr_test"):
        _check_calibration_exists(settings, chosen.calibration)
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
        with at_key("configuration: gr_test.simulations"):
            check_set(
                WaveformSet(kind="simulations", waveforms=settings.waveforms, file=chosen.simulations), "NR"
            )
        with at_key("configuration: gr_test.simulation_calibration"):
            if not isinstance(loaded := Calibration.load(chosen.simulation_calibration), WholeSignal):
                raise InputError(f"it is a {loaded.kind}, but simulations need one of the whole signal.")


def check_unrecorded(summary: str, settings: dict[str, Any]) -> None:
    """Refuse results that have lost Snakemake's records, if their summary shows other settings."""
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
    """Check all that the default target builds. Any other calibration is checked when it is asked for."""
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
