"""Other precessing models' mismatches with the signals that test the learned mean."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from phenomcal.errors import InputError
from phenomcal.reference.generation import generate
from phenomcal.reference.generators import ModesGenerator
from phenomcal.reference.mean.exact_views import rival_mismatch
from phenomcal.settings.references import REFERENCES
from phenomcal.training.mean.stage import least_mismatch
from phenomcal.waveform.view import View


def _mismatch(model: str, modes: ModesGenerator | None, view: View) -> float:
    """NaN if the model refuses the binary."""
    with suppress(InputError, RuntimeError):
        if modes:
            return rival_mismatch(model, modes, view)
        return least_mismatch(view, None, {"waveform_approximant": model})
    return np.nan


def rival_table(views: Sequence[View], model: str, data_file: str | None) -> pd.DataFrame:
    """Return a row for each view, with its mismatch in a column that has the model's name."""
    if model in REFERENCES:
        return pd.DataFrame({model: generate(model, views, partial(_mismatch, model), data_file, "modes")})
    return pd.DataFrame({model: [_mismatch(model, None, view) for view in views]})
