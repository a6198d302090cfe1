import json
import math
import sys
from functools import cache, partial

import h5py
import lal
import lalsimulation
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.errors import InputError, InputWarning
from phenomcal.reference.catalogue import Entry
from phenomcal.reference.conditioning import reference_spectrum
from phenomcal.reference.generators import Y22_FACE_ON
from phenomcal.reference.lal_models import lal_mode
from phenomcal.reference.simulation_files import read_simulation, simulation_digest
from phenomcal.reference.simulations import simulation_spectrum
from phenomcal.settings.references import Waveforms, WholeWaveforms
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.overlap import Overlap

BINARY = Binary(2.0, 0.3, -0.2)
EQUAL = Binary(1.0, 0.0, 0.0)
SETTINGS = Waveforms(minimum_frequency=60)
SECONDS, METRES = 50 * lal.MTSUN_SI, 1e22


@cache
def simulated(binary=BINARY, start=0.0045):
    """Times and a mode as short as a typical simulation's."""
    mode = lal_mode("SEOBNRv4", binary, start, 1.0)
    return np.arange(len(mode), dtype=float), mode


@cache
def complete(binary, duration):
    return reference_spectrum(partial(lal_mode, "SEOBNRv4"), binary, SETTINGS, duration)


def conditioning_error(spectrum):
    """The mismatch with the same model when that starts far below the band and runs through ringdown."""
    whole = complete(spectrum.binary, round(1 / (spectrum.frequencies[1] - spectrum.frequencies[0])))
    overlap = Overlap.between(spectrum, whole.strain[np.isin(whole.frequencies, spectrum.frequencies)])
    assert overlap.norm_ratio == pytest.approx(1, abs=2e-3)
    return overlap.mismatch


@pytest.fixture(scope="module")
def through_npz(tmp_path_factory):
    path = tmp_path_factory.mktemp("my runs") / "run7.npz"

    def spectrum(time, mode, binary=BINARY, settings=SETTINGS, duration=None, **more):
        np.savez(path, t=time, h22=mode, **more)
        return simulation_spectrum(Entry(binary, file=path), settings, duration)

    return spectrum


def old_sxs_file(folder, **changes):
    """The format of the first two SXS catalogues, with the lighter body first."""
    time, mode = simulated()
    path = folder / "rhOverM_Asymptotic_GeometricUnits_CoM.h5"
    with h5py.File(path, "w") as file:
        for m in range(-2, 3):
            h = {2: mode, -2: mode.conj()}.get(m, 0 * mode)
            file[f"Extrapolated_N2.dir/Y_l2_m{m}.dat"] = np.column_stack([time, h.real, h.imag])
    metadata = {
        "simulation_name": "test/Lev4",
        "alternative_names": "SXS:BBH:9999",
        "reference_time": 600.0,
        "reference_mass1": 1 / 3,
        "reference_mass2": 2 / 3,
        "reference_dimensionless_spin1": [0, 0, -0.2],
        "reference_dimensionless_spin2": [0, 0, 0.3],
        "reference_eccentricity": "<1e-4",
    }
    (folder / "metadata.json").write_text(json.dumps(metadata | changes))
    return path


@pytest.mark.parametrize("binary", [EQUAL, Binary(8, -0.8, -0.8), Binary(3, 0.9, 0.9)])
@pytest.mark.parametrize("after_peak", [0, 20, 1000])
def test_a_short_simulation_has_the_complete_waveforms_spectrum(through_npz, binary, after_peak):
    time, mode = simulated(binary)
    kept = time <= np.argmax(abs(mode)) + after_peak
    spectrum = through_npz(time[kept], mode[kept], binary)
    assert 0.0045 < spectrum.mf[0] < 0.0052
    assert spectrum.mf[-1] == pytest.approx(0.018, abs=2e-5)
    assert conditioning_error(spectrum) < 5e-6
    assert spectrum.label == "run7"
    assert math.isnan(spectrum.sigma_mm)


def test_a_simulation_that_stops_in_the_inspiral_ends_its_band_there(through_npz):
    time, mode = simulated()
    end = np.argmax(abs(mode)) - 600
    spectrum = through_npz(time[:end], mode[:end])
    assert spectrum.mf[-1] < np.angle(mode[end - 1] / mode[end]) / (2 * np.pi)
    assert conditioning_error(spectrum) < 5e-6


def test_a_long_simulation_starts_at_the_minimum_frequency(through_npz):
    spectrum = through_npz(*simulated(start=0.002))
    assert spectrum.frequencies[0] == 60
    assert conditioning_error(spectrum) < 1e-6


