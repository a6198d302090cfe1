"""The paper's calibration: a Gaussian over IMRPhenomD's inspiral coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phenomcal.calibration import interface
from phenomcal.calibration.by_shape import ByShape, InspiralPhase
from phenomcal.calibration.components import COMPONENT_PREFIX, Components, principal_components
from phenomcal.calibration.correction import Correction, Summand
from phenomcal.calibration.interface import binary_of, columns, normal_names, read_only, unit_normals
from phenomcal.calibration.provenance import Provenance
from phenomcal.errors import InputError
from phenomcal.migrations import old_names
from phenomcal.waveform.base import Base
from phenomcal.waveform.basis import ORDERS, PhaseBasis
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import PAPER_BASE
from phenomcal.waveform.parts import Polarizations

if TYPE_CHECKING:
    from bilby.core.prior import Prior

__getattr__ = old_names(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Gaussian(interface.Calibration):
    """The paper's calibration. Coefficients λ ~ N(`mean`, `cholesky @ cholesky.T`), as in `names`.

    The covariance itself is too ill-conditioned to store or invert; work with `cholesky`.
    """

    basis: PhaseBasis
    mean: np.ndarray
    cholesky: np.ndarray
    provenance: Provenance

    kind: ClassVar[str] = "Gaussian over inspiral coefficients"
    foreign = ("layout", "table", "rescaled")

    def __post_init__(self) -> None:
        for name in ("mean", "cholesky"):
            object.__setattr__(self, name, read_only(getattr(self, name)))
        size, factor = self.basis.dimension, self.cholesky
        if self.mean.shape != (size,) or factor.shape != (size, size):
            raise InputError(f"mean and cholesky should have {size} rows, one for each name")
        if not (np.isfinite(self.mean).all() and np.isfinite(factor).all()):
            raise InputError("mean and cholesky should be finite")
        if np.triu(factor, 1).any() or (factor.diagonal() <= 0).any():
            raise InputError("cholesky should be lower triangular with a positive diagonal")

    def __repr__(self) -> str:
        origin = self.provenance
        return f"<Calibration: {len(self.mean)} coefficients, {origin.label}, sigma_mm {origin.sigma_mm:g}>"

    def describe(self) -> dict[str, object]:
        return {"kind": f"{self.kind} of {self.base.name}", "coefficients": len(self.mean)}

    def document(self) -> dict[str, Any]:
        """Format 1, whose `provenance` has the fields of `Provenance`.

        Among the `names`, lambda<j>_<m><n> multiplies η^m (χ_PN − 1)^n in σ_j. In the extended basis, two
        more digits are the powers of δ χ_a and of χ_a². The order is σ2, σ3, σ4, and in the paper's basis
        each has the terms 00, 10, 01, 11, 21, 02, 12, 22, 03, 13, 23, as in ripple. `mean` holds the
        coefficients themselves, not offsets from the original values. `cholesky` is lower triangular, as a
        list of rows.
        """
        return {
            "format_version": 1,
            "provenance": self.provenance.model_dump(mode="json"),
            "names": list(self.names),
            "mean": self.mean.tolist(),
            "cholesky": self.cholesky.tolist(),
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        basis, provenance = PhaseBasis.from_names(document["names"]), Provenance(**document["provenance"])
        return cls(basis, document["mean"], document["cholesky"], provenance)

    @property
    def base(self) -> Base:
        return PAPER_BASE

    @cached_property
    def correction(self) -> Correction:
        """One normal for each of σ2, σ3 and σ4, which marginalises over all the coefficients exactly."""
        return Correction((Summand(InspiralPhase(self.basis), normal_names(len(ORDERS))),), (self.by_shape,))

    @property
    def numbers(self) -> tuple[np.ndarray, ...]:
        return self.mean, self.cholesky

    @property
    def names(self) -> tuple[str, ...]:
        return self.basis.names

    @cached_property
    def by_shape(self) -> ByShape:
        return ByShape.of(self.basis, self.mean, self.cholesky)

    @cached_property
    def components(self) -> Components:
        """The principal components, in the order of the `mismatches` that they cause."""
        return principal_components(self.basis, self.cholesky, self.provenance)

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """Draws of the coefficients, of shape (count, dimension)."""
        whitened = np.random.default_rng(seed).standard_normal((count, len(self.mean)))
        return self.mean + whitened @ self.cholesky.T

    def draw_normals(self, binary: Binary, count: int, seed: int) -> np.ndarray:
        whitened = np.random.default_rng(seed).standard_normal((count, len(self.mean)))
        return self.by_shape.normals(self.basis.functions(binary), whitened)

    def priors(self, components: int | None = None) -> dict[str, "Prior"]:
        """With `components`, a unit normal for that many principal components; the rest are dropped."""
        if components is None:
            return super().priors()
        if not isinstance(components, int | np.integer) or not 0 <= components <= len(self.mean):
            raise InputError(
                f"components is {components!r}. Allowed: a whole number from 0 to {len(self.mean)}"
            )
        return unit_normals({f"{COMPONENT_PREFIX}{k}": f"$c_{{{k}}}$" for k in range(components)})

    def derived(self, samples: Mapping[str, ArrayLike], seed: int) -> dict[str, np.ndarray]:
        return dict(zip(self.names, self.coefficients(samples, seed).T, strict=True))

    def coefficients(self, samples: Mapping[str, ArrayLike], seed: int | None = None) -> np.ndarray:
        """All the coefficients for each row of a posterior that was sampled with `priors()`."""
        if self.normals[0] not in samples:
            rows = np.shape(samples[next(iter(samples))])
            return np.broadcast_to(self.mean, (*rows, len(self.mean))) + self._component_shift(samples)
        given = columns(samples, ("mass_1", "mass_2", "chi_1", "chi_2", *self.normals))
        functions = self.basis.functions(binary_of(given))
        normals = np.stack([given[name] for name in self.normals], axis=-1)
        whitened = self.by_shape.complete(functions, normals, np.random.default_rng(seed))
        return self.mean + whitened @ self.cholesky.T

    def _component_shift(self, parameters: Mapping[str, ArrayLike]) -> np.ndarray | float:
        """What the principal components in `parameters` add to the mean coefficients."""
        given = columns(parameters, [key for key in parameters if key.startswith(COMPONENT_PREFIX)])
        if not given:
            return 0.0
        indices = [name.removeprefix(COMPONENT_PREFIX) for name in given]
        if not all(index.isdecimal() and int(index) < len(self.mean) for index in indices):
            raise InputError(
                f"components run from {COMPONENT_PREFIX}0 to {COMPONENT_PREFIX}{len(self.mean) - 1}"
            )
        directions = self.components.directions[:, list(map(int, indices))]
        return np.stack(list(given.values()), axis=-1) @ directions.T

    def _centred_on(self, coefficients: np.ndarray) -> Correction:
        return replace(self.correction, arrays=(ByShape.of(self.basis, coefficients, self.cholesky),))

    def correction_for(self, parameters: Mapping[str, Any]) -> Correction:
        """`correction`, centred on the coefficients that any principal components in `parameters` give."""
        if not np.any(shift := self._component_shift(parameters)):
            return self.correction
        if any(parameters.get(name) for name in self.normals):
            raise InputError(
                "sample either calibration.priors() or calibration.priors(components=k), not both"
            )
        return self._centred_on(self.mean + shift)

    def polarizations(
        self, frequencies: ArrayLike, parameters: Mapping[str, float], coefficients: ArrayLike | None = None
    ) -> Polarizations:
        """As for any calibration. `coefficients`, in the order of `names`, take the place of the normals."""
        if coefficients is None:
            return self._polarizations(frequencies, parameters, self.correction_for(parameters))
        if np.shape(coefficients) != self.mean.shape:
            raise InputError(f"coefficients has shape {np.shape(coefficients)}, not {self.mean.shape}")
        centred = self._centred_on(np.asarray(coefficients, float))
        return self._polarizations(frequencies, {**parameters, **dict.fromkeys(self.normals, 0.0)}, centred)
