"""In plain words: whether the waveform's error matters for one signal. A false "no" is the worst answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from phenomcal.settings.thresholds import MATTERS, WIDENING_THAT_MATTERS
from phenomcal.waveform.models import ALL_MODES

PARAMETERS = {
    "ppe_beta": ("the ppE parameter", "β"),
    "ppe_delta_phi": ("the fractional deviation from GR", "δφ̂"),
    "chirp_mass": ("the chirp mass", "𝓜"),
    "mass_ratio": ("the mass ratio", "m₂/m₁"),
    "mass_1": ("the heavier mass", "m₁"),
    "mass_2": ("the lighter mass", "m₂"),
    "total_mass": ("the total mass", "M"),
    "mass_1_source": ("the heavier mass in the source frame", "m₁ (source)"),
    "mass_2_source": ("the lighter mass in the source frame", "m₂ (source)"),
    "chi_eff": ("the effective spin", "χ_eff"),
    "chi_1": ("the heavier body's aligned spin", "χ₁"),
    "chi_2": ("the lighter body's aligned spin", "χ₂"),
    "chi_p": ("the precessing spin", "χ_p"),
    "a_1": ("the heavier body's spin", "a₁"),
    "a_2": ("the lighter body's spin", "a₂"),
    "tilt_1": ("the heavier body's tilt", "θ₁"),
    "tilt_2": ("the lighter body's tilt", "θ₂"),
    "luminosity_distance": ("the distance", "D_L"),
}
"""The parameters that are judged, with their names and symbols."""
GROUPS = {"dominant_mode": "the (2,2) mode", "higher_modes": "the higher modes", "precession": "precession"}
_ASYMMETRY = "the asymmetry between +m and −m"
_LOW_SPINS = (
    "For simulated signals, spins in the orbital plane tend to come out too low without the correction."
)
_WHOLLY_CORRECTED = 0.9


def listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def effects(table: pd.DataFrame) -> pd.Series:
    """Each parameter's shift, expected bias or change of width, whichever is worst, on a shift's scale."""
    widened = MATTERS * (table["widening"] - 1).abs() / (WIDENING_THAT_MATTERS - 1)
    return pd.concat([table.filter(["shift", "expected_bias"]).abs(), widened], axis=1).max(axis=1)


@dataclass(frozen=True, eq=False)
class Answer:
    table: pd.DataFrame
    """By parameter: `shift`, `widening` and `expected_bias`."""
    snr: float
    noise: float
    """The largest standard error of a shift, from sampling."""
    shares: Mapping[str, float]
    """The share of the squared error in each of `GROUPS` that the calibration has."""
    lacking: Sequence[str]
    """The keys of `GROUPS` that the model or the calibration leaves out."""
    doubts: Sequence[str] = ()
    """Other reasons why a small effect would prove nothing."""
    faults: Sequence[str] = ()
    """The checks that the data fail. With any, even a large effect proves nothing."""
    some_fixed: bool = False
    """Whether the run fixed a mass, a spin or the distance."""
    supported: bool = True
    """Whether the error bar's size can be trusted for these binaries."""
    corrected: float = 0.0
    """The share of the learned mean that the original samples get, on average."""

    @property
    def effect(self) -> float:
        return float(effects(self.table).max())

    @property
    def threshold(self) -> float:
        """The SNR at which the effect would reach `MATTERS`, if it grows in proportion."""
        return float("nan") if self.faults or not self.supported else self.snr * MATTERS / self.effect

    @property
    def _nearly(self) -> bool:
        return self.effect + 2 * self.noise >= MATTERS

    @property
    def matters(self) -> Literal["yes", "unknown", "no"]:
        if self.faults:
            return "unknown"
        if self.effect >= MATTERS:
            return "yes"
        return "unknown" if self._nearly or self.lacking or self.doubts else "no"

    @property
    def headline(self) -> str:
        each = effects(self.table).sort_values(ascending=False)
        names = [PARAMETERS[str(key)][0] for key in each.index[: max((each >= MATTERS).sum(), 1)]]
        if self.faults:
            return "The data fail a check, so this analysis cannot say whether the waveform's error matters."
        if self.matters == "yes":
            most = f"most for {listed(names[:3])}" if len(names) > 3 else f"for {listed(names)}"
            return f"The waveform's error matters for this signal: {most}."
        if self.matters == "no" and self.some_fixed:
            free = listed([PARAMETERS[str(key)][0] for key in self.table.index])
            return f"The waveform's error does not matter for what this run left free: {free}."
        if self.matters == "no":
            return "The waveform's error does not matter for this signal's masses, spins or distance."
        if self._nearly:
            return f"The waveform's error may matter for this signal: it comes close for {names[0]}."
        reasons = list(self.doubts)
        if self.lacking:
            reasons.append(
                f"it leaves out {listed([GROUPS[key] for key in self.lacking])}, "
                "whose error can be far larger"
            )
        return (
            "This analysis cannot say whether the waveform's error matters. "
            f"The error that it includes does not, but {listed(reasons)}."
        )

    def _of_correction(self, parameter: str) -> list[str]:
        """A sentence on how much of this parameter's shift is the learned mean's, if that acts at all."""
        if not self.corrected:
            return []
        faded = (
            f" For these binaries the correction fades, to {self.corrected:.0%} of its strength on average."
        )
        return [
            f"Of the largest shift, {self.table['correction_shift'][parameter]:+.2f} is the correction's, "
            "and the rest is the error bar's." + faded * (self.corrected < _WHOLLY_CORRECTED)
        ]

    @property
    def sentences(self) -> list[str]:
        if self.faults:
            return ["Do not trust either posterior, and do not put a shift down to the waveform."]
        moved, wider = (self.table[column].abs().idxmax() for column in ("shift", "widening"))
        included = [GROUPS[key] for key in self.shares if key not in self.lacking]
        left_out = [
            *(GROUPS[key] for key in self.lacking),
            "eccentricity",
            f"modes beyond {ALL_MODES.name}'s five",
        ]
        uncorrected = self.corrected < _WHOLLY_CORRECTED
        threshold = (
            f"the included error matters from an SNR of roughly {float(f'{self.threshold:.2g}'):g}"
            if self.supported
            else "the calibration supports no threshold SNR, and the true bias may be far larger"
        )
        fixed = "The run fixed some parameters, and this answer does not hold for one that frees them."
        return [
            f"The SNR is {self.snr:.0f}. For such a signal, {threshold}.",
            *[fixed] * self.some_fixed,
            f"The largest shift is {self.table['shift'][moved]:+.2f} standard deviations, in "
            f"{PARAMETERS[str(moved)][0]}; sampling alone gives about ±{self.noise:.2f}. "
            f"The largest widening is {self.table['widening'][wider]:.2f}, "
            f"in {PARAMETERS[str(wider)][0]}.",
            *self._of_correction(str(moved)),
            f"Included: the error of {listed(included)}. "
            f"Not included: {listed(left_out + [_ASYMMETRY] * uncorrected)}.",
            *[_LOW_SPINS] * (uncorrected and GROUPS["precession"] in included),
        ]