@given(st.integers(0, 2**32), st.booleans(), st.floats(0, 2 * np.pi), st.floats(-1e4, 1e4))
def test_steps_order_sign_and_origins_do_not_matter(through_npz, seed, conjugate, phase, shift):
    time, mode = simulated()
    random = np.random.default_rng(seed)
    kept = np.cumsum(random.integers(0, 6, len(time)))
    kept = random.permutation(kept[kept < len(time)])
    mode = (mode.conj() if conjugate else mode) * np.exp(1j * phase)
    assert conditioning_error(through_npz(time[kept] + shift, mode[kept])) < 1e-6


def test_junk_radiation_is_cut_away(through_npz):
    time, mode = simulated()
    junk = 0.5 * np.exp(-abs(time - 150) / 30 - 0.8j * time)
    spectrum = through_npz(time, mode * (time > 100) + junk)
    assert spectrum.mf[0] > through_npz(time, mode).mf[0]
    assert conditioning_error(spectrum) < 1e-6


def test_a_row_index_is_not_a_simulations_time(tmp_path):
    (path := tmp_path / "run.csv").write_text(",re,im\n0,0.1,0.0\n1,0.0,0.1\n2,-0.1,0.0\n")
    with pytest.raises(InputError, match="one of its three columns is a row index"):
        read_simulation(path)


def test_a_text_file_is_read_in_any_column_order_and_checked_against_its_comment(tmp_path):
    time, mode = simulated()
    path = tmp_path / "run.dat"
    np.savetxt(path, np.column_stack([mode.imag, mode.real, time]), header="q=0.5 chi1=-0.2 chi2=0.3")
    assert conditioning_error(simulation_spectrum(Entry(BINARY, file=path), SETTINGS)) < 1e-6
    with pytest.raises(InputError, match=r"metadata gives q = 0\.5.* but the catalogue gives q = 2"):
        simulation_spectrum(Entry(Binary(2, -0.2, 0.3), file=path), SETTINGS)


def test_two_resolutions_give_their_mismatch_unless_the_catalogue_has_one(tmp_path):
    nearby, files = Binary(2.0, 0.32, -0.2), (tmp_path / "high.npz", tmp_path / "low.npz")
    for path, (time, mode) in zip(files, (simulated(), simulated(nearby)), strict=True):
        np.savez(path, t=time, h22=mode)
    spectrum = simulation_spectrum(Entry(BINARY, math.nan, *files), SETTINGS)
    high, low = (complete(binary, 3).above(spectrum.mf[0]) for binary in (BINARY, nearby))
    assert spectrum.sigma_mm == pytest.approx(Overlap.between(high, low.strain).mismatch, rel=0.05)
    assert simulation_spectrum(Entry(BINARY, 3e-4, *files), SETTINGS).sigma_mm == 3e-4


@pytest.mark.parametrize("eccentricity", [0.01, 0.2])
def test_an_eccentric_waveform_is_refused(through_npz, eccentricity):
    masses = [mass * lal.MSUN_SI for mass in BINARY.masses(50)]
    orbit, sampling = (METRES, 0, 0, 0, eccentricity, 0), (SECONDS, 0.004 / SECONDS, 0.004 / SECONDS)
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *masses, *[0] * 6, *orbit, *sampling, None, lalsimulation.EccentricTD
    )
    mode = (plus.data.data - 1j * cross.data.data) * METRES / (50 * lal.MRSUN_SI * Y22_FACE_ON)
    with pytest.raises(InputError, match=r"run7 .* is eccentric"):
        through_npz(np.arange(len(mode)), mode, Binary(2, 0, 0))


