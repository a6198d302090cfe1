"""From strain files to the data of one analysis."""

import numpy as np
import pytest

from phenomcal import cli
from phenomcal.errors import InputError
from phenomcal.inputs.strain import Strain, read_strains
from phenomcal.inputs.whitening import Whitened

START, TIME = 1_200_000_000, 1_200_000_020.3


def white(seconds=32, rate=4096, seed=1):
    return 1e-21 * np.random.default_rng(seed).standard_normal(seconds * rate)


@pytest.mark.parametrize("rate", [4096, 16384])
@pytest.mark.parametrize("kind", ["hdf5", "gwf"])
def test_white_noise_and_a_spike_have_their_true_level_and_time(tmp_path, open_data, kind, rate):
    values = white(rate=rate)
    values[20 * rate] = 1e-16
    path = tmp_path / f"my strain.{kind}"
    if kind == "gwf":
        from gwpy.timeseries import TimeSeries

        TimeSeries(values, t0=START, sample_rate=rate, name="L1:GWOSC-4KHZ_R1_STRAIN").write(str(path))
    else:
        open_data(path, "L1", START, values, rate)
    [strain] = read_strains([path], TIME)
    frequencies, start = np.arange(80, 2000) / 4, START + 17.30007
    whitened = Whitened.of(strain, None, (TIME - 2, TIME + 1), (20, 1000))
    spectrum, psd = whitened.segment(start, 4, frequencies)
    assert strain.detector == "L1"
    assert psd.mean() == pytest.approx(2e-42 / rate, rel=0.05)
    expected = 1e-16 / rate * np.exp(-2j * np.pi * frequencies * (START + 20 - start))
    assert np.median(abs(spectrum / expected - 1)) < 0.02


def test_a_glitch_elsewhere_does_not_raise_the_noise_curve():
    values = white()
    values[5 * 4096] = 1e-18
    curve = Whitened.of(Strain("", "H1", START, 4096, values), None, (TIME - 2, TIME + 1), (20, 1000)).curve
    assert np.mean(curve[1, 40:2000] ** -2) == pytest.approx(2e-42 / 4096, rel=0.05)


def with_gap(value):
    return np.where(np.arange(32 * 4096) // 4096 == 19, value, white())


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ({}, ["--time", "1200000040"], "is outside the files"),
        ({"values": with_gap(np.nan)}, [], "second.hdf5: it has a gap or NaNs"),
        ({"values": with_gap(0)}, [], "second.hdf5: it has a gap or NaNs"),
        ({"start": START + 100}, [], "of different times"),
        ({"detector": "H1"}, [], "both from H1"),
        ({"detector": "X9"}, [], "unknown detector 'X9'"),
        ({"start": START + 14, "values": white(12)}, [], "too little for a noise curve"),
        ({}, ["--chirp-mass", "15", "200"], "No signal found"),
        ({}, ["--band", "50", "20"], "band is .* low below high"),
        ({}, ["--asd", "V1=AdV_asd.txt"], "noise curve for V1, but no file"),
        ({}, ["--out", "first.hdf5/x"], "cannot be written"),
        ({}, ["--calibration", "IMRPhenomXP"], "should name a file.* shipped calibrations are IMRPhenomXPHM"),
        ({}, ["--minimum-frequency", "V1=30"], "minimum frequency for V1, but no file"),
        ({}, ["--gate", "L1", "5", "6"], "misses L1's data"),
        ({}, ["--detectors", "H1,V1"], "V1 is chosen, but the files are from H1, L1"),
        ({}, ["--time", "14/09/2015 09:50:45"], "a time in UTC like"),
        ({}, ["--calibration", "IMRPhenomXAS", "--precession", "SpinTaylor"], "has aligned spins"),
    ],
)
def test_a_fault_is_named_and_leaves_no_folder(tmp_path, monkeypatch, open_data, second, options, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("phenomcal.cli.event.prepare_process", lambda _: None)
    open_data("first.hdf5", "H1", START, white(seed=2))
    open_data("second.hdf5", **{"detector": "L1", "start": START, "values": white()} | second)
    with pytest.raises(SystemExit, match=message):
        cli.main(["event", "first.hdf5", "second.hdf5", "--time", str(TIME), "--out", "a/b", *options])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["first.hdf5", "second.hdf5"]


def test_another_kind_of_file_and_one_cut_short_are_refused(tmp_path, open_data):
    path = open_data(tmp_path / "H.hdf5", "H1", START, white())
    for content, message in (
        (path.read_bytes()[:9999], "cut short"),
        (b"1\n2\n", "one column, and no times"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_strains([path], TIME)
