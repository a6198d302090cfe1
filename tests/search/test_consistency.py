"""The checks on the data catch what can change the likelihood, and pass over what cannot."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from phenomcal.inputs.record import Data, band_frequencies
from phenomcal.inputs.strain import read_strains
from phenomcal.inputs.whitening import estimate_psd
from phenomcal.search.consistency import verdict
from phenomcal.search.matched_filter import MatchedFilter
from phenomcal.search.observation import observe
from phenomcal.search.transients import loudest_transient
from phenomcal.settings.events import Event
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import PHENOMXAS

DURATION, MERGER = 8, 6.0
FREQUENCIES = band_frequencies((20, 2048), DURATION)
PSD = 1e-47 * (1 + (40 / FREQUENCIES) ** 6 + (FREQUENCIES / 400) ** 2)
PRECESSING = {"chirp_mass": 19.2, "mass_ratio": 0.22, "a_1": 0.62, "tilt_1": 2.1, "a_2": 0.15, "tilt_2": 0.82}
PRECESSING |= {"phi_12": 2.66, "phi_jl": 0.47, "ra": 2.44, "dec": -1.26, "theta_jn": 1.11, "psi": 2.93}
PRECESSING |= {"luminosity_distance": 435.0, "geocent_time": 1.2e9, "phase": 5.03}


def arriving(shape, time, snr):
    return (
        snr
        * shape
        * np.exp(-2j * np.pi * FREQUENCIES * time)
        / np.sqrt(4 / DURATION * (abs(shape) ** 2 / PSD).sum())
    )


def chirp(total_mass=70.0, time=MERGER, snr=14):
    return arriving(PHENOMXAS.face_on_strain(FREQUENCIES, Binary(1.2, 0.0, 0.0), total_mass, 1.0), time, snr)


def burst(time, frequency, snr):
    return arriving(np.exp(-(((FREQUENCIES / frequency - 1) / 0.15) ** 2)), time, snr)


def simulated(signals, noise=1.0):
    """A run's data from time zero, in a detector for each signal. `noise` scales the noise's amplitude."""
    normals = np.random.default_rng(1).standard_normal((len(signals), len(FREQUENCIES), 2)) @ [1, 1j]
    strain = signals + noise * np.sqrt(PSD * DURATION / 4) * normals
    names = ("H1", "L1", "V1")[: len(signals)]
    return Data(names, 0.0, DURATION, FREQUENCIES, strain, np.tile(PSD, (len(signals), 1)))


def failed(data, fit, time=MERGER):
    return [each[:2] for each in verdict(data, [np.array(fit)], time, []).failed]


@pytest.mark.parametrize(
    ("total_mass", "time", "frequency", "snr", "counts"),
    [
        (70, MERGER, 100, 12, True),
        (70, MERGER + 0.5, 150, 12, True),
        (20, MERGER - 2.2, 30, 12, True),  # on the inspiral
        (20, MERGER - 2.2, 300, 100, False),  # at that time, far above it
        (70, MERGER, 1500, 300, False),  # above the ringdown
        (70, 0.1, 100, 300, False),
        (70, DURATION - 0.3, 60, 300, False),
        (70, 3.0, 100, 300, False),  # before the signal enters the band
    ],
)
def test_a_burst_fails_only_on_the_signals_track_or_near_its_merger(total_mass, time, frequency, snr, counts):
    fit = [chirp(total_mass)] * 2
    data = simulated([fit[0], fit[1] + burst(time, frequency, snr)])
    assert loudest_transient(data, 1, data.strain[1] - fit[1]).snr > 10
    found = failed(data, fit)
    assert ("L1", "transient") in found if counts else not found


def test_a_harmless_burst_does_not_hide_a_weaker_one_on_the_signal():
    data = simulated([chirp() + burst(0.1, 100, 300) + burst(MERGER, 100, 12)])
    first = verdict(data, [np.array([chirp()])], MERGER, []).failed[0]
    assert first.text.startswith("The fit leaves a burst in H1 at GPS 6.00")


@pytest.mark.parametrize("power", [0.3, 3])
def test_a_noise_curve_must_be_right_only_where_the_signal_is(power):
    fit = [chirp()]
    assert not failed(simulated(fit, np.where(FREQUENCIES > 400, power**0.5, 1)), fit)
    assert failed(simulated(fit, np.where(FREQUENCIES < 400, power**0.5, 1)), fit) == [("H1", "level")]


@pytest.mark.parametrize("noise", [0, 1])
def test_a_band_for_each_detector_and_a_fit_that_is_a_little_off_are_no_fault(noise):
    heard = np.array([FREQUENCIES < 896, FREQUENCIES > 45])
    data = simulated([chirp(150)] * 2, noise)
    data = replace(data, strain=data.strain * heard, psd=np.where(heard, data.psd, np.inf))
    assert not failed(data, 0.8 * chirp(150) * heard)


def test_a_long_signal_that_is_late_in_one_detector_fails_there_but_a_second_signal_does_not():
    on_time, late = chirp(20, snr=10), chirp(20, MERGER + 0.8, 10)
    fit = np.array([on_time, 0 * late, on_time])
    [failure] = verdict(simulated([on_time, late, on_time]), [fit], MERGER, []).failed
    assert failure.text.startswith("L1 has a signal like the fit")
    assert "+0.80 s from the merger" in failure.text
    assert not failed(simulated([on_time + 1.5 * late] * 2), [on_time] * 2)


@pytest.mark.parametrize(("duration", "roll_off"), [(4, 0.2), (4, 1.0), (8, 0.4)])
@pytest.mark.parametrize(
    ("start", "merger", "chirp_mass", "binary"),
    [(1126259446, 16.42, 31.1, Binary(1.0, 0.0, 0.0)), (1135136334, 16.65, 9.75, Binary(1.65, 0.216, 0.216))],
)
def test_lines_that_leak_through_a_window_on_real_strain_are_no_glitch(
    outside_data, start, merger, chirp_mass, binary, duration, roll_off
):
    time, frequencies = start + merger, band_frequencies((20, 2048), duration)
    strains = read_strains(sorted((outside_data / "strain").glob(f"*-{start}-32.hdf5")), time)
    first, window = (
        round((merger + 2 - duration) * 4096),
        signal.windows.tukey(duration * 4096, 2 * roll_off / duration),
    )
    spectra = [
        np.fft.rfft(each.values[first:][: len(window)] * window)[20 * duration :] / 4096 for each in strains
    ]
    psds = [
        np.interp(frequencies, *estimate_psd(each, (time - 2, time + 1), (20, 1000))[0]) for each in strains
    ]
    data = Data(("H1", "L1"), start + first / 4096, duration, frequencies, np.array(spectra), np.array(psds))
    search = MatchedFilter.of(data, PHENOMXAS, Event(), time)
    fit = search.signals(search(chirp_mass, binary))
    assert roll_off == 1 or loudest_transient(data, 1, data.strain[1] - fit[1]).snr > 10
    assert not failed(data, fit, time)
    for window_factor in (np.mean(window**2), 0.4):  # older bilby's, and a curve that is wrong
        found = failed(replace(data, psd=data.psd * window_factor), fit, time)
        assert (("L1", "level") in found) == (window_factor == 0.4)


@pytest.fixture
def observed(benchmark_module, monkeypatch):
    """Two detectors' data, with a glitch of this height in L1; and a fit that holds signal and glitch."""
    monkeypatch.setattr("phenomcal.search.finding.ALL_MASSES", (10.0, 200.0))  # lighter ones take seconds
    made = benchmark_module("event_pp")

    def make(truth, height):
        def spectra(sites):
            seconds = sites[1].time_array - made.TIME
            glitch = height * np.exp(-((seconds / 0.02) ** 2)) * np.sin(2 * np.pi * 70 * seconds)
            return made.signals(sites, truth, None) + np.outer(
                [0, 1], np.fft.rfft(glitch) / sites.sampling_frequency
            )

        sites = made.network(("H1", "L1"))
        strains = made.in_noise(sites, spectra(sites), np.random.default_rng(1))
        data = observe(strains, made.TIME, PHENOMXAS, Event(chirp_mass=(10, 200)), all_modes=True)
        return data, spectra(data.interferometers())[:, data.bins]

    return make


def test_strong_precession_that_the_other_detector_sees_too_leaves_no_doubt(observed):
    data, fit = observed(PRECESSING, 0)
    assert data.failures
    assert verdict(data, [fit], PRECESSING["geocent_time"], data.failures) == ([], [])


def test_a_fit_that_has_absorbed_a_glitch_leaves_a_doubt(observed):
    data, fit = observed(PRECESSING | {"mass_ratio": 0.8, "a_1": 0.1, "luminosity_distance": 700}, 5e-22)
    found, excused = verdict(data, [fit], PRECESSING["geocent_time"], data.failures)
    assert not found
    assert "L1" in [each.detector for each in excused]
