"""A reference waveform with all its modes, seen from one direction, and files that hold many."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from phenomcal.files.atomic import PathLike, write_arrays
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted

LOWEST_FREQUENCY, DURATION = 20.0, 4.0
"""A view is only ever compared with a model that is lined up with it, so a quarter of a hertz resolves it."""
_SCALARS = ("label", "total_mass", "reference_frequency", "inclination", "phase", "dominant_only", "lowest")


def view_frequencies(total_mass: float, lowest: float = LOWEST_FREQUENCY) -> np.ndarray:
    return np.arange(np.ceil(lowest * DURATION), (512 if total_mass >= 60 else 1024) * DURATION) / DURATION


@dataclass(frozen=True, eq=False)
class View:
    label: str
    binary: Tilted
    total_mass: float
    reference_frequency: float
    """In Hz. The spins and the inclination are those of this moment."""
    inclination: float
    strain: np.ndarray
    """(2, frequency): the circular polarisations h̃+ ± i h̃× at `spectrum.DISTANCE`, peaking near time zero."""
    lowest: float = LOWEST_FREQUENCY
    dominant_only: bool = False
    """Whether it is a simulation's inertial (2,2) mode alone: the ℓ = 2 part seen along its z axis."""
    phase: float = 0.0
    """The orbital phase of the stock model, once that is lined up with it."""

    @property
    def frequencies(self) -> np.ndarray:
        return view_frequencies(self.total_mass, self.lowest)

    @property
    def mf(self) -> np.ndarray:
        return self.frequencies * self.total_mass * SOLAR_MASS_SECONDS


def save_views(path: PathLike, views: Sequence[View]) -> None:
    header = json.dumps([{name: getattr(view, name) for name in _SCALARS} for view in views])
    strains: dict[str, Any] = {
        f"strain_{n}": view.strain.astype(np.complex64) for n, view in enumerate(views)
    }
    write_arrays(path, header=header, binary=[[*v.binary, *v.binary.in_plane] for v in views], **strains)


def load_views(paths: Iterable[PathLike]) -> list[View]:
    views = []
    for path in paths:
        with np.load(path) as file:
            for n, (scalars, row) in enumerate(
                zip(json.loads(str(file["header"])), file["binary"], strict=True)
            ):
                binary = Tilted(*row[:3].real.tolist(), tuple(row[3:].tolist()))  # type: ignore[call-arg]
                views.append(View(binary=binary, strain=file[f"strain_{n}"].astype(complex), **scalars))
    return views
