"""The table of waveform models.

A new model of LAL's is one row of `MODELS`. A new base model also needs a file in `batched`.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from phenomcal.waveform.base import Base

BILBYS_REFERENCE = 50.0
"""The reference frequency, in Hz, that bilby takes if the waveform arguments have none."""
Arguments = Mapping[str, Any]
"""bilby's waveform arguments."""

PHENOMD = Base("IMRPhenomD", cutoff=0.2, batched_module="phenomd", inspiral_module="phenomd_inspiral")
"""Khan et al. 2016, arXiv:1508.07253."""
PHENOMXAS = Base("IMRPhenomXAS", cutoff=0.3, batched_module="phenomxas")
"""Pratten et al. 2020, arXiv:2001.11412."""
BASE_MODELS = {base.name: base for base in (PHENOMXAS, PHENOMD)}

MSA = {"PhenomXPrecVersion": 223, "PhenomXPFinalSpinMod": 4}
"""LAL's default precession, from a multiple-scale analysis, for overriding another."""
SPIN_TAYLOR = {"PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2, "PhenomXHMReleaseVersion": 122022}
"""The precession of the fourth observing run's catalogues, from integrating the spins' equations."""
_DEFAULTS = MSA | {"PhenomXHMReleaseVersion": 122022}
EXACT = {"PhenomXHMThresholdMband": 0, "PhenomXPHMThresholdMband": 0}
"""The arguments that switch off LAL's multibanding of the higher modes."""


def never(_: Arguments) -> bool:
    return False


def always(_: Arguments) -> bool:
    return True


def with_spin_taylor(arguments: Arguments) -> bool:
    """Whether the arguments ask for SpinTaylor precession, directly or in a LAL dictionary."""
    version = 0
    if options := arguments.get("lal_waveform_dictionary"):
        import lalsimulation  # here, so that the settings can list the models without loading LAL

        version = lalsimulation.SimInspiralWaveformParamsLookupPhenomXPrecVersion(options)
    return float(arguments.get("PhenomXPrecVersion", version)) >= 300


def default_version(arguments: Arguments) -> dict[str, Any]:
    """The arguments without any that choose another version of an IMRPhenomX model."""
    return {key: x for key, x in arguments.items() if key in EXACT or not key.startswith("PhenomX")}


class SurrogateBox(NamedTuple):
    """The binaries for which a surrogate is used."""

    q: float
    spin: float
    length: float = 4200.0
    """The longest time to the merger, in M. It leaves 100 M of the waveform for its tapered start."""


@dataclass(frozen=True)
class Approximant:
    """One row of the table: a model of LAL's, or of pyseobnr's."""

    name: str
    """LAL's name for the model."""
    base: Base
    """The aligned-spin (2,2) mode on which the model is built."""
    calibration: str | None = None
    """The shipped calibration that suits the model best. With None, no calibration may be applied to it."""
    precessing: bool = False
    """Whether the spins may be tilted."""
    largest_q: float = math.inf
    """The mass ratio beyond which LAL refuses the model."""
    modes: tuple[tuple[int, int], ...] = ()
    """Every co-precessing (ℓ, m) that `mode_array` may hold, with |m| from 1 to 4. Empty for (2,2) alone."""
    split_by_phase: Callable[[Arguments], bool] = never
    """Whether LAL must make all the modes in one call, so that `Parts` come from several orbital phases.

    Otherwise LAL is asked for the modes of one order m at a time, which is faster.
    """
    exact: Arguments = field(default_factory=dict)
    """The arguments that switch off any interpolation, which would err by more than a fast likelihood may."""
    precessions: Mapping[str, Arguments] = field(default_factory=dict)
    """The arguments for each version of precession that a user may choose. The default needs none."""
    whole: bool = False
    """Whether only the sum of the modes can be had, and no `Parts`. No correction applies to such a model."""
    time_domain: bool = False
    """Whether the model is made in time. Its `phase` is then the orbit's own, at the reference frequency."""
    highest_mf: float = 0.4
    """What such a model's time step must resolve. The EOB models refuse less, for their (5,5) mode."""
    spins_at_start: bool = False
    """Whether the model ignores the reference frequency, and takes its spins and phase where it starts."""
    box: SurrogateBox | None = None
    data_file: str | None = None
    """The name of the file from which LAL reads a surrogate."""
    from_pyseobnr: bool = False

    @property
    def reach(self) -> float:
        """How many times further than the (2,2) mode's a band and a segment must reach: the (3,3) mode's."""
        return 3 / 2 if self.modes else 1.0

    def covers(self, q: float) -> bool:
        """Whether the model is defined at this mass ratio, whichever body is the heavier."""
        return max(q, 1 / q) <= self.largest_q


_X_MODES = tuple((ell, sign * m) for ell, m in ((2, 2), (2, 1), (3, 3), (3, 2), (4, 4)) for sign in (1, -1))
_X: Arguments = {"base": PHENOMXAS, "largest_q": 1000}
_HIGHER_MODES: Arguments = {"modes": _X_MODES, "exact": EXACT}
_X_PRECESSION: Arguments = {
    "precessing": True,
    "split_by_phase": with_spin_taylor,
    "precessions": {"MSA": {}, "SpinTaylor": SPIN_TAYLOR},
}
_WHOLE: Arguments = {"base": PHENOMXAS, "whole": True, "precessing": True}
_IN_TIME: Arguments = {**_WHOLE, "time_domain": True}
_T: Arguments = {**_IN_TIME, "highest_mf": 0.2}  # its cost grows with its rate

MODELS = {
    row.name: row
    for row in (
        Approximant("IMRPhenomD", PHENOMD, calibration="IMRPhenomD"),
        Approximant("IMRPhenomXAS", **_X, calibration="IMRPhenomXAS"),
        Approximant("IMRPhenomXHM", **_X, **_HIGHER_MODES, calibration="IMRPhenomXPHM"),
        Approximant("IMRPhenomXP", **_X, **_X_PRECESSION, calibration="IMRPhenomXPHM"),
        Approximant("IMRPhenomXPHM", **_X, **_HIGHER_MODES, **_X_PRECESSION, calibration="IMRPhenomXPHM"),
        Approximant("IMRPhenomPv2", PHENOMD, precessing=True),
        Approximant("IMRPhenomXO4a", **_X, **_HIGHER_MODES, precessing=True, split_by_phase=always),
        Approximant("IMRPhenomXPNR", **_X, **_HIGHER_MODES, precessing=True, split_by_phase=always),
        Approximant("IMRPhenomPv3HM", **_WHOLE),
        Approximant("IMRPhenomTHM", **{**_T, "precessing": False}),
        Approximant("IMRPhenomTP", **_T),
        Approximant("IMRPhenomTPHM", **_T),
        Approximant("SEOBNRv4P", **_IN_TIME, spins_at_start=True),
        Approximant("SEOBNRv4PHM", **_IN_TIME, spins_at_start=True),
        Approximant("SEOBNRv5PHM", **_IN_TIME, from_pyseobnr=True),
        Approximant("NRSur7dq2", **_IN_TIME, box=SurrogateBox(2, 0.8), data_file="NRSur7dq2.h5"),
        # It was trained to q = 4 and spins of 0.8. Analyses commonly extrapolate it this far.
        Approximant("NRSur7dq4", **_IN_TIME, box=SurrogateBox(6, 0.99), data_file="NRSur7dq4_v1.0.h5"),
    )
}
WITH_PARTS = {name: row for name, row in MODELS.items() if not row.whole}
DATA_FILES = {name: row.data_file for name, row in MODELS.items() if row.data_file}
"""Each precessing surrogate's file."""

ALL_MODES = MODELS["IMRPhenomXPHM"]
"""The model of every analysis, injection and training that has higher modes and precession."""
ANCHOR = PHENOMXAS
"""The base model with which teachers are compared. The other bases' calibrations first move them onto it."""
PAPER_BASE = PHENOMD
"""The model of Mezzasoma et al., and that of the default calibration."""
BILBY_DEFAULT = MODELS["IMRPhenomPv2"]
"""The model that bilby uses if the waveform arguments name none."""


class Variety(Enum):
    """What a stock waveform is to a learned mean."""

    DEFAULT = auto()
    """`ALL_MODES` with LAL's defaults, on which the mean is built."""
    OTHER = auto()
    """That model with other options, such as SpinTaylor precession."""
    UNTAUGHT = auto()
    """Another model, only some of the modes, or another meaning of the angles."""

    @classmethod
    def of(cls, arguments: Arguments) -> "Variety":
        asked = arguments.get("mode_array")
        lacks_modes = asked is not None and {tuple(map(int, mode)) for mode in asked} != set(ALL_MODES.modes)
        options = {
            key: float(x) for key, x in arguments.items() if key.startswith("PhenomX") and key not in EXACT
        }
        if (
            options.pop("PhenomXPConvention", 1) != 1
            or lacks_modes
            or arguments["waveform_approximant"] != ALL_MODES.name
        ):
            return cls.UNTAUGHT
        is_default = options.items() <= _DEFAULTS.items() and not arguments.get("lal_waveform_dictionary")
        return cls.DEFAULT if is_default else cls.OTHER


def calibrated(base: Base | None = None) -> list[str]:
    """The names of the models to which a calibration of `base` may be applied; or, by default, of any."""
    return [name for name, row in MODELS.items() if row.calibration and base in (None, row.base)]
