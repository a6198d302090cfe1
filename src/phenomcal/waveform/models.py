"""The base models. A new one is a row here, and a file in `batched` for the fast likelihood."""

from phenomcal.waveform.base import Base, Relative

PHENOMD = Base("IMRPhenomD", 0.2, {"IMRPhenomD": Relative()}, "phenomd", "phenomd_inspiral")
"""The paper's (Khan et al. 2016, arXiv:1508.07253)."""

_MODES = tuple((ell, sign * m) for ell, m in ((2, 2), (2, 1), (3, 3), (3, 2), (4, 4)) for sign in (1, -1))
_RELATIVES = {
    "IMRPhenomXAS": Relative(),
    "IMRPhenomXHM": Relative(modes=_MODES),
    "IMRPhenomXP": Relative(precessing=True),
    "IMRPhenomXPHM": Relative(precessing=True, modes=_MODES),
}
PHENOMXAS = Base("IMRPhenomXAS", 0.3, _RELATIVES, "phenomxas")
"""Pratten et al. 2020, arXiv:2001.11412."""

BASE_MODELS = {model.name: model for model in (PHENOMXAS, PHENOMD)}

SPIN_TAYLOR = {"PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2, "PhenomXHMReleaseVersion": 122022}
"""IMRPhenomXPHM's settings in the fourth observing run's catalogues."""
EXACT = {"PhenomXHMThresholdMband": 0, "PhenomXPHMThresholdMband": 0}
"""Those that switch its multibanding off."""
