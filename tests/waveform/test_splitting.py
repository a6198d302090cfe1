"""The stock waveform's parts, under any of LAL's settings, against bilby's whole waveform."""

import bilby
import numpy as np
import pytest
from bilby.gw import source
from hypothesis import given
from hypothesis import strategies as st

from phenomcal import WaveformGenerator
from phenomcal.waveform.models import PHENOMXAS, SPIN_TAYLOR
from phenomcal.waveform.splitting import stock_parts

VERSIONS = (101, 102, 103, 104, 220, 221, 222, 223, 224, 310, 311, 320, 321, 330)
MODES = ([2, 2], [2, 1], [3, 3], [3, 2], [4, 4])
POINT = {"mass_1": 70.0, "mass_2": 20.0, "a_1": 0.7, "a_2": 0.5, "tilt_1": 2.0, "tilt_2": 1.2, "phi_12": 4.0}
POINT |= {"phi_jl": 3.0, "theta_jn": 1.9, "phase": 0.7, "luminosity_distance": 500.0}
XPHM = {"waveform_approximant": "IMRPhenomXPHM", "reference_frequency": 20.0, "minimum_frequency": 20.0}


def random_case(seed):
    """A binary, a source model of bilby's, and waveform arguments."""
    rng = np.random.default_rng(seed)
    q, total_mass = np.exp(rng.uniform(np.log([1, 15]), np.log([12, 300])))
    point = POINT | {"mass_1": total_mass * q / (1 + q), "mass_2": total_mass / (1 + q)}
    point |= {name: rng.uniform(0, 0.99) for name in ("a_1", "a_2")}
    point |= {name: np.arccos(rng.uniform(-1, 1)) for name in ("tilt_1", "tilt_2", "theta_jn")}
    point |= {name: rng.uniform(0, 2 * np.pi) for name in ("phi_12", "phi_jl", "phase")}
    name, lowest = str(rng.choice(["XPHM"] * 5 + ["XP", "XHM"])), float(rng.choice([10, 15, 20, 30]))
    arguments = {"waveform_approximant": f"IMRPhenom{name}", "catch_waveform_errors": True}
    arguments["reference_frequency"] = float(rng.choice([10, 20, 50, 100]))
    arguments["PhenomXHMReleaseVersion"] = int(rng.choice([122019, 122022]))
    if name == "XHM":
        point |= {tilt: rng.choice([0, np.pi]) for tilt in ("tilt_1", "tilt_2")}
    else:
        arguments["PhenomXPrecVersion"] = int(rng.choice(VERSIONS))
        arguments["PhenomXPFinalSpinMod"] = int(rng.integers(4))
    if name != "XP" and rng.random() < 0.5:
        arguments["mode_array"] = [mode for mode in MODES if rng.random() < 0.6] or [[2, 2]]
    edges, band = np.geomspace(lowest, 500, 150), {"minimum_frequency": lowest}
    model, more = [
        (source.lal_binary_black_hole, band),
        (source.lal_binary_black_hole_relative_binning, band | {"frequency_bin_edges": edges}),
        (source.binary_black_hole_frequency_sequence, {"frequencies": edges}),
    ][rng.integers(3)]
    return point, model, arguments | more


def outcome(generator, point):
    try:
        return generator.frequency_domain_strain(dict(point))
    except RuntimeError as error:
        return str(error)


def both(point, model, arguments):
    """bilby's waveform, and ours with no calibration."""
    given = {"frequency_domain_source_model": model, "waveform_arguments": arguments}
    generators = (
        bilby.gw.WaveformGenerator(4, 1024, **given),
        WaveformGenerator(4, 1024, **given, calibration="stock"),
    )
    return [outcome(generator, point) for generator in generators]


def agrees(seed):
    """Whether bilby has a waveform at all. Ours is then the same, and otherwise fails in the same way."""
    theirs, ours = both(*random_case(seed))
    if not isinstance(theirs, dict):
        assert ours == theirs
        return False
    for name in theirs:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=0, atol=1e-10 * abs(theirs[name]).max())
    return True


@given(st.integers(0, 10**6))
def test_the_parts_sum_to_bilbys_waveform_under_any_settings(seed):
    agrees(seed)


@pytest.mark.long
def test_they_do_for_500_binaries_and_settings():
    assert sum(map(agrees, range(650))) >= 500


@pytest.mark.parametrize(
    "more",
    [{}, {"minimum_frequency": 10.0}, {"mode_array": [MODES[0], *MODES[2:]]}, {"mode_array": MODES[:2]}],
)
@pytest.mark.parametrize("flags", [{}, SPIN_TAYLOR])
def test_the_parts_foretell_the_waveform_at_another_orbital_phase(flags, more):
    arguments, turn = XPHM | flags | more, 0.9
    parts = stock_parts(PHENOMXAS, np.arange(2049) / 4, POINT | arguments)
    turned = np.tensordot(np.exp(1j * turn * np.array(parts.orders)), parts.strain, 1)
    theirs = both(POINT | {"phase": POINT["phase"] + turn}, source.lal_binary_black_hole, arguments)[0]
    expected = np.array([theirs["plus"], theirs["cross"]])
    assert np.linalg.norm(turned - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("flags", [{}, SPIN_TAYLOR])
def test_a_waveform_that_lal_refuses_is_caught_only_if_bilby_would_catch_it(flags):
    point, model = POINT | {"mass_2": 0.01}, source.lal_binary_black_hole
    assert both(point, model, XPHM | flags | {"catch_waveform_errors": True}) == [None, None]
    theirs, ours = both(point, model, XPHM | flags)
    assert "Input domain error" in ours == theirs
