"""Every model of a second opinion gives IMRPhenomXPHM's waveform, once its phase has been mapped."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.reference.lal_models import show_to_lal
from phenomcal.reference.opinions.sources import strain_or_none
from phenomcal.reference.seobnrv5 import MARKER
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS
from phenomcal.waveform.models import MODELS
from phenomcal.waveform.opinions import OPINIONS, phase_lead, seconds_to_merger, within_box
from phenomcal.waveform.residual import design_whitening

ROOT = Path(__file__).parents[2]
ROW = {"mass_1": 60.0, "mass_2": 32.0, "a_1": 0.3, "tilt_1": 1.0, "a_2": 0.2, "tilt_2": 2.0, "phi_12": 1.0}
ROW |= {"phi_jl": 4.0, "theta_jn": 1.2, "phase": 0.7, "luminosity_distance": 1.0}
GRID = np.arange(0, 512.1, 0.25)


def whitened(name, row):
    strain = strain_or_none(GRID, row, OPINIONS[name].arguments(20.0, (20, 512), 80))
    return np.array([strain["plus"], strain["cross"]])[:, GRID >= 20] * design_whitening(GRID[GRID >= 20])


def mismatch(first, second):
    """Least over 3 ms of time alone, so that phase and polarisation have to agree."""
    delays = np.exp(2j * np.pi * np.outer(GRID[GRID >= 20], np.linspace(-3e-3, 3e-3, 200)))
    return 1 - ((first.conj() * second).sum(axis=0) @ delays).real.max() / np.linalg.norm(
        first
    ) / np.linalg.norm(second)


@pytest.mark.parametrize(
    "name",
    [name for name, row in MODELS.items() if row.time_domain and name != "NRSur7dq4"]
    + ["IMRPhenomXO4a", "IMRPhenomXPNR", "IMRPhenomXPHM-SpinTaylor"],
)
def test_the_mapped_phase_lines_a_model_up_with_phenomxphm(name, request, monkeypatch):
    model = OPINIONS[name].model
    if model.data_file:
        monkeypatch.setenv("LAL_DATA_PATH", "")
        show_to_lal(Path(request.getfixturevalue("precessing_surrogate")))
    if model.from_pyseobnr:
        monkeypatch.chdir(ROOT)
        if not Path(MARKER).is_file():
            pytest.skip("pyseobnr's environment is not built")
    row = ROW if model.precessing else ROW | {"tilt_1": 0.0, "tilt_2": 0.0}
    ours, lead = whitened("IMRPhenomXPHM", row), phase_lead(model, row, 20.0)
    assert mismatch(ours, whitened(name, row | {"phase": row["phase"] + lead})) < 0.06
    if model.time_domain:
        assert mismatch(ours, whitened(name, row)) > 0.15


@given(st.floats(1, 10), st.floats(5, 12))
def test_an_early_inspiral_lasts_its_newtonian_time(q, chirp_mass):
    light = chirp_mass * (1 + q) ** 0.2 / q**0.6
    row = {"mass_1": q * light, "mass_2": light, "a_1": 0.0, "a_2": 0.0, "tilt_1": 0.0, "tilt_2": 0.0}
    newtonian = 5 / 256 * (chirp_mass * SOLAR_MASS_SECONDS) ** (-5 / 3) * (np.pi * 10) ** (-8 / 3)
    assert seconds_to_merger(row, 10.0) == pytest.approx(newtonian, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "inside"),
    [
        ({}, True),
        ({"mass_2": 29.0}, False),
        ({"a_2": 0.81}, False),
        ({"mass_1": 25.0, "mass_2": 25.0}, False),
    ],
)
def test_a_surrogates_box_bounds_the_mass_ratio_the_spins_and_the_length(changes, inside):
    assert within_box(MODELS["NRSur7dq2"], ROW | changes, 20.0) == inside
    assert within_box(MODELS["IMRPhenomTPHM"], ROW | changes, 20.0)


@pytest.mark.parametrize("spin", [-0.79, 0.79])
def test_lal_has_the_surrogate_wherever_its_box_allows_the_length(precessing_surrogate, spin, monkeypatch):
    monkeypatch.setenv("LAL_DATA_PATH", str(Path(precessing_surrogate).parent))
    row = ROW | {"a_1": abs(spin), "a_2": abs(spin), "tilt_1": np.arccos(spin), "tilt_2": np.arccos(spin)}
    rows = [row | {"mass_1": 0.66 * mass, "mass_2": 0.34 * mass} for mass in range(40, 90)]
    lightest = next(n for n, each in enumerate(rows) if within_box(MODELS["NRSur7dq2"], each, 20.0))
    arguments = OPINIONS["NRSur7dq2"].arguments(20.0, (20, 512), 40)
    assert strain_or_none(GRID, rows[lightest], arguments) is not None
    assert strain_or_none(GRID, rows[lightest - 6], arguments) is None
