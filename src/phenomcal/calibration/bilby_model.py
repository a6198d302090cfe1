"""A calibrated model as a bilby waveform generator."""

import inspect
import warnings
from typing import Any

from bilby.gw import source

from phenomcal.bilby_private import OpenGenerator
from phenomcal.calibration import source_model
from phenomcal.calibration.components import COMPONENT_PREFIX
from phenomcal.calibration.extra_terms import EXTRA_TERMS, chosen_terms
from phenomcal.calibration.interface import NORMAL_PREFIX, Calibration
from phenomcal.calibration.model import Model
from phenomcal.calibration.record import Named, recorded, resolve
from phenomcal.errors import InputError
from phenomcal.migrations import OldGeneratorState, calibration_of_old_result
from phenomcal.settings.shipped import DEFAULT_FILE, ERROR_BAR, SHIPPED, STAND_IN_FILE
from phenomcal.waveform.parts import Parts, Polarizations

_BINARIES_BEFORE_WARNING = 2
"""How many binaries a likelihood may ask for without the normals: the injected and the fiducial one."""


def aware_binary_black_hole(*args: Any, **kwargs: Any) -> Polarizations | None:
    """The source model of stored Results and pickles, which name this module. It is not the public one.

    When they were made, naming no calibration meant the paper's Gaussian, and many do not record it. The
    public source model has another module, so the name alone tells which default a Result was made with.
    """
    kwargs.setdefault("calibration", STAND_IN_FILE)
    return source_model.aware_binary_black_hole(*args, **kwargs)


# bilby reads a source model's parameters from its signature.
vars(aware_binary_black_hole)["__signature__"] = inspect.signature(source_model.aware_binary_black_hole)
source_model.connect_to_generators(aware_binary_black_hole, STAND_IN_FILE)

_ALLOWED_SOURCE_MODELS = (
    source_model.aware_binary_black_hole,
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


class WaveformGenerator(OpenGenerator, OldGeneratorState):
    """Takes the place of bilby's waveform generator, and gives the aware model.

    It follows whichever of `calibration.priors()` are sampled. With none of them, as in an injection, it
    gives the calibration's mean; a likelihood then warns. Its `waveform_arguments` hold the calibration, so
    a Result does too. With `ppe_order` among them it follows `ppe_beta`.

    Args:
        *args: bilby's: the duration in seconds, the sampling frequency in Hz, and so on.
        calibration: A `Calibration`, its file, a shipped one's name, or "stock" for the original model. By
            default it is that of the `waveform_arguments`, or else "IMRPhenomD".
        **kwargs: bilby's. The approximant must be of the calibration's family.

    Examples:
        ```python
        aware_generator = phenomcal.WaveformGenerator(4, 1024, calibration="IMRPhenomXPHM")
        strain = aware_generator.frequency_domain_strain(truth | {"phase_error_20": 1.0})
        ```
    """

    _warned, _incomplete = False, frozenset[tuple]()
    _unnamed = False
    """Whether the generator has the default calibration because none was named."""

    def __init__(self, *args: Any, calibration: Named | None = None, **kwargs: Any) -> None:
        # A Result hands `meta_data` back as keywords when it rebuilds its generator.
        provenance, _ = kwargs.pop("provenance", None), kwargs.pop("trained_on", None)
        for misplaced in kwargs.keys() & EXTRA_TERMS:
            raise InputError(f"{misplaced} belongs among the waveform_arguments")
        given = inspect.signature(super().__init__).bind(*args, **kwargs).arguments
        models = [given.pop(f"{domain}_domain_source_model", None) for domain in ("frequency", "time")]
        model = models[0] or models[1]
        if model not in (None, aware_binary_black_hole, *_ALLOWED_SOURCE_MODELS):
            allowed = ", ".join(known.__name__ for known in _ALLOWED_SOURCE_MODELS)
            raise InputError(f"the source model is {getattr(model, '__name__', model)}. Allowed: {allowed}")
        arguments = dict(given.pop("waveform_arguments", None) or {})  # a copy: the user's stay stock
        for key, meant in _LEFT_BY_LIKELIHOODS.items():
            if model not in meant:
                arguments.pop(key, None)
        named = arguments.get("calibration") if calibration is None else calibration
        if provenance:
            candidates: tuple[Named, ...] = (
                (STAND_IN_FILE, ERROR_BAR, *SHIPPED) if named is None else (named,)
            )
            named = calibration_of_old_result(provenance, map(resolve, candidates))
        elif named is None:
            self._unnamed = model is not aware_binary_black_hole
            named = DEFAULT_FILE if self._unnamed else STAND_IN_FILE
        self._record = arguments["calibration"] = recorded(resolve(named))
        arguments |= chosen_terms(arguments)
        given["frequency_domain_source_model"] = source_model.aware_binary_black_hole
        super().__init__(**given, waveform_arguments=arguments)

    @property
    def calibration(self) -> Calibration | None:
        return resolve(self.waveform_arguments.setdefault("calibration", self._record))

    @calibration.setter
    def calibration(self, named: Named) -> None:
        self._record = self.waveform_arguments["calibration"] = recorded(resolve(named))
        self._unnamed = False
        self._start_afresh()

    def taken_by_likelihood(self) -> None:
        super().taken_by_likelihood()
        self._start_afresh()

    def _start_afresh(self) -> None:
        """Make the next waveform anew, and warn of its excursions even if an earlier one had them."""
        setattr(self, source_model.WARNED, set())
        self.forget_last_waveform()

    @property
    def model(self) -> Model:
        """What the generator makes. Raises an error if the calibration does not serve the approximant."""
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
        """Warn, once, if a sampler asks for one binary after another without all the correction's sizes."""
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
            self._warned = len(self._incomplete) > _BINARIES_BEFORE_WARNING
        for message in messages if self._warned else ():
            warnings.warn(message, stacklevel=3)

    def stock_parts(self, parameters: dict[str, Any]) -> Parts | None:
        """The stock waveform, or None if LAL refuses these parameters."""
        given = self.source_arguments(parameters)
        return source_model.uncalibrated(Model.of(self.calibration, given), self.frequency_array, given)

    def source_arguments(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What the source model is called with. A size that is absent from `parameters` is zero."""
        if self._unnamed and source_model.has_gaussians_normals(parameters):
            raise InputError(
                f"no calibration is named, and the default has {len(self.model.correction.widths)} error "
                f"parameters. {source_model.NAME_THE_GAUSSIAN}. Otherwise give all of calibration.priors()"
            )
        zeros = dict.fromkeys(self.model.correction.widths, 0.0)
        return zeros | super().source_arguments(dict.fromkeys(source_model.IN_SIGNATURE, 0.0) | parameters)
