"""Simulations with all their modes and tilted spins. IMRPhenomTPHM stands in for each."""

from dataclasses import replace
from functools import partial

import h5py
import lal
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from phenomcal.errors import InputError
from phenomcal.reference.catalogue import catalogue_digest, read_catalogue
from phenomcal.reference.generation import generate_views
from phenomcal.reference.generators import OrientedBinary
from phenomcal.reference.lal_models import lal_strain
from phenomcal.reference.simulation import MODE_KEYS, Simulation, SpinFrame
from phenomcal.reference.simulation_files import read_simulation
from phenomcal.reference.sxs_files import with_metadata
from phenomcal.reference.view_sets import ViewSet
from phenomcal.reference.views import (
    DIRECTIONS,
    _clean_modes,
    _directions,
    _view,
    simulation_views,
    teacher_view,
    view_step,
)
from phenomcal.waveform.binary import Tilted
from phenomcal.waveform.difference import Difference, lined_up, stock_view
from phenomcal.waveform.view import load_views, save_views

BINARY = Tilted(2.0, 0.1, -0.2, (0.5 + 0.1j, 0.2j))
HEADER, ROW = "q,chi1x,chi1y,chi1z,chi2x,chi2y,chi2z,reference_mf,file", "2,0.5,0.1,0.1,0,0.2,-0.2,0.007"


def views_of(file, row=ROW, header=HEADER):
    (catalogue := file.with_name("runs.csv")).write_text(f"{header}\n{row},{file.name}\n")
    return simulation_views(*read_catalogue(catalogue, all_modes=True))


def mismatches(views):
    return np.array([Difference.of(view).mismatch for view in views])


def npz(path, time, modes):
    np.savez(path, t=time, **{f"h_l{ell}_m{m}": mode for (ell, m), mode in modes.items()})
    return path


@pytest.fixture(scope="module")
def plain(modes_of, tmp_path_factory):
    return views_of(npz(tmp_path_factory.mktemp("plain") / "run.npz", *modes_of(BINARY)))


@pytest.mark.parametrize("binary", [BINARY, Tilted(1, 0.5, 0.5)])
def test_the_stock_model_is_lined_up_with_itself_whatever_the_time_and_angles(binary):
    view, strain = stock_view(binary, 80, 1.0), stock_view(binary.turned(2), 80, 1.0, phase=0.8).strain
    moved = 3 * strain * np.exp(2j * np.pi * view.frequencies * 0.011 + [[0.6j], [-0.6j]])
    assert Difference.of(replace(view, strain=moved)).mismatch > 0.1
    difference = Difference.of(lined_up(replace(view, strain=moved)))
    assert difference.mismatch < 1e-5
    assert difference.log_amplitude_ratio == pytest.approx(np.log(3), abs=1e-2)


@pytest.mark.parametrize("binary", [BINARY, Tilted(1, 0.5, 0.5)])
def test_a_teacher_has_the_stock_models_units_and_frame_at_equal_masses_too(binary):
    sight = OrientedBinary(binary, 100, 0.9, 0.3)
    difference = Difference.of(teacher_view("", partial(lal_strain, "IMRPhenomTPHM"), sight))
    assert difference.mismatch < (0.02 if binary.is_tilted else 1e-3)
    assert abs(difference.log_amplitude_ratio) < 0.1