@pytest.mark.parametrize(("q", "in_plane"), [(1, 0.5), (3, 0.2), (8, 0.3)])
def test_a_precessing_waveform_is_refused(through_npz, q, in_plane):
    binary, start = Binary(q, 0, 0), 0.005 / SECONDS
    masses = [mass * lal.MSUN_SI for mass in binary.masses(50)]
    modes = lalsimulation.SimInspiralChooseTDModes(
        0, SECONDS, *masses, in_plane, *[0] * 5, start, start, METRES, None, 2, lalsimulation.IMRPhenomTPHM
    )
    mode = lalsimulation.SphHarmTimeSeriesGetMode(modes, 2, 2).data.data * METRES / (50 * lal.MRSUN_SI)
    with pytest.raises(InputError, match=r"run7 .* is precessing"):
        through_npz(np.arange(len(mode)), mode, binary)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, h: (t * 10 * SOLAR_MASS_SECONDS, h), "against time in M"),
        (lambda t, h: (t, h * 1e-21), r"holds r h22 / M"),
        (lambda t, h: (t, abs(h) + 1j * np.unwrap(np.angle(h))), "real and imaginary parts"),
        (lambda t, h: (t[-600:], h[-600:]), "cycles below Mf = 0.018"),
        (lambda t, h: (t[:2500], h[:2500]), "too narrow"),
        (lambda t, h: (t[:9], h[:9]), "9 samples"),
        (lambda t, h: (np.delete(t, np.s_[3000:3100]), np.delete(h, np.s_[3000:3100])), "samples a cycle"),
        (lambda t, h: (t, np.where(t == 9, np.nan, h)), "not finite"),
        (lambda t, h: (t, h.real), "complex array 'h22'"),
        (lambda t, h: (t, h.astype(object)), "Save plain arrays"),
    ],
)
def test_an_unusable_mode_is_refused_with_its_cause(through_npz, change, message):
    with pytest.raises(InputError, match=message):
        through_npz(*change(*simulated()))


def test_a_row_without_a_file_is_refused():
    with pytest.raises(InputError, match="names no simulation"):
        simulation_spectrum(Entry(BINARY), SETTINGS)


def test_sxs_files_say_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sxs", None)
    with pytest.raises(InputError, match="pip install sxs"):
        simulation_spectrum(Entry(BINARY, file=old_sxs_file(tmp_path)), SETTINGS)


def test_sxs_metadata_gives_the_name_and_the_end_of_the_junk(tmp_path, through_npz):
    pytest.importorskip("sxs")
    spectrum = simulation_spectrum(Entry(BINARY, file=old_sxs_file(tmp_path)), SETTINGS)
    assert spectrum.label == "SXS:BBH:9999/Lev4"
    assert spectrum.mf[0] > through_npz(*simulated()).mf[0]
    assert conditioning_error(spectrum) < 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reference_eccentricity": 0.05}, "is eccentric"),
        ({"reference_dimensionless_spin1": [0, 0.05, -0.2]}, "is precessing"),
        ({"reference_mass1": 0.3}, "but the catalogue gives"),
    ],
)
def test_sxs_metadata_refuses_a_simulation_by_name(tmp_path, changes, message):
    pytest.importorskip("sxs")
    with pytest.raises(InputError, match=f"SXS:BBH:9999.*{message}"):
        simulation_spectrum(Entry(BINARY, file=old_sxs_file(tmp_path, **changes)), SETTINGS)


@pytest.mark.parametrize(
    ("name", "q", "limit"),
    [
        ("NRHybSur3dq8_q1_nonspinning_h22.npz", 1, 5e-6),
        ("SXS_BBH_1132_h22.txt", 1, 3e-5),
        ("SXS_BBH_3984_h22.txt", 1.5, 3e-5),
        ("SXS_BBH_2497_h22.txt", 2, 3e-5),
        ("SXS_BBH_2499_h22.txt", 4, 3e-5),
    ],
)
def test_stock_imrphenomd_matches_real_simulations_without_spin(outside_data, name, q, limit):
    spectrum = simulation_spectrum(Entry(Binary(q, 0, 0), file=outside_data / "nr" / name), Waveforms())
    overlap = Overlap.with_stock(spectrum)
    assert overlap.mismatch < limit
    assert overlap.norm_ratio == pytest.approx(1, abs=0.01)


def test_a_real_sxs_simulation_is_read_at_two_resolutions(outside_data):
    pytest.importorskip("sxs")
    files = (outside_data / f"nr/SXS_BBH_2325/Lev{level}/Strain_N2.h5" for level in (3, 2))
    spectrum = simulation_spectrum(Entry(EQUAL, math.nan, *files), Waveforms())
    assert spectrum.label == "SXS_BBH_2325/Lev3"
    assert Overlap.with_stock(spectrum).mismatch < 1e-5
    assert 1e-6 < spectrum.sigma_mm < 1e-4


