"""The names of the base models, and of the whole-signal calibrations that come with the package."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator

from phenomcal.files.text import expanded
from phenomcal.settings.section import any_case, existing
from phenomcal.waveform.models import BASE_MODELS

BASE_NAMES = tuple(BASE_MODELS)
if TYPE_CHECKING:
    BaseName = str
else:
    BaseName = Annotated[Literal[BASE_NAMES], any_case(*BASE_NAMES)]

SHIPPED = ("IMRPhenomXPHM", "IMRPhenomXAS", "IMRPhenomD")
"""Each is named after the model that it corrects."""
FOLDER = Path(__file__).parents[1] / "calibration"


def calibration_path(given: str | os.PathLike[str]) -> Path:
    """A shipped calibration's file, for its name. A file of the user's that has that name wins."""
    return FOLDER / f"{given}.json" if given in SHIPPED and not Path(given).is_file() else expanded(given)


CalibrationFile = Annotated[
    str,
    AfterValidator(lambda given: existing(str(calibration_path(given)) if given in SHIPPED else given)),
]
