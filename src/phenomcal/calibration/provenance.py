"""What a calibration was trained on, and so where it may be trusted."""

from abc import abstractmethod
from collections.abc import Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING

from pydantic import BaseModel, ConfigDict, NonNegativeFloat

from phenomcal.errors import NoMeaningError
from phenomcal.settings.references import REFERENCES
from phenomcal.settings.shipped import BaseName
from phenomcal.settings.training import Box
from phenomcal.waveform.basis import INSPIRAL_END
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.models import ANCHOR

STAND_INS = tuple(name for name, row in REFERENCES.items() if row.stand_in)
"""Models that take the place of numerical relativity and are only tuned to it."""

_MARGIN = 1e-6


class Origin(BaseModel):
    """What the provenances of all kinds of calibration share."""

    model_config = ConfigDict(frozen=True)

    reference: str

    if TYPE_CHECKING:  # declared by each kind, because their order is the file's
        box: Box
        versions: dict[str, str] = {}
    else:

        def __getattr__(self, name: str) -> object:
            of_any_kind = Provenance.model_fields | WholeProvenance.model_fields
            if name in of_any_kind and name not in type(self).model_fields:
                raise NoMeaningError(
                    f"{name} has no meaning here: it belongs to the other kind of calibration"
                )
            return super().__getattr__(name)

    @property
    def label(self) -> str:
        """The reference, as it should be named wherever the calibration is shown."""
        stand_in = set(self.reference.split(" and ")) & set(STAND_INS)
        return self.reference + " (a stand-in for numerical relativity)" * bool(stand_in)

    @property
    @abstractmethod
    def lowest_mf(self) -> float: ...

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """The rows that `phenomcal show` prints for this kind."""

    @abstractmethod
    def _band_excursion(self, low: float, high: float) -> str | None:
        """A phrase that gives the trained band, if this band of Mf goes beyond it."""

    def excursions(self, binary: Binary, mf_band: Sequence[float]) -> dict[str, str]:
        """A phrase for each of mass ratio, spin and band in which a waveform goes beyond the training."""
        (q_low, q_high), (chi_low, chi_high) = self.box.q, self.box.chi
        q, spins, found = max(binary.q, 1 / binary.q), (binary.chi1, binary.chi2), {}
        if not q_low - _MARGIN <= q <= q_high + _MARGIN:
            found["mass ratio"] = f"mass ratio {q:.3g} (trained on {q_low:.3g} to {q_high:.3g})"
        if min(spins) < chi_low - _MARGIN or max(spins) > chi_high + _MARGIN:
            found["spin"] = (
                f"spins {spins[0]:.3g}, {spins[1]:.3g} (trained on {chi_low:.3g} to {chi_high:.3g})"
            )
        if trained := self._band_excursion(mf_band[0] + _MARGIN, mf_band[1] - _MARGIN):
            found["band"] = f"band Mf = {mf_band[0]:.3g} to {mf_band[1]:.3g} ({trained})"
        return found


class Provenance(Origin):
    """How the paper's Gaussian was trained."""

    total_mass: float
    """The lightest that was trained on, in solar masses; `further_masses` holds the rest."""
    further_masses: tuple[float, ...] = ()
    band: tuple[float, float]
    """In Hz, at `total_mass`."""
    sigma_mm: float
    box: Box
    waveforms: int
    method: str
    time: str
    seed: int | None
    versions: dict[str, str] = {}

    @property
    def lowest_mf(self) -> float:
        return self.band[0] * self.total_mass * SOLAR_MASS_SECONDS

    def describe(self) -> dict[str, object]:
        masses = ", ".join(f"{mass:g}" for mass in (self.total_mass, *self.further_masses))
        hertz = "{:.4g} to {:.4g} Hz".format(*self.band)
        return {
            "sigma_mm": f"{self.sigma_mm:g}",
            "waveforms": self.waveforms,
            "total mass": f"{masses} solar masses",
            "band": f"{hertz} (Mf = {self.lowest_mf:.3g} to {INSPIRAL_END})",
            "method": self.method,
            "time": self.time,
            "seed": self.seed,
        }

    def _band_excursion(self, low: float, high: float) -> str | None:
        if low >= self.lowest_mf and high <= INSPIRAL_END:
            return None
        return (
            f"trained on {self.lowest_mf:.3g} to {INSPIRAL_END}; "
            "it improves only analyses that stop at the end of the inspiral"
        )


