"""What a learned mean was taught by, and how the error bar of what it leaves was scaled."""

from pydantic import Field, NonNegativeFloat

from phenomcal.calibration.learned.mean import Reach
from phenomcal.calibration.provenance import STAND_INS, Finite, ModeMeasurement, RingdownProvenance
from phenomcal.settings.training import Box


class MeanScales(Finite):
    """For each part of the remainder, the error bar divided by the one that the teachers gave."""

    networks: NonNegativeFloat
    teacher: NonNegativeFloat


class MeanProvenance(RingdownProvenance):
    """`reference` names the first teacher, and then any surrogate."""

    box: Box
    total_masses: tuple[float, float]
    from_mf: float
    waveforms: tuple[int, int]
    """How many binaries each teacher gave."""
    reach: Reach
    scales: MeanScales
    measurements: tuple[ModeMeasurement, ...] = ()
    """Their claims are those that no scale changes, and then those of each of the `MeanScales`."""
    rule: str = ""
    """A sentence on how `scales` were fitted to `measurements`."""
    versions: dict[str, str] = Field(default_factory=dict)

    @property
    def simulations(self) -> tuple[str, ...]:
        return tuple(each.label for each in self.measurements)

    @property
    def label(self) -> str:
        note = " (a stand-in for numerical relativity)"
        return " and ".join(name + note * (name in STAND_INS) for name in self.reference.split(" and "))

    def describe(self) -> dict[str, object]:
        reach, (first, *final) = self.reach, self.reference.split(" and ")
        where = f"{first}'s to mass ratio {reach.q[1]:g} and from {reach.total_mass[1]:g} solar masses"
        where += f" ({reach.total_mass_of_others[1]:g} with another version of precession)"
        for surrogate in final:
            where += (
                f"; {surrogate}'s to mass ratio {reach.final_q[1]:g} and spins of {reach.final_spin[1]:g}"
            )
        return {
            "total mass": "{:g} to {:g} solar masses".format(*self.total_masses),
            "waveforms": " and ".join(str(count) for count in self.waveforms if count),
            "mean": f"{where}. It fades out beyond those, and with the in-plane spins",
            "fitted to": ", ".join(self.simulations) or "no simulation",
            "uncertainty": f"{self.scales.networks:.2f} of the networks' error, and "
            f"{self.scales.teacher:.2f} of {first}'s where no surrogate taught",
            "rule": self.rule,
        }
