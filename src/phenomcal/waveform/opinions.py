"""The models that can give a second opinion, and how their conventions differ from IMRPhenomXPHM's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.models import ALL_MODES, MODELS, Approximant, Arguments

if TYPE_CHECKING:
    import pandas as pd

_STEP = 1e-3
"""In Hz: small enough that the phase of a signal of 200 s changes by less than π."""


def seconds_to_merger(row: Mapping[str, float], frequency: float) -> float:
    """Return the base model's time from this frequency of the (2,2) mode, for bilby's masses and spins."""
    spins = (row[f"a_{n}"] * np.cos(row[f"tilt_{n}"]) for n in (1, 2))
    binary, total_mass = Binary(row["mass_1"] / row["mass_2"], *spins), row["mass_1"] + row["mass_2"]
    below, above = ALL_MODES.base.face_on_strain(np.array([0, _STEP]) + frequency, binary, total_mass, 1.0)
    return float(np.angle(above * below.conjugate()) / (2 * np.pi * _STEP))


def phase_lead(model: Approximant, row: Mapping[str, float], reference_frequency: float) -> float:
    """Return this model's `phase` less that of the same waveform in the IMRPhenomX family.

    That family fixes the phase of the Fourier transform at the reference frequency, and not the orbit's.
    """
    return -np.pi * reference_frequency * seconds_to_merger(row, reference_frequency) * model.time_domain


def within_box(model: Approximant, row: Mapping[str, float], lowest: float) -> bool:
    """Whether the model is valid for this binary, with its (2,2) mode from `lowest` Hz."""
    if not (box := model.box):
        return True
    q = max(row["mass_1"] / row["mass_2"], row["mass_2"] / row["mass_1"])
    return q <= box.q and max(row["a_1"], row["a_2"]) <= box.spin and is_short_enough(model, row, lowest)


def is_short_enough(model: Approximant, row: Mapping[str, float], lowest: float) -> bool:
    seconds = (row["mass_1"] + row["mass_2"]) * SOLAR_MASS_SECONDS
    return model.box is None or seconds_to_merger(row, lowest) <= model.box.length * seconds


def rows_within_box(model: Approximant, rows: "pd.DataFrame", lowest: float) -> np.ndarray:
    """`within_box` for each row."""
    if not model.box:
        return np.ones(len(rows), bool)
    records: Any = rows.filter(regex=r"^(mass|a|tilt)_[12]$").to_dict("records")
    return np.array([within_box(model, row, lowest) for row in records])


class Opinion(NamedTuple):
    """A model, with any version of its precession."""

    name: str
    model: Approximant
    options: Arguments

    def arguments(self, reference_frequency: float, band: tuple[float, float], lightest: float) -> Arguments:
        """Return bilby's waveform arguments for this band in Hz, and for total masses from `lightest` up."""
        (low, high), model = band, self.model
        if model.time_domain:  # the (3,3) mode starts at 3/2 of the (2,2) mode's frequency
            low, high = low / ALL_MODES.reach, max(high, model.highest_mf / (lightest * SOLAR_MASS_SECONDS))
        low = reference_frequency if model.spins_at_start else min(low, reference_frequency)
        return {
            "waveform_approximant": model.name,
            "reference_frequency": reference_frequency,
            # Zero asks for a surrogate's whole length. From any other start, LAL would taper it in the band.
            "minimum_frequency": 0.0 if model.box else low,
            "maximum_frequency": high,
            **model.exact,
            **self.options,
        }


OPINIONS = {name: Opinion(name, row, {}) for name, row in MODELS.items()} | {
    (name := f"{ALL_MODES.name}-{version}"): Opinion(name, ALL_MODES, options)
    for version, options in ALL_MODES.precessions.items()
}