class Finite(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Scales(Finite):
    """The three numbers of a (2,2) mode's calibration that are fitted to simulations."""

    halfway: NonNegativeFloat
    """The mean moves 1 / (1 + √(MM / halfway)) of the way to a teacher that disagrees by a mismatch MM."""
    local: NonNegativeFloat
    """The first normal's curve is this times the disagreement with the teacher."""
    shapes: NonNegativeFloat
    """The other normals' curves are this times the disagreement's principal shapes."""


class Measurement(Finite):
    """What one simulation says of the scales: enough to fit them again without any other."""

    binary: tuple[float, float, float]
    mismatch: NonNegativeFloat
    """The mismatch between IMRPhenomXAS and the teacher."""
    projection: float
    """The share of the way to the teacher that would suit this simulation best."""
    remainder: NonNegativeFloat
    """The squared error that no such move removes, divided by what the unscaled shapes claim."""


class RingdownProvenance(Origin):
    """What the provenances of the calibrations through ringdown share."""

    if TYPE_CHECKING:
        from_mf: float

        @property
        def simulations(self) -> tuple[str, ...]: ...

    @property
    def lowest_mf(self) -> float:
        return self.from_mf

    def _band_excursion(self, low: float, high: float) -> str | None:
        if low >= self.from_mf:
            return None
        return f"trained from {self.from_mf:g}; below, it corrects nothing more"


class WholeProvenance(RingdownProvenance):
    """How a whole-signal calibration was made. `reference` is its teacher."""

    base: BaseName
    box: Box
    from_mf: float
    waveforms: int
    scales: Scales
    simulations: tuple[str, ...] = ()
    measurements: tuple[Measurement, ...] = ()
    """One for each of `simulations`."""
    rule: str = ""
    """A sentence on how `scales` were fitted to `simulations`."""
    versions: dict[str, str] = {}

    def describe(self) -> dict[str, object]:
        return {
            "waveforms": self.waveforms,
            "band": f"Mf = {self.from_mf:g} through ringdown",
            "fitted to": ", ".join(self.simulations),
            "mean": f"half way from {ANCHOR.name} to {self.reference} where their mismatch is "
            f"{self.scales.halfway:.2g}, and less where it is larger",
            "uncertainty": f"{self.scales.local:.2f} of their local disagreement, "
            f"and {self.scales.shapes:.2f} of its principal shapes",
            "rule": self.rule,
        }


GROUPS = ("higher_modes", "precession")
"""The errors that the calibration of all modes adds to the (2,2) mode's."""


class ModeScales(Finite):
    """For each group, the error bar divided by the one that the teachers gave."""

    higher_modes: NonNegativeFloat
    precession: NonNegativeFloat


class ModeMeasurement(Finite):
    """What one simulation says of the `ModeScales`: enough to fit them again without any other."""

    label: str
    binary: tuple[float, float, float, float, float]
    """q, the aligned spins, and the magnitudes of the in-plane ones."""
    squared_errors: tuple[tuple[float, float, float, float], ...]
    """From each direction: the real error, then what the (2,2) mode and the unscaled `GROUPS` claim."""


class ModesProvenance(RingdownProvenance):
    """How the errors of the higher modes and of precession were made. `reference` names their teachers."""

    box: Box
    total_masses: tuple[float, float]
    from_mf: float
    waveforms: tuple[int, int]
    """How many had aligned spins, and how many tilted ones."""
    scales: ModeScales
    measurements: tuple[ModeMeasurement, ...] = ()
    rule: str = ""
    """A sentence on how `scales` were fitted to `measurements`."""
    versions: dict[str, str] = {}

    @property
    def simulations(self) -> tuple[str, ...]:
        return tuple(each.label for each in self.measurements)

    def describe(self) -> dict[str, object]:
        return {
            "total mass": "{:g} to {:g} solar masses".format(*self.total_masses),
            "waveforms": "{} aligned and {} precessing".format(*self.waveforms),
            "fitted to": ", ".join(self.simulations) or "no simulation",
            "uncertainty": f"{self.scales.higher_modes:.2f} of the teachers' disagreement in higher modes, "
            f"and {self.scales.precession:.2f} of that in precession",
            "rule": self.rule,
        }


def library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("phenomcal", "lalsuite", "flowMC", "jax", "numpy", "scipy")}
