"""What every format of simulation file is read into."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from phenomcal.reference.limits import MAX_IN_PLANE_SPIN
from phenomcal.waveform.binary import Binary, Tilted


class SpinFrame(NamedTuple):
    """A simulation's spins at one moment, and how its orbit then lies in the frame of its modes."""

    binary: Tilted
    normal: tuple[float, ...] = (0.0, 0.0, 1.0)
    reference_mf: float | None = None
    """The (2,2) mode's frequency at that moment. None stands for the start of the file."""
    only_axis: bool = False
    """Whether the normal's azimuth is unknown, so that only the view along z can be compared with a model."""

    @classmethod
    def of(cls, q: float, spins: ArrayLike, normal: ArrayLike, reference_mf: float | None) -> Self:
        """From vectors in the frame of the modes. In-plane spins below `MAX_IN_PLANE_SPIN` count as none."""
        z = np.divide(normal, np.linalg.norm(normal))
        y = np.cross(z, np.eye(3)[abs(z).argmin()])
        turned = np.dot(spins, np.array([np.cross(y, z) / np.linalg.norm(y), y / np.linalg.norm(y), z]).T)
        turned[:, :2] *= np.linalg.norm(turned[:, :2], axis=1).max() > MAX_IN_PLANE_SPIN
        return cls(Tilted.of(q, turned), tuple(z.tolist()), reference_mf)


@dataclass(frozen=True, eq=False)
class Simulation:
    """r h22 / M against t / M, as the file has them. Metadata that it lacks is None, or NaN in `binary`."""

    label: str
    time: np.ndarray
    mode: np.ndarray
    binary: Binary | None = None
    eccentricity: float | None = None
    in_plane_spin: float | None = None
    relaxation_time: float | None = None
    modes: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    """By (ℓ, m), if the file has more than the (2,2) mode."""
    frame: SpinFrame | None = None


ModeKeys = dict[str, tuple[int, int]]
MODE_KEYS: ModeKeys = {f"l{ell}_m{m}": (ell, m) for ell in (2, 3, 4) for m in range(-ell, ell + 1)}
"""How files name the modes that are read."""


def stated_eccentricity(stated: object) -> float | None:
    """Some simulations give a bound, "<1e-4", or no number at all."""
    try:
        return value if (value := float(str(stated).lstrip("<>"))) >= 0 else None
    except ValueError:
        return None
