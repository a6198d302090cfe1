"""What is injected: the follow-up's signal or a simulation, in its network and with no noise."""

import math
from itertools import product
from typing import Any, NamedTuple

from phenomcal.reference.catalogue import Entry
from phenomcal.reference.simulations import simulation_spectrum
from phenomcal.settings.gr_test import GrTest
from phenomcal.settings.injections import Injection, Priors
from phenomcal.settings.references import WholeWaveforms
from phenomcal.settings.schema import MODELS
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS

MASS_RATIO, SPIN, LOWEST_FREQUENCY = 0.43419, -0.6, 10.0
SIGMA_SHIFTS = (-2037.935031, 20306.271106, -48637.494976)
"""The authors' shifts of σ2, σ3 and σ4 for this binary (github.com/mezzasoma/phenom-distribution-ppe)."""

_PRIORS = Priors(mass_ratio=(0.03, 1), luminosity_distance=(1, 20_000))
_KNOWN_ANGLES = _PRIORS.model_copy(update={"fixed": ("ra", "dec", "theta_jn", "psi")})
"""The angles only scale a (2,2) mode, so the study fixes them. Its checks sample them."""


def _in_network(settings: GrTest, **signal: Any) -> Injection:
    network = {"theta_jn": 0.4, "phase": 1.3, "detectors": tuple(settings.curves), "priors": _KNOWN_ANGLES}
    return Injection.model_validate(network | signal)


def follow_up(settings: GrTest, total_mass: float) -> Injection:
    """The signal of arXiv:2603.15765, at the study's highest SNR."""
    return _in_network(
        settings,
        source="IMRPhenomD",
        sigma_shifts=SIGMA_SHIFTS,
        total_mass=total_mass,
        q=1 / MASS_RATIO,
        chi_1=SPIN,
        chi_2=SPIN,
        snr=settings.snr[-1],
        minimum_frequency=LOWEST_FREQUENCY,
    )


def simulated(settings: GrTest, entry: Entry, base: str, from_mf: float) -> tuple[str, Injection]:
    """A simulation's label, and its injection from the lowest frequency at which it can be trusted."""
    mass = settings.simulation_mass
    lowest = max(from_mf / (mass * SOLAR_MASS_SECONDS), LOWEST_FREQUENCY)
    spectrum = simulation_spectrum(entry, WholeWaveforms(total_mass=mass, minimum_frequency=lowest), 8.0)
    return spectrum.label, _in_network(
        settings,
        **dict(zip(("q", "chi_1", "chi_2"), spectrum.binary, strict=True)),
        simulation=str(entry.file),
        base=base,
        total_mass=mass,
        snr=settings.simulation_snr[-1],
        minimum_frequency=math.ceil(8 * spectrum.frequencies[0] + 1) / 8,
    )


class Check(NamedTuple):
    """A row of the study, recovered on its own."""

    total_mass: float
    order: float
    snr: float
    engine: str
    model: str

    def injection(self, settings: GrTest) -> Injection:
        """The check's signal. The fast engine samples its angles too, which would take dynesty hours."""
        changes = {"snr": self.snr, "ppe_order": self.order}
        free = {"priors": _PRIORS} if self.engine == "fast" else {}
        return follow_up(settings, self.total_mass).model_copy(update=changes | free)


def checks(settings: GrTest) -> list[Check]:
    """The rows to check: near −1, 0 and 2 PN, and near SNR 60, where false violations begin."""

    def nearest(values: tuple[float, ...], wanted: float) -> float:
        return min(values, key=lambda value: abs(value - wanted))

    orders, snr = sorted({nearest(settings.orders, n) for n in (-1, 0, 2)}), nearest(settings.snr, 60)
    each = product(settings.total_masses, orders, [snr], ["fast"], MODELS)
    return [*map(Check._make, each), Check(settings.total_masses[-1], orders[-1], snr, "dynesty", "aware")]
