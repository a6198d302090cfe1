"""A calibrated model as a bilby source model and waveform generator."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from bilby.gw import source

from phenomcal.bilby_private import OpenGenerator, before_each_waveform
from phenomcal.calibration.components import COMPONENT_PREFIX
from phenomcal.calibration.extra_terms import EXTRA_TERMS, chosen_terms, extra_correction
from phenomcal.calibration.interface import NORMAL_PREFIX, Calibration, normal_names
from phenomcal.calibration.model import Model
from phenomcal.calibration.record import Named, recorded, resolve, with_provenance
from phenomcal.calibration.storage import PAPER_GAUSSIAN
from phenomcal.errors import InputError
from phenomcal.waveform.parts import Parts, Polarizations
from phenomcal.waveform.splitting import stock_parts

_IN_SIGNATURE = normal_names(3)
_MEANT_AS_MEAN = 2
"""How many binaries a likelihood may ask for without the normals: the injected and the fiducial one."""


def _is_size(name: str) -> bool:
    """Whether this parameter multiplies a curve, and so means nothing to bilby."""
    prefixes = NORMAL_PREFIX, COMPONENT_PREFIX
    return name.startswith(prefixes) or any(name == term.size for term in EXTRA_TERMS.values())


def _uncalibrated(model: Model, frequency_array: np.ndarray, given: Mapping[str, Any]) -> Parts | None:
    """The stock waveform times any extra terms. None if LAL refuses these parameters."""
    ours = ("calibration", *EXTRA_TERMS)
    stock = {key: value for key, value in given.items() if key not in ours and not _is_size(key)}
    if model.calibration:
        stock.setdefault("waveform_approximant", model.calibration.approximant)
    if (parts := stock_parts(model.base, frequency_array, stock)) is None:
        return None
    if model.calibration:
        filled = parts.frequencies[parts.band()]
        model.calibration.warn_if_extrapolating(parts.binary, parts.total_mass, filled, parts.orders)
    if model.terms:
        parts.multiply(extra_correction(model.terms).at(parts.binary, given))
    return parts


def aware_binary_black_hole(
    frequency_array: np.ndarray,
    mass_1: float,
    mass_2: float,
    luminosity_distance: float,
    a_1: float,
    tilt_1: float,
    phi_12: float,
    a_2: float,
    tilt_2: float,
    phi_jl: float,
    theta_jn: float,
    phase: float,
    phase_error_0: float,
    phase_error_1: float,
    phase_error_2: float,
    **kwargs: Any,
) -> Polarizations | None:
    """bilby's source model `lal_binary_black_hole`, times a calibration's correction.

    It serves the standard, relative-binning and multibanded likelihoods. bilby's own generator passes it
    only three error parameters, which suits the paper's Gaussian; other calibrations need ours.

    Args:
        frequency_array: In Hz.
        mass_1: In solar masses, in the detector frame.
        mass_2: Likewise.
        luminosity_distance: In Mpc.
        a_1: The first body's dimensionless spin.
        tilt_1: Its angle from the orbit's normal. Every angle is in radians.
        phi_12: The angle between the two spins in the orbital plane.
        a_2: The second body's spin.
        tilt_2: Its tilt.
        phi_jl: The azimuth of the orbital angular momentum about the total one.
        theta_jn: The angle between the total angular momentum and the line of sight.
        phase: The orbit's, at the reference frequency.
        phase_error_0: The first error parameter, in standard deviations.
        phase_error_1: The second.
        phase_error_2: The third.
        **kwargs: Further error parameters, `ppe_beta`, and the waveform arguments. Among those,
            `calibration` is as for `WaveformGenerator`, and `ppe_order` adds a test of general relativity.

    Examples:
        ```python
        model = phenomcal.aware_binary_black_hole
        papers_generator = bilby.gw.WaveformGenerator(4, 1024, frequency_domain_source_model=model)
        ```
    """
    given = {"mass_1": mass_1, "mass_2": mass_2, "luminosity_distance": luminosity_distance}
    given |= {"a_1": a_1, "tilt_1": tilt_1, "phi_12": phi_12, "a_2": a_2, "tilt_2": tilt_2, "phi_jl": phi_jl}
    given |= dict(zip(_IN_SIGNATURE, (phase_error_0, phase_error_1, phase_error_2), strict=True))
    given |= {"theta_jn": theta_jn, "phase": phase} | kwargs
    model = Model.of(resolve(kwargs.get("calibration", PAPER_GAUSSIAN)), given)
    if missing := [name for name in model.correction.widths if name not in given]:
        raise InputError(
            f"{missing[0]} did not reach the source model: bilby's own generator passes on three normals, "
            "and nothing more. Use phenomcal.WaveformGenerator; "
            "in bilby_pipe, add `waveform-generator = phenomcal.WaveformGenerator`"
        )
    if (parts := _uncalibrated(model, frequency_array, given)) is None:
        return None
    if model.calibration:
        parts.multiply(model.calibration.correction_for(given).at(parts.binary, given))
    return parts.total()


def _pin(arguments: dict[str, Any]) -> None:
    """A Result saves these arguments. It cannot save a Path or an object, and a file may not last."""
    if "calibration" in arguments and not isinstance(arguments["calibration"], Mapping):
        arguments["calibration"] = recorded(resolve(arguments["calibration"]))


before_each_waveform(aware_binary_black_hole, _pin)

_REPLACEABLE = (
    aware_binary_black_hole,
    source.lal_binary_black_hole,
    source.lal_binary_black_hole_relative_binning,
    source.binary_black_hole_frequency_sequence,
)
_LEFT_BY_LIKELIHOODS = {
    "fiducial": [source.lal_binary_black_hole_relative_binning],
    "frequency_bin_edges": [source.lal_binary_black_hole_relative_binning],
    "frequencies": [source.binary_black_hole_frequency_sequence, None],
}
"""Waveform arguments that bilby's likelihoods write, and the source models with which each is meant."""


