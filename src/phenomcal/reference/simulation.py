"""A numerical-relativity simulation in memory, whichever format its file has."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phenomcal.waveform.binary import Binary, Tilted

MAX_IN_PLANE_SPIN = 0.01
"""The largest in-plane spin of a binary that counts as aligned."""
BINARY_TOLERANCE = 5e-3
"""How far two statements of one binary may differ: in each spin, and relatively in the mass ratio."""

Modes = dict[tuple[int, int], np.ndarray]
"""Time series by (ℓ, m)."""


class SpinFrame(NamedTuple):
    """A simulation's spins at one moment, and how its orbit then lies in the frame of its modes."""

    binary: Tilted
    normal: tuple[float, ...] = (0.0, 0.0, 1.0)
    """The unit vector along the orbital angular momentum."""
    reference_mf: float | None = None
    """The (2,2) mode's frequency at that moment. None stands for the start of the file."""
    only_axis: bool = False
    """Whether the normal's azimuth is unknown, so that only the view along z can be compared with a model."""

    @classmethod
    def of(cls, q: float, spins: ArrayLike, normal: ArrayLike, reference_mf: float | None) -> Self:
        """Build from vectors in the modes' frame. In-plane spins below `MAX_IN_PLANE_SPIN` become zero."""
        z = np.divide(normal, np.linalg.norm(normal))
        y = np.cross(z, np.eye(3)[abs(z).argmin()])
        turned = np.dot(spins, np.array([np.cross(y, z) / np.linalg.norm(y), y / np.linalg.norm(y), z]).T)
        turned[:, :2] *= np.linalg.norm(turned[:, :2], axis=1).max() > MAX_IN_PLANE_SPIN
        return cls(Tilted.of(q, turned), tuple(z.tolist()), reference_mf)


@dataclass(frozen=True, eq=False)
class Simulation:
    """r h22 / M against t / M, as in the file. Metadata that the file lacks is None, or NaN in `binary`."""

    label: str
    time: np.ndarray
    mode: np.ndarray
    binary: Binary | None = None
    eccentricity: float | None = None
    in_plane_spin: float | None = None
    relaxation_time: float | None = None
    modes: Modes = field(default_factory=dict)
    """Every mode that was read, if the format can hold more than the (2,2) mode."""
    frame: SpinFrame | None = None


ModeKeys = dict[str, tuple[int, int]]
MODE_KEYS: ModeKeys = {f"l{ell}_m{m}": (ell, m) for ell in (2, 3, 4) for m in range(-ell, ell + 1)}
"""The (ℓ, m) of each mode that is read, by its name in a file."""


def stated_eccentricity(stated: object) -> float | None:
    """Return the eccentricity in a file's metadata, which may be a bound like "<1e-4", or else None."""
    try:
        return value if (value := float(str(stated).lstrip("<>"))) >= 0 else None
    except ValueError:
        return None
