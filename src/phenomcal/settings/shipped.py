"""The names of the base models, and of the calibrations that come with the package."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator

from phenomcal.files.text import expanded
from phenomcal.settings.section import any_case, existing
from phenomcal.waveform.models import ALL_MODES, BASE_MODELS, MODELS, PAPER_BASE

BASE_NAMES = tuple(BASE_MODELS)
if TYPE_CHECKING:
    BaseName = str
else:
    BaseName = Annotated[Literal[BASE_NAMES], any_case(*BASE_NAMES)]

SHIPPED = tuple(name for name in reversed(MODELS) if MODELS[name].calibration == name)
"""The shipped calibrations. Each is named after the model that it corrects."""
STAND_IN = "SEOBNRv4"
"""The paper's Gaussian, trained on this model in place of numerical relativity. It is not for publication."""
ERROR_BAR = f"{ALL_MODES.name}_error_bar"
"""That model's calibration without the learned mean, on which the mean is built."""
NAMES_HELP = (
    f"The shipped calibrations are {', '.join(SHIPPED)} and, for the paper's Gaussian, {STAND_IN}. "
    f"{ERROR_BAR} is the first without its learned mean"
)
FOLDER = Path(__file__).parents[1] / "calibration"
DEFAULT_FILE, STAND_IN_FILE = FOLDER / f"{PAPER_BASE.name}.json", FOLDER / f"{STAND_IN}.json"


def _shipped_name(given: str | os.PathLike[str]) -> str | None:
    """The shipped calibration that `given` names in any letter case, unless the user has such a file."""
    typed = given.strip().lower() if isinstance(given, str) else None
    names = (name for name in (*SHIPPED, ERROR_BAR, STAND_IN) if typed == name.lower())
    return None if os.path.isfile(given) else next(names, None)  # noqa: PTH113


def calibration_path(given: str | os.PathLike[str]) -> Path:
    """The file of a shipped calibration, if `given` is its name, and otherwise `given` as a path."""
    return FOLDER / f"{name}.json" if (name := _shipped_name(given)) else expanded(given)


def _name_or_file(given: str) -> str:
    try:
        return existing(str(calibration_path(given)) if _shipped_name(given) else given)
    except ValueError as error:
        raise ValueError(f"{error}. {NAMES_HELP}") from None


CalibrationFile = Annotated[str, AfterValidator(_name_or_file)]