def test_a_simulation_is_seen_from_all_round_as_lal_sees_the_same_model(plain, modes_of):
    assert np.floor((1 + np.cos([view.inclination for view in plain])) * DIRECTIONS / 2).tolist() == [
        0,
        1,
        2,
        3,
    ]
    time, modes = modes_of(BINARY)
    time = _clean_modes(Simulation("", time, modes[2, 2]), aligned=False)[0]
    for view, (polar, azimuth) in zip(plain, _directions(SpinFrame(BINARY), True, len(time)), strict=True):
        given = {
            "label": "",
            "binary": BINARY,
            "inclination": polar,
            "reference_frequency": view.reference_frequency,
        }
        step = view_step(view.total_mass)
        strain = lal_strain("IMRPhenomTPHM", BINARY, polar, np.pi / 2 - azimuth, 0.004, 0.007, step)
        direct = _view(strain, len(strain) // 4, view.total_mass, view.lowest, **given)
        assert mismatches([view]) == pytest.approx(mismatches([direct]), rel=0.15)  # LAL adds ℓ = 5


def test_either_sign_of_the_phase_gives_the_same_views(plain, modes_of, tmp_path):
    time, modes = modes_of(BINARY)
    flipped = views_of(npz(tmp_path / "run.npz", time, {key: mode.conj() for key, mode in modes.items()}))
    np.testing.assert_allclose(mismatches(flipped), mismatches(plain), rtol=1e-3)


def test_aligned_spins_need_only_the_modes_of_positive_m_but_more_than_one(modes_of, tmp_path):
    (time, modes), row = modes_of(Tilted(3, 0.3, 0)), "3,0,0,0.3,0,0,0,0.007"
    whole, half, alone = (
        views_of(npz(tmp_path / "run.npz", time, {key: modes[key] for key in modes if kept(key)}), row)
        for kept in (lambda _: True, lambda key: key[1] > 0, lambda key: key == (2, 2))
    )
    np.testing.assert_allclose(mismatches(half), mismatches(whole), rtol=0.05)
    assert alone == []


def test_a_tilted_dominant_mode_alone_counts_even_if_its_tail_thins_out(modes_of, tmp_path):
    (time, modes), found = modes_of(BINARY), []
    end = abs(modes[2, 2]).argmax() + 70
    for kept in (slice(None), np.r_[:end, end + 70]):
        np.savez(tmp_path / "run.npz", t=time[kept], h22=modes[2, 2][kept])
        found += views_of(tmp_path / "run.npz")
    assert [view.dominant_only for view in found] == [True, True]
    assert mismatches(found) == pytest.approx(mismatches(found)[[0, 0]], rel=0.05)
    assert mismatches(found)[0] < 0.01


@pytest.mark.parametrize("names", [("X", "Y"), ("knots", "data")])
def test_an_lvcnr_file_gives_its_own_tilted_frame(modes_of, tmp_path, names):
    """The file's axes are turned about y, which Wigner's d-matrices do to the modes."""
    (time, modes), angle = modes_of(Tilted(3, 0.3, 0)), 0.5
    turn, kept = Rotation.from_rotvec([0, angle, 0]), abs(modes[2, 2]) > 1e-4
    with h5py.File(tmp_path / "run.h5", "w") as file:
        for ell, m in MODE_KEYS.values():
            mode = sum(lal.WignerdMatrix(ell, m, n, angle) * h for (k, n), h in modes.items() if k == ell)[
                kept
            ]
            for name, values in (("amp", abs(mode)), ("phase", np.unwrap(np.angle(mode)))):
                file[f"{name}_l{ell}_m{m}/{names[0]}"], file[f"{name}_l{ell}_m{m}/{names[1]}"] = (
                    time[kept],
                    values,
                )
        file.attrs.update(mass1=0.75, mass2=0.25, spin2z=0, f_lower_at_1MSUN=0.007 / lal.MTSUN_SI)
        for name, length in (("LNhat", 1), ("spin1", 0.3)):
            file.attrs.update(zip([name + axis for axis in "xyz"], turn.apply([0, 0, length]), strict=True))
    frame = read_simulation(tmp_path / "run.h5").frame
    assert (*frame.binary, frame.reference_mf) == pytest.approx((3, 0.3, 0, 0.007))
    assert mismatches(views_of(tmp_path / "run.h5", "3,0,0,0.3,0,0,0,")).max() < 4e-3
    with pytest.raises(InputError, match="metadata gives"):
        views_of(tmp_path / "run.h5", "3,0,0,0.4,0,0,0,")


def test_sxs_metadata_gives_the_frame_with_the_heavier_body_first():
    turn = Rotation.from_rotvec([0.3, -0.2, 0.9])
    metadata = {"reference_time": 0, "reference_mass1": 1 / 3, "reference_mass2": 2 / 3}
    metadata |= {f"reference_dimensionless_spin{n}": turn.apply(BINARY.spins[2 - n]) for n in (1, 2)}
    metadata["reference_orbital_frequency"] = turn.apply([0, 0, 0.02])
    frame = with_metadata(Simulation("", np.empty(0), np.empty(0)), metadata).frame
    assert (*frame.normal, frame.reference_mf) == pytest.approx((*turn.apply([0, 0, 1]), 0.02 / np.pi))
    turned = frame.binary.turned(np.angle(BINARY.in_plane[0] / frame.binary.in_plane[0]))
    np.testing.assert_allclose([turned.q, *turned.spins.ravel()], [2, *BINARY.spins.ravel()], atol=1e-12)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda mode: 100 * mode, "unlike IMRPhenomXPHM"),
        (lambda mode: np.where(np.arange(len(mode)) == 300, np.nan, mode), "not finite"),
        (lambda mode: mode[: abs(mode).argmax()], "stops before the ringdown"),
    ],
)
def test_a_faulty_simulation_is_refused_by_name(modes_of, tmp_path, spoil, words):
    mode = spoil(modes_of(BINARY)[1][2, 2])
    np.savez(tmp_path / "run.npz", t=np.arange(len(mode)), h22=mode)
    with pytest.raises(InputError, match=rf"run\.npz.*{words}"):
        views_of(tmp_path / "run.npz")