class WaveformGenerator(OpenGenerator):
    """Takes the place of bilby's waveform generator, and gives the aware model.

    It follows whichever of `calibration.priors()` are sampled. With none of them, as in an injection, it
    gives the calibration's mean; a likelihood then warns. Its `waveform_arguments` hold the calibration, so
    a Result does too. With `ppe_order` among them it follows `ppe_beta`.

    Args:
        *args: bilby's: the duration in seconds, the sampling frequency in Hz, and so on.
        calibration: A `Calibration`, its file, a shipped one's name, or "stock" for the original model. By
            default it is that of the `waveform_arguments`, or else the paper's Gaussian.
        **kwargs: bilby's. The approximant must be of the calibration's family.

    Examples:
        ```python
        aware_generator = phenomcal.WaveformGenerator(4, 1024, calibration="IMRPhenomXPHM")
        strain = aware_generator.frequency_domain_strain(truth | {"phase_error_20": 1.0})
        ```
    """

    _warned, _incomplete = False, frozenset[tuple]()

    def __init__(self, *args: Any, calibration: Named | None = None, **kwargs: Any) -> None:
        provenance, _ = kwargs.pop("provenance", None), kwargs.pop("trained_on", None)  # `meta_data`'s
        for misplaced in kwargs.keys() & EXTRA_TERMS:
            raise InputError(f"{misplaced} belongs among the waveform_arguments")
        given = inspect.signature(super().__init__).bind(*args, **kwargs).arguments
        models = [given.pop(f"{domain}_domain_source_model", None) for domain in ("frequency", "time")]
        model = models[0] or models[1]
        if model not in (None, *_REPLACEABLE):
            allowed = ", ".join(known.__name__ for known in _REPLACEABLE)
            raise InputError(f"the source model is {getattr(model, '__name__', model)}. Allowed: {allowed}")
        arguments = dict(given.pop("waveform_arguments", None) or {})  # a copy: the user's stay stock
        for key, meant in _LEFT_BY_LIKELIHOODS.items():
            if model not in meant:
                arguments.pop(key, None)
        named = arguments.get("calibration") if calibration is None else calibration
        if provenance or named is None:
            named = with_provenance(provenance, named) if provenance else PAPER_GAUSSIAN
        self._record = arguments["calibration"] = recorded(resolve(named))
        arguments |= chosen_terms(arguments)
        super().__init__(
            **given, frequency_domain_source_model=aware_binary_black_hole, waveform_arguments=arguments
        )

    @property
    def calibration(self) -> Calibration | None:
        return resolve(self.waveform_arguments.setdefault("calibration", self._record))

    @calibration.setter
    def calibration(self, named: Named) -> None:
        self._record = self.waveform_arguments["calibration"] = recorded(resolve(named))
        self.forget_last_waveform()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.1's checkpoints hold the calibration as an attribute."""
        if "calibration" in state:
            state["_record"] = recorded(state.pop("calibration"))
        self.__dict__.update(state)

    @property
    def model(self) -> Model:
        """Raises an error if the calibration does not serve the approximant."""
        return Model.of(self.calibration, self.waveform_arguments)

    @property
    def meta_data(self) -> dict[str, str]:
        """Saved in the Result, under likelihood and waveform_generator_meta_data."""
        if self.calibration is None:
            return {}
        provenance = self.calibration.provenance
        return {"trained_on": provenance.label, "provenance": provenance.model_dump_json()}

    def frequency_domain_strain(self, parameters: dict[str, Any] | None = None) -> Polarizations | None:
        if self.in_likelihood and not self._warned:
            self._warn_of_missing_sizes((self.parameters if parameters is None else parameters) or {})
        return super().frequency_domain_strain(parameters)

    def _warn_of_missing_sizes(self, parameters: dict[str, Any]) -> None:
        """A sampler asks for one binary after another, and so passes `_MEANT_AS_MEAN` at once."""
        if not (missing := [name for name in self.model.correction.widths if name not in parameters]):
            return
        messages = [
            f"{term.size} is missing, so this likelihood assumes {term.null}. Give it a prior."
            for term in EXTRA_TERMS.values()
            if term.size in missing
        ]
        normals = [name for name in missing if name.startswith(NORMAL_PREFIX)]
        if normals and not any(name.startswith(COMPONENT_PREFIX) for name in parameters):
            messages.append(
                f"The normals {', '.join(normals)} are missing, so this likelihood uses the calibration's "
                "mean without their uncertainty. Add calibration.priors() to the priors, or use "
                "phenomcal.marginalize or phenomcal.reweight."
            )
        if messages:
            given = self.source_arguments(parameters)
            self._incomplete |= {tuple(float(given[key]) for key in ("mass_1", "mass_2", "a_1", "a_2"))}
            self._warned = len(self._incomplete) > _MEANT_AS_MEAN
        for message in messages if self._warned else ():
            warnings.warn(message, stacklevel=3)

    def stock_parts(self, parameters: dict[str, Any]) -> Parts | None:
        """The waveform before the calibration, with any test of GR."""
        given = self.source_arguments(parameters)
        return _uncalibrated(Model.of(self.calibration, given), self.frequency_array, given)

    def source_arguments(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """bilby demands each parameter that the source model names, and drops the rest."""
        zeros = dict.fromkeys(self.model.correction.widths, 0.0)
        sampled = {key: value for key, value in parameters.items() if _is_size(key)}
        return zeros | sampled | super().source_arguments(dict.fromkeys(_IN_SIGNATURE, 0.0) | parameters)
