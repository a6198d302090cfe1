"""What a calibration was trained on, and so where it may be trusted."""

from importlib.metadata import version

from pydantic import BaseModel, ConfigDict

from phenomcal.settings.training import Box
from phenomcal.waveform.basis import INSPIRAL_END
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary

STAND_INS = ("SEOBNRv4", "TEOBResumS")
"""Models that take the place of numerical relativity because they need no download."""


class Provenance(BaseModel):
    model_config = ConfigDict(frozen=True)

    reference: str
    total_mass: float
    """The lightest, in solar masses; `further_masses` holds the rest."""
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
    def label(self) -> str:
        """The reference, as it should be named wherever the calibration is shown."""
        return self.reference + (
            " (a stand-in for numerical relativity)" if self.reference in STAND_INS else ""
        )

    @property
    def lowest_mf(self) -> float:
        return self.band[0] * self.total_mass * SOLAR_MASS_SECONDS

    def excursions(self, binary: Binary, mf_band: tuple[float, float]) -> dict[str, str]:
        """How a waveform goes beyond the training, by kind; empty if it does not."""
        (q_low, q_high), (chi_low, chi_high), margin = self.box.q, self.box.chi, 1e-6
        q, spins = max(binary.q, 1 / binary.q), (binary.chi1, binary.chi2)
        found = {}
        if not q_low - margin <= q <= q_high + margin:
            found["mass ratio"] = f"mass ratio {q:.3g} (trained on {q_low:.3g} to {q_high:.3g})"
        if min(spins) < chi_low - margin or max(spins) > chi_high + margin:
            found["spin"] = (
                f"spins {spins[0]:.3g}, {spins[1]:.3g} (trained on {chi_low:.3g} to {chi_high:.3g})"
            )
        if mf_band[0] < self.lowest_mf - margin or mf_band[1] > INSPIRAL_END + margin:
            found["band"] = (
                f"band Mf = {mf_band[0]:.3g} to {mf_band[1]:.3g} (trained on {self.lowest_mf:.3g} to "
                f"{INSPIRAL_END}; it improves only analyses that stop at the end of the inspiral)"
            )
        return found


def library_versions() -> dict[str, str]:
    return {name: version(name) for name in ("phenomcal", "lalsuite", "flowMC", "jax", "numpy", "scipy")}
