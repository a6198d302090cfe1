"""A binary's intrinsic parameters, and the combinations of them that the phase depends on."""

from collections.abc import Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, Generic, NamedTuple

import numpy as np
from typing_extensions import TypeVar

if TYPE_CHECKING:
    import jax

SOLAR_MASS_SECONDS = 4.925490947641267e-6
MEGAPARSEC_SECONDS = 3.085677581491367e22 / 299792458.0

Array = TypeVar("Array", np.ndarray, "jax.Array")
Number = TypeVar("Number", float, np.ndarray, "jax.Array", default=float)
"""The formulae here use arithmetic alone, so they serve one binary or many, in NumPy or JAX."""


def leading_phase(chirp_mass_and_frequency: np.ndarray) -> np.ndarray:
    """The (2,2) strain's Newtonian phase, from chirp mass times frequency, in solar masses and Hz."""
    return -3 / 128 * (np.pi * SOLAR_MASS_SECONDS * chirp_mass_and_frequency) ** (-5 / 3)


class Orientation(NamedTuple):
    """How a binary is seen, and when."""

    inclination: float
    """ι, the angle between the orbit's normal and the line of sight."""
    reference_mf: float
    """The (2,2) mode's frequency times the total mass, at which the inclination and the spins are given."""


class Shares(NamedTuple):
    """How far a learned mean's networks are switched on for a binary, each from 0 to 1."""

    first: Any = 0.0
    final: Any = 0.0
    """As a share of `first`."""
    covered: Any = 0.0
    """How far the final network can be trusted. It still gains some way beyond where it was taught."""


class Binary(NamedTuple, Generic[Number]):
    """Mass ratio q = m1/m2 and aligned spins. Arrays of equal shape describe many binaries at once."""

    q: Number
    chi1: Number
    chi2: Number

    def __str__(self) -> str:
        return f"q = {self.q:.10g}, chi1 = {self.chi1:.10g}, chi2 = {self.chi2:.10g}"

    @property
    def eta(self) -> Number:
        """Symmetric mass ratio."""
        return self.q / (1 + self.q) ** 2

    @property
    def chi_eff(self) -> Number:
        return (self.q * self.chi1 + self.chi2) / (1 + self.q)

    @property
    def chi_pn(self) -> Number:
        """The spin combination of the leading spin–orbit term (Eq. 2.7)."""
        return self.chi_eff - 38 * self.eta / 113 * (self.chi1 + self.chi2)

    @property
    def chi_hat(self) -> Number:
        """`chi_pn` scaled to lie between −1 and 1 (Eq. 4.3)."""
        return self.chi_pn / (1 - 76 * self.eta / 113)

    @property
    def in_plane(self) -> tuple[complex, complex]:
        """Each spin's χx + iχy, which only a `Tilted` binary has."""
        return getattr(self, "_in_plane", (0.0, 0.0))

    @property
    def orientation(self) -> Orientation:
        """The inclination and the reference frequency. Only an `oriented` binary has them."""
        return vars(self)["_orientation"]

    def oriented(self: "Binary[float]", inclination: float, reference_mf: float) -> "Tilted":
        """The same binary, with an `orientation`."""
        binary = Tilted(*self, self.in_plane)
        vars(binary)["_orientation"] = Orientation(inclination, reference_mf)
        return binary

    @property
    def shares(self) -> Shares:
        """How far the binary's waveform has been corrected. An error bar is smaller where it has been."""
        return getattr(self, "_shares", Shares())

    def corrected_by(self: "Binary[float]", shares: Shares) -> "Tilted":
        """The same oriented binary, with these `shares`."""
        binary = self.oriented(*self.orientation)
        vars(binary)["_shares"] = shares
        return binary

    @property
    def heavier_first(self) -> "Tilted":
        """The same binaries with q ≥ 1."""
        kept, (first, second) = np.greater_equal(self.q, 1), self.in_plane
        chi1, chi2 = np.where(kept, self[1:], self[:0:-1])
        q: Any = np.maximum(self.q, 1 / self.q)
        return Tilted(q, chi1, chi2, tuple(np.where(kept, (first, second), (second, first))))

    @property
    def is_tilted(self) -> bool:
        return any(self.in_plane)

    @property
    def spins(self) -> np.ndarray:
        """(body, xyz) in LAL's frame: x points to the first body, and z along the orbit's normal."""
        return np.column_stack([np.real(self.in_plane), np.imag(self.in_plane), self[1:]])

    def masses(self, total_mass: Number | float) -> tuple[Number, Number]:
        return total_mass * self.q / (1 + self.q), total_mass / (1 + self.q)

    def chirp_mass(self, total_mass: Number | float) -> Number:
        return total_mass * self.eta**0.6


class Tilted(Binary):
    """A binary with in-plane spins too. As a tuple it is (q, chi1, chi2), which most formulae read.

    `oriented` adds the inclination and the reference frequency. The in-plane spins are then in the frame of
    the line of sight, which is LAL's frame at zero `phase`: z is along the orbit's normal, and the observer
    lies towards (0, sin ι, cos ι). Nothing in that frame changes with bilby's `phase`.
    """

    _in_plane: tuple[complex, complex]

    def __new__(
        cls, q: float, chi1: float, chi2: float, in_plane: tuple[complex, complex] = (0, 0)
    ) -> "Tilted":
        binary = tuple.__new__(cls, (q, chi1, chi2))
        binary._in_plane = in_plane
        return binary

    @classmethod
    def of(cls, q: float, spins: np.ndarray) -> "Tilted":
        """From an array like `Binary.spins`. If q is below 1, the bodies are exchanged."""
        (x1, y1, z1), (x2, y2, z2) = np.asarray(spins if q >= 1 else spins[::-1], float).tolist()
        return cls(max(q, 1 / q), z1, z2, (complex(x1, y1), complex(x2, y2)))

    def __str__(self) -> str:
        in_plane = " and ".join(f"{abs(chi):.4g}" for chi in self.in_plane)
        return super().__str__() + f", in-plane spins {in_plane}" * self.is_tilted

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Binary) and (*self, self.in_plane) == (*other, other.in_plane)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self[:])

    def turned(self, angle: float) -> "Tilted":
        """The binary with both spins rotated about the orbit's normal."""
        turned = copy(self)
        first, second = (complex(chi * np.exp(1j * angle)) for chi in self.in_plane)
        turned._in_plane = first, second
        return turned


def stacked(binaries: Sequence[Binary]) -> Tilted:
    """Oriented binaries as one, in which every number is an array along the binaries."""
    fields = (
        np.transpose([getattr(each, name) for each in binaries])
        for name in ("in_plane", "orientation", "shares")
    )
    (q, chi1, chi2), (in_plane, orientation, shares) = np.transpose(binaries), fields
    return Tilted(q, chi1, chi2, tuple(in_plane)).oriented(*orientation).corrected_by(Shares(*shares))