def test_todays_sxs_format_is_read_and_refused_without_its_json(tmp_path):
    sxs, (time, mode) = pytest.importorskip("sxs"), simulated()
    time, mode = time[mode != 0], mode[mode != 0]
    modes, half = np.outer(abs(mode), [1, 0, 0, 0, 1 + 0j]), -np.unwrap(np.angle(mode)) / 4
    frame = pytest.importorskip("quaternionic").array(np.c_[np.cos(half), 0 * half, 0 * half, np.sin(half)])
    given = {"time_axis": 0, "modes_axis": 1, "ell_min": 2, "ell_max": 2, "spin_weight": -2}
    given |= {"frame_type": "corotating", "data_type": "h", "m_is_scaled_out": True, "r_is_scaled_out": True}
    sxs.rpdmb.save(
        sxs.WaveformModes(modes, time=time, frame=frame, **given), tmp_path / "Strain_N2", verbose=False
    )
    spectrum = simulation_spectrum(Entry(BINARY, file=tmp_path / "Strain_N2.h5"), SETTINGS)
    assert conditioning_error(spectrum) < 2e-6
    (tmp_path / "Strain_N2.json").unlink()
    with pytest.raises(InputError, match=r"Strain_N2\.json. cannot be found"):
        simulation_spectrum(Entry(EQUAL, file=tmp_path / "Strain_N2.h5"), Waveforms())


@pytest.mark.parametrize(
    "settings", [SETTINGS, WholeWaveforms(minimum_frequency=60)], ids=["inspiral", "whole"]
)
def test_a_sparse_tail_of_noise_after_the_ringdown_changes_nothing(through_npz, settings):
    time, mode = simulated()
    kept = np.flatnonzero(abs(mode) > 3e-4 * abs(mode).max())[-1]
    sparse = np.concatenate([time[:kept], time[kept] + np.array([0, 1, 30, 1100])])
    tailed = through_npz(
        sparse, np.concatenate([mode[:kept], [5e-5, 1e-6j, 4e-5, 4e-5]]), settings=settings, duration=1.0
    )
    clean = through_npz(time, mode, settings=settings, duration=1.0)
    assert Overlap.between(tailed, clean.strain).mismatch < 1e-7


def test_through_ringdown_a_short_simulation_is_the_complete_waveform(through_npz):
    settings = WholeWaveforms(minimum_frequency=60)
    short = through_npz(*simulated(), settings=settings, duration=1.0)
    whole = reference_spectrum(partial(lal_mode, "SEOBNRv4"), BINARY, settings, 1.0)
    assert short.mf[-1] == pytest.approx(0.19, abs=1e-4)
    assert Overlap.between(short, whole.strain[-len(short.strain) :]).mismatch < 2e-6


def test_a_simulation_that_stops_at_its_peak_cannot_serve_for_the_whole_signal(through_npz):
    time, mode = (values[: abs(simulated()[1]).argmax()] for values in simulated())
    with pytest.raises(InputError, match="stops before the ringdown"):
        through_npz(time, mode, settings=WholeWaveforms(minimum_frequency=60))


def write_text(path, columns, **options):
    np.savetxt(path, np.column_stack(columns), **options)
    return path


def error_of(path, binary=BINARY):
    return conditioning_error(simulation_spectrum(Entry(binary, file=path), SETTINGS))


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_amplitude_and_phase_are_read_in_either_order(tmp_path, wrapped, order):
    time, mode = simulated()
    phase = np.angle(mode) if wrapped else np.unwrap(np.angle(mode))
    assert error_of(write_text(tmp_path / "run.txt", [time, abs(mode), phase][::order])) < 1e-6


def test_a_damaged_first_row_does_not_pass_for_a_title(tmp_path):
    (tmp_path / "run.txt").write_text("0,n/a,0.25\n1,0.5,0.5\n")
    with pytest.raises(InputError, match="line 1: 'n/a' is not a number"):
        read_simulation(tmp_path / "run.txt")


def lvcnr_file(path, **changes):
    time, mode = (values[abs(simulated()[1]) > 1e-4] for values in simulated())
    with h5py.File(path, "w") as file:
        for name, values, step in (("amp", abs(mode), 3), ("phase", np.unwrap(np.angle(mode)), 5)):
            for key, value in {"X": time[::step] - 5000, "Y": values[::step], "deg": 5}.items():
                file[f"{name}_l2_m2/{key}"] = value
        file.attrs.update({"mass1": 2 / 3, "mass2": 1 / 3, "spin1z": 0.3, "spin2z": -0.2} | changes)
    return path


