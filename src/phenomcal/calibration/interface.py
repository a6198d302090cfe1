"""`Calibration`, the public face of a correction whose sizes are unit normals."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from phenomcal.calibration import storage
from phenomcal.calibration.correction import Correction
from phenomcal.calibration.extra_terms import extra_correction
from phenomcal.calibration.provenance import Origin
from phenomcal.errors import InputError, NoMeaningError
from phenomcal.files.atomic import PathLike, write_json
from phenomcal.settings.shipped import DEFAULT_FILE
from phenomcal.waveform.base import REFERENCE_FREQUENCY, Base
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.models import ALL_MODES, MODELS
from phenomcal.waveform.parts import Parts, Polarizations

if TYPE_CHECKING:
    from bilby.core.prior import Prior

NORMAL_PREFIX = "phase_error_"
KINDS = {
    1: "phenomcal.calibration.gaussian.Gaussian",
    2: "phenomcal.calibration.whole_signal.WholeSignal",
    3: "phenomcal.calibration.all_modes.AllModes",
    4: "phenomcal.calibration.corrected.CorrectedModes",
}
"""The class that reads each format of file."""


class ExtrapolationWarning(UserWarning):
    """A calibration is being used outside the binaries or the band that it was trained on.

    The waveform is still returned. Each likelihood or generator mentions each kind of excursion once.

    Examples:
        ```python
        import warnings

        warnings.simplefilter("ignore", phenomcal.ExtrapolationWarning)
        ```
    """


def normal_names(count: int) -> tuple[str, ...]:
    """The unit normals' names in priors and posteriors."""
    return tuple(f"{NORMAL_PREFIX}{index}" for index in range(count))


def columns(parameters: Mapping[str, ArrayLike], names: Sequence[str]) -> dict[str, np.ndarray]:
    """The named parameters as arrays. Raises an error that lists any that are missing."""
    if missing := [name for name in names if name not in parameters]:
        raise InputError(f"the parameters lack {', '.join(missing)}")
    return {name: np.asarray(parameters[name], float) for name in names}


def read_only(values: ArrayLike) -> np.ndarray:
    """A copy that cannot be changed, so that whatever a calibration caches from it stays true."""
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def binary_of(parameters: Mapping[str, Any]) -> Binary:
    """The binary that bilby's `mass_1`, `mass_2`, `chi_1` and `chi_2` describe."""
    return Binary(parameters["mass_1"] / parameters["mass_2"], parameters["chi_1"], parameters["chi_2"])


def _checked_parameters(parameters: Mapping[str, float]) -> dict[str, float]:
    """One binary's parameters, checked here because LAL's refusal names none of them."""
    given = columns(
        parameters, ("mass_1", "mass_2", "chi_1", "chi_2", "luminosity_distance", "theta_jn", "phase")
    )
    for name, value in given.items():
        if value.ndim or not np.isfinite(value):
            raise InputError(f"{name} is {value}, but should be one finite number")
        if name.startswith("chi") and abs(value) > 1:
            raise InputError(f"{name} is {value}, but should lie between -1 and 1")
        if name.startswith(("mass", "luminosity")) and value <= 0:
            raise InputError(f"{name} is {value}, but should be positive")
    return {name: float(value) for name, value in given.items()}


def unit_normals(labels: Mapping[str, str]) -> dict[str, "Prior"]:
    from bilby.core.prior import Normal  # slow to import, and needed here alone

    return {name: Normal(0, 1, name, label) for name, label in labels.items()}


def _from_document(document: Mapping[str, Any]) -> "Calibration":
    try:
        return resolve_name(KINDS[int(document["format_version"])]).from_document(document)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"it is not a complete calibration ({error})") from None


def decode(text: str) -> "Calibration":
    """The calibration whose file has this text."""
    return _from_document(storage.checked(text))


