"""A reference waveform with all its modes, seen from one direction, and files that hold many."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phenomcal.files.atomic import PathLike, write_arrays
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted

LOWEST_FREQUENCY, DURATION = 20.0, 4.0
"""In Hz and seconds. A view is only compared with a model that is lined up with it, so 0.25 Hz bins do."""
_SCALARS = (
    "label",
    "total_mass",
    "reference_frequency",
    "inclination",
    "phase",
    "dominant_only",
    "lowest",
    "exact_spins",
)


def view_frequencies(total_mass: float, lowest: float = LOWEST_FREQUENCY) -> np.ndarray:
    return np.arange(np.ceil(lowest * DURATION), (512 if total_mass >= 60 else 1024) * DURATION) / DURATION


@dataclass(frozen=True, eq=False)
class View:
    """Both polarisations of one binary's signal, seen from one direction."""

    label: str
    binary: Tilted
    total_mass: float
    reference_frequency: float
    """The frequency in Hz at which the spins and the inclination are given."""
    inclination: float
    strain: np.ndarray
    """(2, frequency): the circular polarisations h̃+ ± i h̃× at `spectrum.DISTANCE`, peaking near time zero."""
    lowest: float = LOWEST_FREQUENCY
    """The start of the band, in Hz."""
    dominant_only: bool = False
    """Whether the signal is a simulation's inertial (2,2) mode alone: ℓ = 2 as seen along its z axis."""
    phase: float = 0.0
    """The orbital phase at which the stock model fits the signal best."""
    exact_spins: bool = False
    """Whether the spins' azimuths are known, in the frame of the line of sight. They are then not fitted."""

    @property
    def spins_may_turn(self) -> bool:
        return self.binary.is_tilted and not self.exact_spins

    @property
    def frequencies(self) -> np.ndarray:
        return view_frequencies(self.total_mass, self.lowest)

    @property
    def mf(self) -> np.ndarray:
        return self.frequencies * self.total_mass * SOLAR_MASS_SECONDS


def save_views(path: PathLike, views: Sequence[View]) -> None:
    header = json.dumps([{name: getattr(view, name) for name in _SCALARS} for view in views])
    strains: dict[str, Any] = {f"strain_{n}": v.strain.astype(np.complex64) for n, v in enumerate(views)}
    write_arrays(path, header=header, binary=[[*v.binary, *v.binary.in_plane] for v in views], **strains)


def load_views(paths: Iterable[PathLike]) -> list[View]:
    views = []
    for path in paths:
        with np.load(path) as file:
            header = json.loads(str(file["header"]))
            for n, (scalars, row) in enumerate(zip(header, file["binary"], strict=True)):
                binary = Tilted(*row[:3].real.tolist(), tuple(row[3:].tolist()))  # type: ignore[call-arg]
                views.append(View(binary=binary, strain=file[f"strain_{n}"].astype(complex), **scalars))
    return views
