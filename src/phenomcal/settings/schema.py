"""The whole configuration. Its defaults are the paper's, on a reference that needs no download."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from phenomcal.settings.answer_check import AnswerCheck
from phenomcal.settings.engines import Inference
from phenomcal.settings.events import Event, Reweighting, event_or_run
from phenomcal.settings.gr_test import GrTest
from phenomcal.settings.injections import Injection, NoiseCurve, NoiseCurves
from phenomcal.settings.references import Reference, Surrogate
from phenomcal.settings.section import Name
from phenomcal.settings.shipped import SHIPPED
from phenomcal.settings.studies import Studies
from phenomcal.settings.training import Recipe
from phenomcal.settings.whole_signal import WholeSignalRecipe

MODELS = ("original", "aware")
"""The two models that a recovery compares. A further recovery is named after its calibration."""

SHIPPED_CALIBRATIONS: dict[str, dict[str, Any]] = {
    "fixed_time": {"training": {"time": "fixed"}},
    "extended": {
        "training": {"basis": "extended", "method": "gauss-newton"},
        "training_set": {"grid": 7, "rounds": 0},
    },
    "multi_mass": {"training": {"total_masses": [10, 20, 35, 50], "method": "gauss-newton"}},
    **{name: {"calibration_file": name} for name in SHIPPED},
}

_OrEmpty = BeforeValidator(lambda given: {} if given is None else given)


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in overrides.items():
        nested = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if nested else value
    return result


class Settings(Recipe):
    reference: Reference = "SEOBNRv4"
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 1
    surrogate: Surrogate = Surrogate()
    calibrations: Annotated[dict[Name, Annotated[dict[str, Any], _OrEmpty]], _OrEmpty] = SHIPPED_CALIBRATIONS
    """Each calibration overrides some keys of `Recipe`. `main` and the shipped ones need no entry."""
    noise_curves: Annotated[NoiseCurves, _OrEmpty] = {}
    injections: Annotated[dict[Name, Injection], Field(min_length=1)] = {"paper": Injection()}
    inference: Inference = Inference()
    studies: Studies = Studies()
    whole_signal: WholeSignalRecipe = WholeSignalRecipe()
    gr_test: GrTest = GrTest()
    answer_check: AnswerCheck = AnswerCheck()
    events: Annotated[
        dict[Name, Annotated[Event | Reweighting, BeforeValidator(event_or_run)]], _OrEmpty
    ] = {}

    @field_validator("calibrations")
    @classmethod
    def _not_a_model(cls, calibrations: dict[str, Any]) -> dict[str, Any]:
        if taken := {*MODELS, "two_step"} & set(calibrations):
            raise ValueError(f"'{taken.pop()}' names a recovery model; call this calibration something else")
        return SHIPPED_CALIBRATIONS | calibrations

    @property
    def calibration_names(self) -> list[str]:
        return list({"main": None} | self.calibrations)

    def recipe(self, name: str) -> Recipe:
        common = self.model_dump(include=set(Recipe.model_fields))
        return Recipe.model_validate(merged(common, self.calibrations.get(name, {}))).with_method_chosen()

    def injection(self, name: str) -> Injection:
        """The named injection, with the source "reference" replaced by that model's name."""
        given = self.injections[name]
        return given.model_copy(update={"source": self.reference}) if given.source == "reference" else given

    def curves(self, injection: Injection) -> dict[str, NoiseCurve]:
        by_name = {name.lower(): curve for name, curve in self.noise_curves.items()}
        return {name: by_name.get(name.lower(), NoiseCurve()) for name in injection.detectors}
