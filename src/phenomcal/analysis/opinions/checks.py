"""What would keep a model from giving a second opinion, found before any sampling."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from phenomcal.analysis.judged import precesses
from phenomcal.errors import InputError
from phenomcal.inference.proposal import Proposal
from phenomcal.search.observation import Observation
from phenomcal.waveform.models import ALL_MODES, Approximant
from phenomcal.waveform.opinions import OPINIONS, is_short_enough, rows_within_box

LEAST_SHARE = 0.05
"""A model is compared only if this share of the original posterior lies within its box."""
_HIGHEST_START = 100


def _check_spins(model: Approximant, tilted: bool, reference_frequency: float, lowest: float) -> None:
    if tilted and not model.precessing:
        raise InputError(f"{model.name} has aligned spins, so it cannot be compared with tilted ones.")
    if model.spins_at_start and reference_frequency > lowest:
        raise InputError(
            f"{model.name} takes its spins where it starts, so the reference frequency, "
            f"{reference_frequency:g} Hz, may not be above the band's start, {lowest:g} Hz."
        )


def _too_long(model: Approximant, row: Mapping[str, float], lowest: float) -> str:
    """Return a sentence for a binary whose signal from `lowest` Hz is longer than the model."""
    starts = range(math.ceil(lowest), _HIGHEST_START)
    start = next((f"{each} Hz" for each in starts if is_short_enough(model, row, each)), "over 100 Hz")
    return (
        f"The signal is too long for {model.name}, which starts at {start} for these masses. "
        f"The band and the reference frequency need it from {lowest:g} Hz."
    )


def check_event(names: Sequence[str], data: Observation) -> None:
    """Refuse a model that lacks the event's spins, or that is shorter than the search's template."""
    if names and not data.all_modes:
        raise InputError(f"compare needs all modes. Set the calibration to {ALL_MODES.calibration}.")
    binary, lowest = data.trigger.binary, min(data.settings.reference_frequency, float(data.frequencies[0]))
    row = dict(zip(("mass_1", "mass_2"), binary.masses(data.trigger.total_mass), strict=True))
    row |= {"a_1": binary.chi1, "a_2": binary.chi2, "tilt_1": 0.0, "tilt_2": 0.0}
    for model in (OPINIONS[name].model for name in names):
        _check_spins(model, True, data.settings.reference_frequency, lowest)
        if not is_short_enough(model, row, lowest):
            advice = "Leave it out, or raise both --band and --reference-frequency."
            raise InputError(f"{_too_long(model, row, lowest)} {advice}")


def check_possible(proposal: Proposal) -> None:
    """Refuse a run that cannot be carried from one model's conventions to another's."""
    if not proposal.is_possible:
        raise InputError(
            "models differ in what they mean by phase and time, so the run must have sampled or marginalised "
            "both, and ψ. It also needs two or more free masses or spins, in the detector frame, with "
            "bilby's own detectors and conversion. To compare models, use phenomcal event."
        )
    proposal.run.check_priors_known()


def check_run(names: Sequence[str], proposal: Proposal) -> None:
    """Refuse a model that lacks the run's spins, or whose box holds hardly any of its samples."""
    check_possible(proposal)
    parameters, lowest = proposal.run.parameters, proposal.lowest
    rows = parameters.derived(parameters.posterior, proposal.run.stock)
    for model in (OPINIONS[name].model for name in names):
        _check_spins(model, precesses(rows), rows["reference_frequency"].iloc[0], lowest)
        if reason := beyond_box(model, rows, lowest):
            raise InputError(f"{reason} Leave it out.")


def beyond_box(model: Approximant, rows: pd.DataFrame, lowest: float) -> str | None:
    """Return why these samples cannot be compared within the model's box, if they cannot."""
    if not model.box or (share := np.mean(rows_within_box(model, rows, lowest))) >= LEAST_SHARE:
        return None
    middle = {str(key): x for key, x in rows.filter(regex=r"^(mass|a|tilt)_[12]$").median().items()}
    if not is_short_enough(model, middle, lowest):
        return _too_long(model, middle, lowest)
    return (
        f"Only {share:.0%} of the samples lie within {model.name}'s range: mass ratios to "
        f"{model.box.q:g}, and spins to {model.box.spin:g}."
    )