def test_rows_for_all_modes_change_nothing_for_the_dominant_mode(tmp_path):
    aligned = "q,chi1,chi2,chi1x,role\n2,0.1,0,,\n"
    (first := tmp_path / "a.csv").write_text(aligned)
    (second := tmp_path / "b.csv").write_text(f"{aligned}3,0,0,0.5,Modes\n4,0,0,,modes\n")
    assert (read_catalogue(second), catalogue_digest(second)) == (
        read_catalogue(first),
        catalogue_digest(first),
    )
    assert [entry.frame.binary.in_plane[0] for entry in read_catalogue(second, all_modes=True)] == [0, 0.5, 0]


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("reference_mf", "20", "reference_mf is 20"),
        ("axis_z", "1.2", "axis_z is 1.2"),
        ("chi1x", "0.9", "magnitude of 1.03"),
    ],
)
def test_a_wrong_cell_is_named(tmp_path, column, cell, words):
    (path := tmp_path / "a.csv").write_text(f"q,chi1,chi2,{column}\n2,0.5,0,{cell}\n")
    with pytest.raises(InputError, match=words):
        read_catalogue(path, all_modes=True)


def test_a_role_of_the_users_own_and_a_faulty_higher_mode_do_not_stop_the_dominant_mode(modes_of, tmp_path):
    (path := tmp_path / "a.csv").write_text("q,chi1,chi2,role\n2,0.5,0,training\n")
    with pytest.warns(UserWarning, match="'training' is not used"):
        assert len(read_catalogue(path)) == 1
    time, modes = modes_of(BINARY)
    file = npz(tmp_path / "run.npz", time, modes | {(3, 3): modes[3, 3][:9]})
    np.testing.assert_array_equal(read_simulation(file).mode, modes[2, 2])
    with pytest.raises(InputError, match="of the same length"):
        views_of(file)


def test_views_come_back_from_their_file(plain, tmp_path):
    save_views(tmp_path / "views.npz", plain)
    again = load_views([tmp_path / "views.npz"])
    assert [view.binary for view in again] == [view.binary for view in plain]
    np.testing.assert_allclose(mismatches(again), mismatches(plain), rtol=1e-4)


def test_a_set_fills_its_box_and_shares_no_binary_with_another_stream():
    first, second = (
        [
            sight.binary
            for batch in ViewSet(kind="precessing", size=100, stream=n).batches()
            for sight in batch
        ]
        for n in (0, 1)
    )
    assert len({*first, *second}) == 200
    assert 0.75 < np.linalg.norm([binary.spins for binary in first], axis=2).max() < 0.79


def test_a_binary_at_which_the_teacher_fails_is_left_out_but_many_are_an_error():
    good, bad = OrientedBinary(Tilted(2, 0, 0), 150, 1, 0), OrientedBinary(Tilted(2, 1.2, 0), 150, 1, 0)
    with pytest.warns(UserWarning, match="which is left out"):
        assert [view.binary for view in generate_views("IMRPhenomTPHM", [bad, good])] == [good.binary]
    with pytest.raises(InputError, match="failed at 3 of 3"), pytest.warns(UserWarning, match="left out"):
        generate_views("IMRPhenomTPHM", [bad] * 3)


@pytest.mark.parametrize("as_zeros", [False, True])
def test_a_file_without_the_mode_of_order_zero_gives_the_whole_signal(modes_of, tmp_path, as_zeros):
    time, modes = modes_of(Tilted(4.0, 0, 0, (0.6, 0)))
    given = {key: mode * (key != (2, 0)) for key, mode in modes.items() if as_zeros or key != (2, 0)}
    whole, mended = (
        _clean_modes(read_simulation(npz(tmp_path / "run.npz", time, each), all_modes=True), False)[1]
        for each in (modes, given)
    )
    power = sum((abs(mode) ** 2).sum() for mode in whole.values())
    assert (abs(whole[2, 0]) ** 2).sum() > 0.03 * power
    assert (abs(mended[2, 0] - whole[2, 0]) ** 2).sum() < 0.002 * power


def test_tilted_spins_without_the_other_orders_count_as_the_dominant_mode_alone(modes_of, tmp_path):
    time, modes = modes_of(BINARY)
    file = npz(tmp_path / "run.npz", time, {key: modes[key] for key in [(2, 2), (2, -2), (3, 3)]})
    with pytest.warns(UserWarning, match=r"lacks \(2,-1\) and \(2,1\), so only its \(2,2\) mode is used"):
        [view] = views_of(file)
    assert view.dominant_only
