"""Settings for the study of false violations of general relativity."""

from typing import Annotated

from pydantic import AfterValidator, Field

from phenomcal.settings.engines import Dynesty, Fast
from phenomcal.settings.injections import SNR, NoiseCurve, NoiseCurves
from phenomcal.settings.ppe import ORDERS, Order
from phenomcal.settings.section import File, Name, Section
from phenomcal.settings.shipped import CalibrationFile
from phenomcal.waveform.models import ANCHOR

A_PLUS = NoiseCurve(asd="Aplus_asd.txt")
DETECTORS = {"H1": A_PLUS, "L1": A_PLUS, "V1": NoiseCurve()}
"""The network of arXiv:2603.15765, except that bilby has Virgo's design curve and not its O5 one."""
_SNRS = tuple(map(float, range(30, 331, 30)))

Mass = Annotated[float, Field(ge=8, le=150)]
_Set = Field(min_length=1, max_length=50), AfterValidator(lambda values: tuple(sorted(set(values))))


class GrTest(Section):
    orders: Annotated[tuple[Order, ...], *_Set] = ORDERS
    total_masses: Annotated[tuple[Mass, ...], *_Set] = (20.0, 60.0)
    snr: Annotated[tuple[SNR, ...], *_Set] = _SNRS
    calibration: Name = "main"
    violation: Annotated[float, Field(gt=0, le=20)] = 5.0
    """The β of the injected violations, in the aware model's standard deviations at the highest SNR."""
    noise_curves: NoiseCurves = {}
    """Curves that replace those in `DETECTORS`, or that add detectors."""
    simulations: File | None = None
    simulation_calibration: CalibrationFile = Field(default=ANCHOR.name, validate_default=True)
    simulation_mass: Mass = 60.0
    simulation_snr: Annotated[tuple[SNR, ...], *_Set] = (*_SNRS, 400.0, 500.0, 600.0, 800.0, 1000.0)
    fast: Fast = Fast(particles=1000, samples=4000)
    dynesty: Dynesty = Dynesty(nlive=200, naccept=20)

    @property
    def curves(self) -> dict[str, NoiseCurve]:
        return DETECTORS | {name.upper(): curve for name, curve in self.noise_curves.items()}
