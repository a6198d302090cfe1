"""The table of models: each row is true to LAL, a new model is one row, and no other file names a model."""

import ast
import re
from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby.gw import source
from scipy.special import logsumexp

import phenomcal
from phenomcal.errors import InputError
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.models import MODELS, PHENOMD, WITH_PARTS, Approximant, always
from phenomcal.waveform.splitting import stock_parts

pytestmark = pytest.mark.filterwarnings("ignore::phenomcal.ExtrapolationWarning")

_MODES = ((2, 2), (2, 1), (3, 3), (3, 2), (4, 4), (4, 3))
NEW_ROWS = [
    Approximant("IMRPhenomHM", PHENOMD, calibration="IMRPhenomD", modes=_MODES),
    Approximant(
        "IMRPhenomPv3HM", PHENOMD, "IMRPhenomD", precessing=True, modes=_MODES, split_by_phase=always
    ),
]
FREQUENCIES = np.arange(2049) / 4


def binary_for(row):
    point = {"mass_1": 45.0, "mass_2": 15.0, "a_1": 0.7, "a_2": 0.5, "phi_12": 4.0, "phi_jl": 3.0}
    tilts = {"tilt_1": 2.0, "tilt_2": 1.2} if row.precessing else {"tilt_1": 0.0, "tilt_2": np.pi}
    return point | tilts | {"theta_jn": 1.1, "phase": 0.7, "luminosity_distance": 500.0}


def arguments_for(row):
    return {"waveform_approximant": row.name, "reference_frequency": 20.0}


def bilbys(row, point):
    return np.array(list(source.lal_binary_black_hole(FREQUENCIES, **point, **arguments_for(row)).values()))


@pytest.mark.parametrize("row", [*WITH_PARTS.values(), *NEW_ROWS], ids=lambda row: row.name)
def test_a_rows_parts_sum_to_bilbys_waveform_and_turn_with_the_orbital_phase(row, monkeypatch):
    monkeypatch.setitem(MODELS, row.name, row)
    point = binary_for(row)
    parts = stock_parts(row.base, FREQUENCIES, point | arguments_for(row))
    assert sorted(parts.orders) == ([1, 2, 3, 4] if row.modes else [2])
    for turn, tolerance in ((0, 1e-10), (0.9, 1e-4)):
        turned = np.tensordot(np.exp(1j * turn * np.array(parts.orders)), parts.strain, 1)
        expected = bilbys(row, point | {"phase": point["phase"] + turn})
        assert np.linalg.norm(turned - expected) < tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("row", [*WITH_PARTS.values(), NEW_ROWS[0]], ids=lambda row: row.name)
def test_a_rows_waveform_at_nodes_is_bilbys_and_ends_at_the_mass_ratio_where_lals_does(row, monkeypatch):
    monkeypatch.setitem(MODELS, row.name, row)
    nodes, arguments = np.geomspace(20, 300, 20), arguments_for(row) | row.exact
    edge = min(row.largest_q, 2000)
    for q in (3, 0.999 * edge, 1.001 * edge):
        point = binary_for(row) | {"mass_2": 45 / q, "phase": 0.0, "luminosity_distance": 1.0}
        point |= {"a_1": 0.0, "a_2": 0.0} if q > 3 else {}
        theirs = source.binary_black_hole_frequency_sequence(
            nodes, **point, **arguments, frequencies=nodes, catch_waveform_errors=True
        )
        assert row.covers(q) == row.covers(1 / q) == (theirs is not None)
        expected = np.array(list(theirs.values())) if theirs else np.zeros((2, len(nodes)))
        ours = AtNodes(row.base, arguments, nodes)(point).sum(axis=0)
        np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-9 * abs(expected).max())


@pytest.mark.parametrize("row", NEW_ROWS, ids=lambda row: row.name)
def test_one_new_row_gives_a_calibrated_generator_and_a_marginalised_likelihood(row, monkeypatch):
    segment = {"duration": 4, "sampling_frequency": 1024, "start_time": 7}
    segment |= {"frequency_domain_source_model": source.lal_binary_black_hole}
    stock = bilby.gw.WaveformGenerator(**segment, waveform_arguments=arguments_for(row))
    truth = binary_for(row) | {"ra": 1.0, "dec": -1.0, "psi": 2.0, "geocent_time": 10.0}
    sites = bilby.gw.detector.InterferometerList(["H1", "L1"])
    sites.set_strain_data_from_zero_noise(1024, 4, 7)
    sites.inject_signal(waveform_generator=stock, parameters=dict(truth), raise_error=False)
    plain = bilby.gw.GravitationalWaveTransient(sites, stock)
    with pytest.raises(InputError, match=row.name):
        phenomcal.marginalize(plain, "IMRPhenomD")

    monkeypatch.setitem(MODELS, row.name, row)
    aware = phenomcal.WaveformGenerator(
        **segment, waveform_arguments=arguments_for(row), calibration=row.calibration
    )
    sampling, names = bilby.gw.GravitationalWaveTransient(sites, aware), aware.calibration.normals
    marginal = phenomcal.marginalize(plain, row.calibration)
    _, peak = marginal.integrated(truth)  # any proposal would do for the importance samples
    offsets = np.random.default_rng(1).standard_normal((10, len(names)))
    logs = [
        sampling.log_likelihood_ratio(truth | dict(zip(names, z, strict=True))) + (x @ x - z @ z) / 2
        for x in (*offsets, *-offsets)
        for z in [peak.position + peak.root @ x]
    ]
    expected = logsumexp(logs, b=1 / len(logs)) + np.linalg.slogdet(peak.root)[1]
    assert abs(plain.log_likelihood_ratio(truth) - expected) > 0.5
    assert marginal.log_likelihood_ratio(truth) == pytest.approx(expected, abs=0.05)


PACKAGE = Path(phenomcal.__file__).parent
MAY_NAME_MODELS = (
    "waveform/models.py",
    "waveform/batched/",  # each file is one model, in JAX
    "paper/",  # which is about IMRPhenomD by definition
    "cli/",  # help text
    "calibration/all_modes.py",  # the model that files of format 3 correct, which they do not record
)


def names_of_models(code):
    """Where `code` names one of the table's models, outside its docstrings and comments."""
    tree = ast.parse(code)
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    words = [
        str(getattr(node, key))
        for node in ast.walk(tree)
        for key in ("value", "id", "name")
        if node not in docstrings and isinstance(getattr(node, key, None), str)
    ]
    pattern = "|".join([*WITH_PARTS, r"IMRPhenom\b", "PHENOMD", "PHENOMXAS"])
    return [word for word in words if re.search(pattern, word, re.IGNORECASE)]


def test_a_models_name_is_seen_in_a_string_or_an_import_but_not_in_a_docstring():
    code = '"""IMRPhenomD"""\nfrom x import PHENOMXAS\nf("imrphenomxphm", f"IMRPhenom{x}", "SEOBNRv4")'
    assert sorted(names_of_models(code)) == ["IMRPhenom", "PHENOMXAS", "imrphenomxphm"]


def test_no_other_file_names_a_model():
    files = {file.relative_to(PACKAGE).as_posix(): file for file in PACKAGE.rglob("*.py")}
    found = {
        name: words
        for name, file in files.items()
        if not name.startswith(MAY_NAME_MODELS) and (words := names_of_models(file.read_text()))
    }
    assert found == {}
