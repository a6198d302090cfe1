"""Settings for the learned mean of IMRPhenomXPHM."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from phenomcal.settings.references import MeanReference
from phenomcal.settings.section import NoBraces, Section, any_case, existing
from phenomcal.settings.shipped import CalibrationFile
from phenomcal.waveform.models import DATA_FILES

FETCHED_SURROGATE = "NRSur7dq2"
"""The surrogate whose data file the workflow can download."""
_BY_FILE = {file: name for name, file in DATA_FILES.items()}


def _name_or_file(given: str) -> str:
    if given == FETCHED_SURROGATE:
        return given
    if Path(given).name not in _BY_FILE:
        raise ValueError(
            f"should be {FETCHED_SURROGATE}, null, or the path of a file with a name that LAL knows: "
            f"{' or '.join(_BY_FILE)}"
        )
    return existing(given)


Binaries = Annotated[int, Field(ge=20, le=200_000)]
Epochs = Annotated[int, Field(ge=1, le=10_000)]


class Mean(Section):
    build: bool = True
    teacher: MeanReference | None = None
    """None stands for the teacher of precession, if it can teach a mean."""
    surrogate: Annotated[str, any_case(FETCHED_SURROGATE), AfterValidator(_name_or_file), NoBraces] | None = (
        FETCHED_SURROGATE
    )
    """The second teacher: its name, or its data file."""
    binaries: Binaries = 20_000
    surrogate_binaries: Binaries = 16_000
    epochs: Epochs = 100
    held_out: Annotated[int, Field(ge=30, le=10_000)] = 200
    """The surrogate's test signals. The other sets, which size and test the error bar, are in proportion."""
    device: Annotated[Literal["cpu", "gpu"], any_case("cpu", "gpu")] | None = None
    """None stands for `flowmc.device`."""
    error_bar: CalibrationFile | None = None
    """The calibration of all modes to build on. None stands for the one that is built beside it."""

    @property
    def surrogates(self) -> tuple[str, ...]:
        """The second teacher's name, if there is one."""
        return (_BY_FILE.get(Path(self.surrogate).name, FETCHED_SURROGATE),) if self.surrogate else ()
