"""The calibration: a Gaussian over IMRPhenomD's inspiral coefficients."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from phenomcal.calibration import published, storage
from phenomcal.calibration.components import COMPONENT_PREFIX, Components, principal_components
from phenomcal.calibration.marginal import NORMALS, Marginal
from phenomcal.calibration.provenance import Provenance
from phenomcal.errors import InputError
from phenomcal.files.atomic import PathLike, write_json
from phenomcal.files.text import read_text
from phenomcal.waveform import phenomd
from phenomcal.waveform.basis import PhaseBasis
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary

if TYPE_CHECKING:
    from bilby.core.prior import Prior

SHIPPED = Path(__file__).with_name("SEOBNRv4.json")
_PARAMETERS = ("mass_1", "mass_2", "chi_1", "chi_2", "luminosity_distance", "theta_jn", "phase")


class ExtrapolationWarning(UserWarning):
    """A calibration is being used outside the binaries or the band that it was trained on."""


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Coefficients λ ~ N(`mean`, `cholesky @ cholesky.T`), in the order of `names`.

    The covariance itself is too ill-conditioned to store or invert; work with `cholesky`.
    """

    basis: PhaseBasis
    mean: np.ndarray
    cholesky: np.ndarray
    provenance: Provenance
    _warned: set[str] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        size, factor = self.basis.dimension, self.cholesky
        if self.mean.shape != (size,) or factor.shape != (size, size):
            raise InputError(f"mean and cholesky should have {size} rows, one for each name")
        if not (np.isfinite(self.mean).all() and np.isfinite(factor).all()):
            raise InputError("mean and cholesky should be finite")
        if np.triu(factor, 1).any() or (factor.diagonal() <= 0).any():
            raise InputError("cholesky should be lower triangular with a positive diagonal")
        self.mean.flags.writeable = factor.flags.writeable = False

    def __repr__(self) -> str:
        origin = self.provenance
        return (
            f"<Calibration: {len(self.mean)} coefficients, {origin.reference}, sigma_mm {origin.sigma_mm:g}>"
        )

    @classmethod
    def load(cls, path: PathLike = SHIPPED) -> Self:
        """Read a `calibration.json`, or the authors' bilby prior file. By default, the one shipped."""
        text = read_text(path)
        is_prior = published.MARKER in text and not text.lstrip().startswith("{")
        try:
            return cls(*(published.decode_prior(text) if is_prior else storage.decode(text)))
        except InputError as error:
            raise InputError(f"{path}: {str(error).rstrip('.')}") from None

    def save(self, path: PathLike) -> None:
        write_json(path, storage.encode(self.basis, self.mean, self.cholesky, self.provenance))

    @property
    def names(self) -> tuple[str, ...]:
        return self.basis.names

    @cached_property
    def marginal(self) -> Marginal:
        return Marginal.of(self.basis, self.mean, self.cholesky)

    @cached_property
    def components(self) -> Components:
        return principal_components(self.basis, self.cholesky, self.provenance)

    def sample(self, count: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """Draws of the coefficients, of shape (count, dimension)."""
        return (
            self.mean + np.random.default_rng(seed).standard_normal((count, len(self.mean))) @ self.cholesky.T
        )

    def priors(self, components: int | None = None) -> dict[str, "Prior"]:
        """Independent unit normals, to add to a bilby PriorDict.

        By default there are three, which marginalise over all the coefficients exactly. With
        `components`, there is one for each of that many principal components, and the rest are dropped.
        """
        from bilby.core.prior import Normal  # slow to import, and needed here alone

        if components is None:
            return {name: Normal(0, 1, name, f"$z_{index}$") for index, name in enumerate(NORMALS)}
        if not isinstance(components, int | np.integer) or not 0 <= components <= len(self.mean):
            raise InputError(
                f"components is {components!r}. Allowed: a whole number from 0 to {len(self.mean)}"
            )
        names = [f"{COMPONENT_PREFIX}{index}" for index in range(components)]
        return {name: Normal(0, 1, name, f"$c_{{{index}}}$") for index, name in enumerate(names)}

    def coefficients(self, samples: Mapping[str, ArrayLike], seed: int | None = None) -> np.ndarray:
        """All the coefficients for each row of a posterior that was sampled with `priors()`."""
        if NORMALS[0] not in samples:
            return self.mean + self._component_shift(samples)
        binary = phenomd.binary_of({key: np.asarray(samples[key]) for key in _PARAMETERS[:4]})
        normals = np.stack([np.asarray(samples[name], float) for name in NORMALS], axis=-1)
        whitened = self.marginal.complete(self.basis.functions(binary), normals, np.random.default_rng(seed))
        return self.mean + whitened @ self.cholesky.T

    def _component_shift(self, parameters: Mapping[str, ArrayLike]) -> np.ndarray | float:
        names = [key for key in parameters if key.startswith(COMPONENT_PREFIX)]
        if not names:
            return 0.0
        directions = self.components.directions[
            :, [int(name.removeprefix(COMPONENT_PREFIX)) for name in names]
        ]
        return np.stack([np.asarray(parameters[name], float) for name in names], axis=-1) @ directions.T

    def amplitudes(self, binary: Binary, parameters: Mapping[str, float]) -> np.ndarray:
        """δσ_j/η at whichever of `priors()` are in `parameters`; those that are absent count as zero."""
        normals = np.array([parameters.get(name, 0.0) for name in NORMALS])
        if normals.any():
            return self.marginal.amplitudes(self.basis.functions(binary), normals)
        return self.basis.amplitudes(binary, self.mean + self._component_shift(parameters))

    def polarizations(
        self, frequencies: ArrayLike, parameters: Mapping[str, float], coefficients: ArrayLike | None = None
    ) -> phenomd.Polarizations:
        """h̃+ and h̃× through merger and ringdown, at the mean unless `coefficients` are given.

        `frequencies` increase, in Hz. `parameters` has bilby's names and units: mass_1, mass_2, chi_1,
        chi_2, luminosity_distance, theta_jn and phase, and optionally reference_frequency (20 Hz).
        """
        frequencies = np.asarray(frequencies, float)
        if frequencies.ndim != 1 or not (np.diff(frequencies) > 0).all():
            raise InputError("frequencies should be a one-dimensional array that increases")
        if missing := [key for key in _PARAMETERS if key not in parameters]:
            raise InputError(f"parameters lacks {', '.join(missing)}")
        given = {key: float(parameters[key]) for key in _PARAMETERS}
        for key, value in given.items():
            low, high = (
                (-1, 1) if "chi" in key else (-np.inf if key in ("theta_jn", "phase") else 1e-300, np.inf)
            )
            if not (np.isfinite(value) and low <= value <= high):
                raise InputError(
                    f"{key} is {value}. Masses and distance are positive, and spins lie within ±1"
                )
        binary, total_mass = phenomd.binary_of(given), given["mass_1"] + given["mass_2"]
        if coefficients is None:
            amplitudes = self.amplitudes(binary, parameters)
        elif np.shape(coefficients) == self.mean.shape:
            amplitudes = self.basis.amplitudes(binary, np.asarray(coefficients, float))
        else:
            raise InputError(f"coefficients has shape {np.shape(coefficients)}, not {self.mean.shape}")

        reference_frequency = parameters.get("reference_frequency", phenomd.REFERENCE_FREQUENCY)
        strain = phenomd.face_on_strain(
            frequencies, binary, total_mass, given["luminosity_distance"], reference_frequency
        )
        self.warn_if_extrapolating(binary, total_mass, frequencies[strain != 0])
        strain *= phenomd.correction(frequencies, total_mass, amplitudes)
        return phenomd.inclined(strain, given["theta_jn"], given["phase"])

    def warn_if_extrapolating(self, binary: Binary, total_mass: float, frequencies: np.ndarray) -> None:
        """Mass ratio, spin and band are each mentioned once at most."""
        if not len(frequencies):
            return
        low, high = frequencies[[0, -1]] * total_mass * SOLAR_MASS_SECONDS
        found = self.provenance.excursions(binary, (low, high))
        if new := [text for kind, text in found.items() if kind not in self._warned]:
            self._warned.update(found)
            message = f"This calibration is used outside its training: {'; '.join(new)}."
            warnings.warn(message, ExtrapolationWarning, stacklevel=3)
