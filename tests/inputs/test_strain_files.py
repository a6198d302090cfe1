"""Strain as people really have it reads as the open data's own file does."""

import gzip
from datetime import UTC, datetime

import h5py
import numpy as np
import pandas as pd
import pytest
from gwpy.timeseries import TimeSeries, TimeSeriesDict
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.errors import InputError
from phenomcal.inputs.quality import flag_notes
from phenomcal.inputs.recording import Recording
from phenomcal.inputs.strain import Strain, read_strains
from phenomcal.settings.events import Event
from phenomcal.settings.shipped import calibration_path
from phenomcal.settings.strain import StrainChoice

START, TIME, RATE = 1_200_000_000, 1_200_000_004.3, 512
VALUES = 1e-21 * np.random.default_rng(1).standard_normal(8 * RATE)
TIMES = START + np.arange(len(VALUES)) / RATE
HEADER = (
    f"Strain for GW180101 for L1\nThis file has {RATE} samples per second\nstarting GPS {START} duration 8"
)


def series(name=None, values=VALUES):
    return TimeSeries(values, t0=START, sample_rate=RATE, name=name, channel=name)


def table(path, **options):
    pd.DataFrame({"time": TIMES, "strain": VALUES}).to_csv(path, **options)


WRITERS = {
    "a.hdf5": lambda path: series("L1:GDS-CALIB_STRAIN").write(path),
    "GW180101_l1.h5": lambda path: series("Strain").write(path),
    "Livingston.hdf5": lambda path: series().write(path, path="data/my series"),
    "b.gwf": lambda path: TimeSeriesDict({n: series(n) for n in ("L1:Hrec_hoft", "L1:STATE_VECTOR")}).write(
        path
    ),
    "L1.txt": lambda path: series().write(path),
    "L1.csv": table,
    "L1 with the index of a longer frame.csv": lambda path: pd.DataFrame(
        {"time": TIMES, "strain": VALUES}, index=2 * START + 8 * np.arange(len(TIMES))
    ).to_csv(path, header=False),
    f"L-L1_SERIES-{START}-8.csv": lambda path: pd.Series(VALUES).to_csv(path),
    "L1 from a spreadsheet.csv": lambda path: table(path, index=False, sep=";", decimal=","),
    "L1_rounded.dat": lambda path: np.savetxt(path, np.c_[VALUES, TIMES][::-1], ["%.10e", "%.4f"]),
    "c.txt.gz": lambda path: np.savetxt(path, VALUES, header=HEADER),
    f"L-L1_LOSC_4_V1-{START}-8.txt": lambda path: np.savetxt(path, VALUES),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_strain(tmp_path, name):
    WRITERS[name](str(tmp_path / name))
    [strain] = read_strains([tmp_path / name], TIME)
    assert (strain.detector, strain.rate) == ("L1", RATE)
    assert strain.start == pytest.approx(START, abs=2e-6, rel=0)
    np.testing.assert_allclose(strain.values, VALUES, rtol=1e-9)


def test_a_label_names_the_detector_and_is_held_to_the_files_own(tmp_path):
    series().write(str(plain := tmp_path / "data.txt"))
    series("L1:STRAIN").write(named := tmp_path / "data.hdf5")
    with pytest.raises(InputError, match="neither it nor its name tells the detector"):
        read_strains([plain], TIME)
    settings = Event(time=TIME, files={"v1": str(plain), "L1": [str(named)]})
    assert [each.detector for each in read_strains(settings.files, TIME)] == ["L1", "V1"]
    with pytest.raises(InputError, match="given for H1, but holds L1:STRAIN"):
        read_strains([f"H1={named}"], TIME)


@pytest.mark.parametrize("suffix", ["gwf", "hdf5"])
def test_several_channels_are_listed_and_chosen(tmp_path, suffix):
    names = ("H1:STRAIN", "H1:STRAIN_CLEAN", "L1:STRAIN")
    content = TimeSeriesDict({name: series(name, n * VALUES) for n, name in enumerate(names, 1)})
    content.write(path := str(tmp_path / f"all.{suffix}"))
    with pytest.raises(InputError, match=r"H1:STRAIN, H1:STRAIN_CLEAN\. Choose one with --channel"):
        read_strains([path], TIME)
    for channels in ("H1:STRAIN_CLEAN", {"H1": "STRAIN_CLEAN"}):
        strains = read_strains([path], TIME, StrainChoice(channels=channels))
        assert [each.values[0] / VALUES[0] for each in strains] == pytest.approx([2, 3])
    with pytest.raises(InputError, match="Did you mean 'L1:STRAIN'"):
        read_strains([path], TIME, StrainChoice(channels=["H1:STRAIN", "L1:STRAN"]))


@given(st.integers(1, 8 * RATE - 200), st.integers(0, 100), st.booleans())
def test_adjoining_or_overlapping_files_are_joined_in_any_order(
    tmp_path_factory, open_data, cut, shared, swap
):
    folder = tmp_path_factory.mktemp("parts")
    first = open_data(folder / "a.hdf5", "H1", START, VALUES[: cut + shared], RATE)
    second = open_data(folder / "b.hdf5", "H1", TIMES[cut], VALUES[cut:], RATE)
    [strain] = read_strains([second, first] if swap else [first, second], TIME)
    np.testing.assert_array_equal(strain.values, VALUES)


@pytest.mark.parametrize(
    ("columns", "formats", "message"),
    [
        (np.c_[TIMES, VALUES], ["%.2f", "%e"], "line 2: the time .* does not rise"),
        (np.delete(np.c_[TIMES, VALUES], 4 * RATE, 0), "%.18e", "gap or NaNs at GPS 1200000004.00"),
        (np.c_[TIMES, 1e21 * VALUES], "%.18e", "not whitened or rescaled"),
        (np.c_[TIMES, VALUES, VALUES], "%.18e", "column 2, column 3. Choose one"),
        (np.c_[TIMES - START, VALUES], "%.18e", "covers GPS 0 to 8"),
        (np.c_[np.arange(8 * RATE), TIMES - START, VALUES], "%.18e", "covers GPS 0 to 8"),
        (np.c_[np.arange(8 * RATE), VALUES], "%.18e", "no times"),
    ],
)
def test_text_that_would_be_misread_is_refused_for_its_cause(tmp_path, columns, formats, message):
    np.savetxt(tmp_path / "H1.txt", columns, formats)
    with pytest.raises(InputError, match=message):
        read_strains([tmp_path / "H1.txt"], TIME)


def test_a_file_of_something_else_or_cut_short_is_named_so(tmp_path):
    series("H1:STRAIN").psd(1).write(spectrum := tmp_path / "psd.hdf5")
    (packed := tmp_path / "H1.txt.gz").write_bytes(gzip.compress(b"1e-21\n" * 999)[:-9])
    np.savetxt(short := tmp_path / "short.txt", VALUES[:-1], header=HEADER)
    for path, message in {spectrum: "holds no strain", packed: "cut short", short: "Rows were lost"}.items():
        with pytest.raises(InputError, match=message):
            read_strains([path], TIME)


def test_only_the_stretch_near_the_event_is_read(tmp_path):
    with h5py.File(tmp_path / "H1.hdf5", "w") as file:
        long = file.create_dataset("strain", (10**11,), float, chunks=(4096,), fillvalue=1e-21)
        long.attrs.update(x0=START - 10**6, dx=1 / RATE)
    [strain] = read_strains([tmp_path / "H1.hdf5"], TIME)
    assert len(strain.values) == 320 * RATE


@pytest.mark.parametrize("suffix", ["gwf", "hdf5"])
def test_quality_and_injection_bits_in_the_segment_are_noted(tmp_path, open_data, suffix):
    masks = {"DQmask": [0, 127, 127, 127 - 4, 127 - 4, 127, 127, 127], "Injmask": [23] * 4 + [22] + [23] * 3}
    path = tmp_path / f"H1.{suffix}"
    if suffix == "gwf":
        named = {f"H1:GWOSC_{key.upper()}": np.array(bits, "i4") for key, bits in masks.items()}
        content = {
            name: TimeSeries(bits, t0=START, dt=1, name=name, channel=name) for name, bits in named.items()
        }
        TimeSeriesDict(content | {"H1:GWOSC_STRAIN": series("H1:GWOSC_STRAIN")}).write(str(path))
    else:
        with h5py.File(open_data(path, "H1", START, VALUES, RATE), "r+") as file:
            for key, bits in masks.items():
                file.create_dataset(f"quality/x/{key}", data=bits).attrs.update(Xstart=START, Xspacing=1.0)
    [strain] = read_strains([path], TIME)
    assert list(flag_notes("H1", strain.flags, START + 2, START + 6)) == [
        "From GPS 1200000003 to 1200000005, H1's data fail the data-quality check CBC_CAT2.",
        "From GPS 1200000004 to 1200000005, H1's data hold a hardware injection of a binary.",
    ]


@pytest.mark.parametrize(
    "time",
    [
        "2015-09-14 09:50:45.4 UTC",
        "2015-09-14T11:50:45.4+02:00",
        datetime(2015, 9, 14, 9, 50, 45, 400_000, UTC),
        "1126259462.4",
    ],
)
def test_a_time_may_be_in_utc(time):
    assert Event(time=time).time == pytest.approx(1126259462.4, abs=1e-6, rel=0)


def test_a_shipped_calibration_has_any_letter_case():
    assert Event(calibration="imrphenomxphm").calibration == str(calibration_path("IMRPhenomXPHM"))


def test_the_band_follows_each_detectors_rate_curve_and_minimum_frequency(tmp_path):
    np.savetxt(tmp_path / "psd.txt", np.c_[np.arange(24, 449), np.full(425, 1e-45)])
    noise = 1e-21 * np.random.default_rng(1).standard_normal(32 * 2048)
    strains = [Strain("", name, START, 2048, noise) for name in ("H1", "L1")]
    recording = Recording.of(strains, Event(minimum_frequency={"l1": 30}), (START, START + 3))
    assert (recording.band, recording.notes[0]) == (
        (20, 896),
        "The band ends by 896 Hz, because H1 is sampled at 2048 Hz.",
    )
    data = recording.before(START + 20, 4, 1000)
    below = abs(data.whitened(1e-22))[:, data.frequencies < 30]
    assert below[1].max() < 1e-5 * below[0].min()
    recording = Recording.of(
        strains[:1], Event(noise_curves={"H1": {"psd": str(tmp_path / "psd.txt")}}), (0, 1)
    )
    assert recording.band == (24, 448)
    assert "448 Hz, where H1's noise curve does" in recording.notes[-1]