class Calibration(ABC):
    """A waveform model's correction and its uncertainty. `Calibration.load` gives one of any kind.

    Its `provenance` says what it was trained on, and how.

    Examples:
        ```python
        calibration = phenomcal.Calibration.load("IMRPhenomXAS")
        binary = {"mass_1": 36, "mass_2": 29, "chi_1": 0.3, "chi_2": 0, "luminosity_distance": 400}
        binary |= {"theta_jn": 0.5, "phase": 0, "phase_error_0": 1}
        strain = calibration.polarizations([20, 50, 100], binary)["plus"]
        ```
    """

    provenance: Origin
    kind: ClassVar[str]
    foreign: ClassVar[tuple[str, ...]]
    """Attributes that only another kind of calibration has. Asking for one gives an error that says so."""

    @classmethod
    def load(cls, path: PathLike | None = None) -> "Calibration":
        """Read a calibration. Nothing in its file is run.

        Args:
            path: "IMRPhenomXPHM", "IMRPhenomXAS" or "IMRPhenomD" (the default) for a shipped one; a JSON
                file of the workflow's; or the bilby prior file of Mezzasoma et al., which has no checksum
                and is assumed to be trained as in their paper. "SEOBNRv4" is our retraining of the paper's
                Gaussian on that stand-in for numerical relativity, and is not for publication.
                "IMRPhenomXPHM_error_bar" is that model's calibration without its learned mean.
        """
        return storage.read(DEFAULT_FILE if path is None else path, _from_document)

    def _no_meaning(self, member: str) -> NoMeaningError:
        return NoMeaningError(
            f"{member} has no meaning for a {self.kind}: it belongs to the other kind. "
            "Both have priors(), polarizations(frequencies, parameters) and curves(binary, mf)"
        )

    if not TYPE_CHECKING:  # where it would let any name pass

        def __getattr__(self, name: str) -> Any:
            if name in self.foreign:
                raise self._no_meaning(name)
            return object.__getattribute__(self, name)

    def with_provenance(self, **changes: Any) -> Self:
        """A copy with these fields of its provenance changed, such as the `scales` of its error bar."""
        return replace(self, provenance=self.provenance.model_copy(update=changes))  # type: ignore[type-var]

    def save(self, path: PathLike) -> None:
        """Write the calibration to `path` as JSON, with a checksum."""
        write_json(path, storage.with_checksum(self.document()))

    @property
    @abstractmethod
    def base(self) -> Base:
        """The stock (2,2) mode that the calibration corrects."""

    @property
    @abstractmethod
    def correction(self) -> Correction:
        """The mean and the error bar, as curves that NumPy and JAX can both evaluate."""

    @property
    @abstractmethod
    def numbers(self) -> tuple[np.ndarray, ...]:
        """The stored values that tell this calibration from every other, for naming checkpoints."""

    @abstractmethod
    def document(self) -> dict[str, Any]:
        """What the calibration's file holds, less the checksum."""

    @classmethod
    @abstractmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self: ...

    @abstractmethod
    def describe(self) -> dict[str, object]:
        """The calibration's kind and size, as rows for `phenomcal show`."""

    @abstractmethod
    def correction_for(self, parameters: Mapping[str, Any]) -> Correction:
        """`correction`, moved by any principal components in `parameters`. Only a `Gaussian` takes those."""

    @property
    def approximant(self) -> str:
        """The model that is used if the waveform arguments name none."""
        return self.base.name

    @property
    def all_modes(self) -> bool:
        """Whether that model has higher modes or precession."""
        return bool(MODELS[self.approximant].modes) or MODELS[self.approximant].precessing

    @property
    def normals_by_group(self) -> dict[str, tuple[str, ...]]:
        """The names of the normals, grouped by the source of the error that they stand for."""
        return {"dominant_mode": self.normals}

    @property
    def normals(self) -> tuple[str, ...]:
        """The names of the error parameters zₖ, each a unit normal."""
        return tuple(self.correction.widths)

    def exponent(self, binary: Binary, parameters: Mapping[str, float]) -> Callable[[np.ndarray], np.ndarray]:
        """The (2,2) mode's c₀ + Σ zₖ cₖ as a function of increasing Mf. Absent normals are zero."""
        curve = self.correction_for(parameters).at(binary, parameters)
        return lambda mf: curve(mf, 2)

    def curves(self, binary: Binary, mf: np.ndarray) -> np.ndarray:
        """The (2,2) mode's c₀ and then each cₖ, as rows of ln amplitude + i phase, in radians.

        Args:
            binary: A `phenomcal.waveform.binary.Binary(q, chi1, chi2)`, with q = m1/m2.
            mf: Increasing frequencies times the total mass, with G = c = 1.
        """
        return self.correction.curves(binary, mf)[:, 0]

    def draw_normals(self, binary: Binary, count: int, seed: int) -> np.ndarray:
        """(count, normals) random normals. With one seed, a row is the same error for every binary."""
        return np.random.default_rng(seed).standard_normal((count, len(self.normals)))

    def derived(self, samples: Mapping[str, ArrayLike], seed: int) -> dict[str, np.ndarray]:
        """Any further columns that a posterior should carry."""
        return {}

    def priors(self) -> dict[str, "Prior"]:
        """A unit normal for each error parameter, to add to a bilby PriorDict."""
        return unit_normals({name: f"$z_{index}$" for index, name in enumerate(self.normals)})

    def polarizations(self, frequencies: ArrayLike, parameters: Mapping[str, float]) -> Polarizations:
        """The corrected (2,2) mode's "plus" and "cross" strain, in 1/Hz.

        Args:
            frequencies: Increasing, in Hz.
            parameters: `mass_1` and `mass_2` in solar masses, `chi_1`, `chi_2`, `luminosity_distance` in
                Mpc, and `theta_jn` and `phase` in radians. It may have `reference_frequency` (20 Hz),
                `ppe_order`, `ppe_beta` and error parameters; those that are absent are zero.
        """
        return self._polarizations(frequencies, parameters, self.correction_for(parameters))

    def _polarizations(
        self, frequencies: ArrayLike, parameters: Mapping[str, float], own: Correction
    ) -> Polarizations:
        frequencies = np.asarray(frequencies, float)
        if frequencies.ndim != 1 or not (np.diff(frequencies) > 0).all():
            raise InputError("frequencies should be a one-dimensional array that increases")
        given = _checked_parameters(parameters)
        binary, total_mass = binary_of(given), given["mass_1"] + given["mass_2"]
        reference_frequency = parameters.get("reference_frequency", REFERENCE_FREQUENCY)
        face_on = self.base.face_on_strain(
            frequencies, binary, total_mass, given["luminosity_distance"], reference_frequency
        )
        parts = Parts.inclined(binary, total_mass, frequencies, face_on, given["theta_jn"], given["phase"])
        self.warn_if_extrapolating(binary, total_mass, frequencies[parts.band()], stacklevel=4)
        return (own + extra_correction(parameters)).apply(parts, parameters)

    def excursions(
        self, binary: Binary, total_mass: float, band: Sequence[float], orders: Sequence[int]
    ) -> dict[str, str]:
        """A phrase for each way in which a waveform of these orders m and this band of Mf is untrained."""
        found = self.provenance.excursions(binary, band)
        if binary.is_tilted or set(orders) != {2}:
            found["modes"] = (
                "higher modes or tilted spins, whose far larger error it leaves out "
                f'(Calibration.load("{ALL_MODES.calibration}") has it)'
            )
        return found

    def warn_if_extrapolating(
        self,
        binary: Binary,
        total_mass: float,
        frequencies: np.ndarray,
        orders: Sequence[int] = (2,),
        stacklevel: int = 3,
        warned: set[str] | None = None,
    ) -> None:
        """Warn of each of the `excursions` whose key is not yet in the set `warned`, and add the key there.

        A generator passes a set of its own, because many generators share one calibration. A caller that
        passes none shares the calibration's set.
        """
        if not len(frequencies):
            return
        if warned is None:
            warned = vars(self).setdefault("_warned", set())
        seconds = total_mass * SOLAR_MASS_SECONDS
        found = self.excursions(
            binary, total_mass, (frequencies[0] * seconds, frequencies[-1] * seconds), orders
        )
        if new := [text for kind, text in found.items() if kind not in warned]:
            warned.update(found)
            message = f"This calibration is used outside its training: {'; '.join(new)}."
            warnings.warn(message, ExtrapolationWarning, stacklevel=stacklevel)