def test_an_lvcnr_file_needs_no_sxs_and_is_held_to_its_attributes(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sxs", None)
    assert error_of(lvcnr_file(tmp_path / "run.hdf5", eccentricity=np.nan)) < 1e-6
    for changes, message in (({"spin1x": 0.1}, "precessing"), ({"spin1z": 0.4}, "metadata gives")):
        with pytest.raises(InputError, match=message):
            error_of(lvcnr_file(tmp_path / "run.h5", **changes))


def test_the_first_sxs_catalogues_relaxed_metadata_has_dimensionful_spins(tmp_path):
    pytest.importorskip("sxs")
    path = old_sxs_file(tmp_path)
    (tmp_path / "metadata.json").unlink()
    (tmp_path / "metadata.txt").write_text(
        "simulation-name = old/Lev5\nrelaxed-measurement-time = 500.0\nrelaxed-eccentricity = 2e-4\n"
        "relaxed-mass1 = 0.6666667\nrelaxed-mass2 = 0.3333333\n"
        "relaxed-spin1 = 0.0, 0.0, 0.1333333\nrelaxed-spin2 = 0.0, 0.0, -0.0222222\n"
    )
    simulation = read_simulation(path)
    assert (*simulation.binary, simulation.relaxation_time) == pytest.approx((*BINARY, 500), abs=1e-5)


@pytest.mark.parametrize("in_order", [False, True])
def test_a_restart_that_is_rounded_differently_changes_nothing(through_npz, in_order):
    time, mode = simulated()
    time = np.concatenate([time[:3000] + 3e-6, time[2900:]])
    mode = np.concatenate([mode[:3000].round(5), mode[2900:]])
    order = np.argsort(time) if in_order else slice(None)
    assert conditioning_error(through_npz(time[order], mode[order])) < 1e-6


def test_a_file_that_is_cut_inside_a_number_loses_that_row_or_is_refused(tmp_path):
    time, mode = (values[: abs(simulated()[1]).argmax()] for values in simulated())
    path = write_text(tmp_path / "run.txt", [time, mode.real, mode.imag], fmt="%.6e")
    text = path.read_text()
    path.write_text(text[:-6])
    with pytest.warns(InputWarning, match="cut short"):
        assert error_of(path) < 5e-6
    for lost in (3, 16):
        path.write_text(text[:-lost])
        with pytest.raises(InputError, match="cut short"):
            error_of(path)


@pytest.mark.parametrize("header", ["q=2 chi1=0.32", "chi2z: 0.1", "mass ratio = 3"])
def test_whatever_part_of_a_header_there_is_is_checked(tmp_path, header):
    time, mode = simulated()
    with pytest.raises(InputError, match="but the catalogue gives"):
        error_of(write_text(tmp_path / "run.txt", [time, mode.real, mode.imag], header=header))
    assert error_of(write_text(tmp_path / "run.txt", [time, mode.real, mode.imag], header="chi1=0.3")) < 1e-6


@pytest.mark.parametrize(("depth", "period"), [(0.009, 2500), (0.02, 600)])
def test_numerical_noise_in_the_amplitude_is_a_warning(through_npz, depth, period):
    time, mode = simulated()
    with pytest.warns(InputWarning, match="numerical noise"):
        through_npz(time, mode * (1 + depth * np.sin(2 * np.pi * time / period)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t, h: (t, np.gradient(np.gradient(h))), "ψ4"),
        (lambda t, h: (t, np.gradient(h)), "news"),
        (lambda t, h: (t * 60 * SOLAR_MASS_SECONDS, h), "look like seconds"),
        (lambda t, h: (t, h * (1 + 0.1 * np.sin(t / 90))), "too noisy"),
        (lambda t, h: (np.tile(t, 2), np.concatenate([h, 1j * h])), "segments disagree"),
    ],
)
def test_a_text_file_of_something_else_is_named_for_what_it_is(tmp_path, change, message):
    time, mode = change(*simulated())
    with pytest.raises(InputError, match=message):
        error_of(write_text(tmp_path / "run.txt", [time, mode.real, mode.imag]))


def test_wrong_spins_without_metadata_are_caught_by_their_mismatch(through_npz):
    with pytest.raises(InputError, match="absurd"):
        through_npz(*simulated(), Binary(2, -0.7, -0.2))


@given(st.sampled_from(["npz", "h5"]), st.integers(0, 400), st.booleans())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, suffix, place, cut):
    path = tmp_path_factory.getbasetemp() / f"damaged.{suffix}"
    lvcnr_file(path) if suffix == "h5" else np.savez(path, t=simulated()[0], h22=simulated()[1])
    content = bytearray(path.read_bytes())
    content[place if suffix == "h5" else -1 - place % 130] ^= 0x55
    path.write_bytes(content[: len(content) // 2 if cut else None])
    try:
        outcome = read_simulation(path).label
    except InputError as error:
        outcome = str(error)
    assert "damaged" in outcome


def test_a_simulations_digest_follows_the_metadata_beside_it(tmp_path):
    before = simulation_digest(old_sxs_file(tmp_path))
    assert simulation_digest(old_sxs_file(tmp_path)) == before
    assert simulation_digest(old_sxs_file(tmp_path, reference_time=700.0)) != before
