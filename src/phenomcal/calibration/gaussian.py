"""The calibration: a Gaussian over IMRPhenomD's inspiral coefficients."""

import warnings
from collections.abc import Mapping, Sequence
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
from phenomcal.files.text import MAX_BYTES, check_file, read_text
from phenomcal.waveform import phenomd
from phenomcal.waveform.basis import PhaseBasis
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary

if TYPE_CHECKING:
    from bilby.core.prior import Prior

SHIPPED = Path(__file__).with_name("SEOBNRv4.json")
_PARAMETERS = ("mass_1", "mass_2", "chi_1", "chi_2", "luminosity_distance", "theta_jn", "phase")


class ExtrapolationWarning(UserWarning):
    """A calibration is being used outside the binaries or the band that it was trained on."""


def _columns(parameters: Mapping[str, ArrayLike], names: Sequence[str]) -> dict[str, np.ndarray]:
    if missing := [name for name in names if name not in parameters]:
        raise InputError(f"the parameters lack {', '.join(missing)}")
    return {name: np.asarray(parameters[name], float) for name in names}


def _physical(parameters: Mapping[str, float]) -> dict[str, float]:
    """One binary's parameters, checked here because LAL's refusal names none of them."""
    given = _columns(parameters, _PARAMETERS)
    for name, value in given.items():
        if value.ndim or not np.isfinite(value):
            raise InputError(f"{name} is {value}, but should be one finite number")
        if name.startswith("chi") and abs(value) > 1:
            raise InputError(f"{name} is {value}, but should lie between -1 and 1")
        if name.startswith(("mass", "luminosity")) and value <= 0:
            raise InputError(f"{name} is {value}, but should be positive")
    return {name: float(value) for name, value in given.items()}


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
        for name in ("mean", "cholesky"):  # read-only copies, so that what is cached from them stays true
            array = np.array(getattr(self, name), float)
            array.flags.writeable = False
            object.__setattr__(self, name, array)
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

    @classmethod
    def load(cls, path: PathLike = SHIPPED) -> Self:
        """Read a `calibration.json`, or the authors' bilby prior file. By default, the one shipped."""
        check_file(path, MAX_BYTES)
        try:
            text = read_text(path)
        except InputError:
            raise InputError(
                f"{path}: it cannot be read as text, so it is neither a calibration.json nor a bilby prior "
                "file. A pickle is never opened"
            ) from None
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
            rows = np.shape(samples[next(iter(samples))])
            return np.broadcast_to(self.mean, (*rows, len(self.mean))) + self._component_shift(samples)
        given = _columns(samples, (*_PARAMETERS[:4], *NORMALS))
        functions = self.basis.functions(phenomd.binary_of(given))
        normals = np.stack([given[name] for name in NORMALS], axis=-1)
        whitened = self.marginal.complete(functions, normals, np.random.default_rng(seed))
        return self.mean + whitened @ self.cholesky.T

    def _component_shift(self, parameters: Mapping[str, ArrayLike]) -> np.ndarray | float:
        given = _columns(parameters, [key for key in parameters if key.startswith(COMPONENT_PREFIX)])
        if not given:
            return 0.0
        indices = [name.removeprefix(COMPONENT_PREFIX) for name in given]
        if not all(index.isdecimal() and int(index) < len(self.mean) for index in indices):
            raise InputError(
                f"components run from {COMPONENT_PREFIX}0 to {COMPONENT_PREFIX}{len(self.mean) - 1}"
            )
        directions = self.components.directions[:, list(map(int, indices))]
        return np.stack(list(given.values()), axis=-1) @ directions.T

    def amplitudes(self, binary: Binary, parameters: Mapping[str, float]) -> np.ndarray:
        """δσ_j/η at whichever of `priors()` are in `parameters`; those that are absent count as zero."""
        normals = np.array([parameters.get(name, 0.0) for name in NORMALS])
        shift = self._component_shift(parameters)
        if not normals.any():
            return self.basis.amplitudes(binary, self.mean + shift)
        if np.any(shift):
            raise InputError(
                "sample either calibration.priors() or calibration.priors(components=k), not both"
            )
        return self.marginal.amplitudes(self.basis.functions(binary), normals)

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
        given = _physical(parameters)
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
