"""The search finds the signal that the user means, or says what else is in the data."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phenomcal.errors import InputError
from phenomcal.inputs.recording import Recording
from phenomcal.search.bank import Bank
from phenomcal.search.consistency import (
    POSTERIOR_MISFIT,
    TRANSIENT_SNR,
    Failure,
    failures,
    gate_failures,
    verdict,
)
from phenomcal.search.matched_filter import WINDOW, MatchedFilter
from phenomcal.search.observation import NoSignalError, observe
from phenomcal.search.transients import loudest_transient
from phenomcal.settings.events import Event, Gate
from phenomcal.settings.injections import NoiseCurve
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.models import PHENOMXAS

TIME, HEAVY = 1.2e9, {"chirp_mass": (10, 200)}
TRUTH = {"chirp_mass": 24.0, "mass_ratio": 0.8, "chi_1": 0.1, "chi_2": 0.1, "luminosity_distance": 500.0}
TRUTH |= {"ra": 2.0, "dec": 0.6, "theta_jn": 0.7, "psi": 1.0, "phase": 2.0, "geocent_time": TIME}


@pytest.fixture
def strains(benchmark_module):
    made = benchmark_module("event_pp")
    sites = made.network(("H1", "L1"))

    def make(snr=20, **changes):
        signals = made.signals(sites, TRUTH | changes, None)
        return made.in_noise(
            sites, signals * snr / made.optimal_snr(sites, signals), np.random.default_rng(1)
        )

    return make


def with_blip(strains, offset, height):
    seconds = strains[1].start - TIME - offset + np.arange(len(strains[1].values)) / 4096
    blip = height * np.exp(-((seconds / 0.006) ** 2)) * np.sin(2 * np.pi * 90 * seconds)
    return [strains[0], replace(strains[1], values=strains[1].values + blip)]


def found(strains, time=TIME, **settings):
    return observe(strains, time, PHENOMXAS, Event(**HEAVY | settings))


def test_the_bank_gives_the_matched_filters_snr(strains):
    data = Recording.of(strains(), Event(), (TIME - 2, TIME + 1)).before(TIME + 1.5, 5, 600)
    bank = Bank.of(search := MatchedFilter.of(data, PHENOMXAS, Event(), TIME))

    @given(st.floats(0, 5), st.integers(0, len(bank.shapes) - 1))
    def agree(log_mass, shape):
        fast = bank.powers(np.exp(log_mass), WINDOW)[1][shape].max()
        assert fast == pytest.approx(search(np.exp(log_mass), bank.shapes[shape]).snr ** 2, rel=0.1, abs=2)

    agree()


@pytest.mark.parametrize("seconds", [2, 4, 16])
def test_subtracting_a_triggers_signal_removes_its_snr_squared_from_a_segment_of_any_length(strains, seconds):
    data = Recording.of(strains(), Event(), (TIME - 2, TIME + 1)).before(TIME + 1, seconds, 600)
    search = MatchedFilter.of(data, PHENOMXAS, Event(), TIME)
    trigger = search(24.0, Binary(1.25, 0.1, 0.1))
    for site, signal, snr in zip(data.interferometers(), search.signals(trigger), trigger.snrs, strict=True):
        whole = np.zeros(len(site.frequency_array), complex)
        whole[data.bins] = signal
        assert site.optimal_snr_squared(whole) == pytest.approx(abs(snr) ** 2)
        assert site.inner_product(whole) == pytest.approx(abs(snr) ** 2)


def test_a_loud_light_binary_in_clean_noise_fails_no_check(strains):
    assert not found(strains(50, chirp_mass=9), chirp_mass=(5, 20)).cutter.failures


@pytest.mark.parametrize("offset", [0, 0.2, -0.9])
def test_a_time_that_is_off_finds_the_same_signal_and_says_so(strains, offset):
    data = found(strains(), TIME + offset)
    assert data.trigger.chirp_mass == pytest.approx(24, rel=0.05)
    assert data.trigger.snr == pytest.approx(20, abs=2.5)
    assert data.fiducial.time == pytest.approx(TIME, abs=0.03, rel=0)
    assert (not data.failures, any("from the given time" in note for note in data.notes)) == (
        True,
        offset != 0,
    )


def test_a_glitch_that_hides_the_signal_is_named_with_a_gate_that_removes_it(strains):
    spoilt = with_blip(strains(), 0.1, 5e-21)
    with pytest.raises(InputError, match=r"L1 has a glitch at GPS 1200000000\.10.* hides a signal") as caught:
        found(spoilt)
    gate = re.search(r"--gate (\S+) (\S+) ([\d.]+)", str(caught.value)).groups()
    gated, clean = found(spoilt, gates=[gate]), found(strains())
    assert not gated.failures
    assert gated.trigger.snr == pytest.approx(clean.trigger.snr, abs=0.3)


@pytest.mark.parametrize(("snr", "offset", "test"), [(20, -0.02, "frequency"), (1e-3, 0, "detectors")])
def test_a_glitch_on_the_signal_or_alone_fails_in_its_detector(strains, snr, offset, test):
    failed = found(with_blip(strains(snr), offset, 5e-21)).failures
    assert ("L1", test) in [each[:2] for each in failed]
    assert not any("--gate" in each.text for each in failed)


@pytest.mark.long
def test_no_gate_is_offered_that_would_take_a_short_signal_with_its_glitch(strains):
    failed = found(with_blip(strains(25, chirp_mass=70), 0, 3e-21)).failures
    assert "L1" in [each.detector for each in failed]
    assert not any("--gate" in each.text for each in failed)


def test_a_wrong_noise_curve_and_a_gate_on_the_signal_fail_and_zero_noise_does_not(strains):
    data = found(strains())
    signals = MatchedFilter.of(data, PHENOMXAS, data.settings, TIME).signals(data.trigger)
    assert not failures(data, signals, TIME, POSTERIOR_MISFIT)
    assert not failures(replace(data, strain=signals), signals, TIME, POSTERIOR_MISFIT)
    for factor in (0.5, 3):
        failed = failures(replace(data, psd=data.psd * [[factor], [1]]), signals, TIME, POSTERIOR_MISFIT)
        assert [each[:2] for each in failed] == [("H1", "level")]
    gates = [Gate("H1", TIME - 0.1, TIME), Gate("L1", TIME + 0.2, TIME + 0.3)]
    assert [each.detector for each in gate_failures(data, signals, gates)] == ["H1"]


def test_a_given_curve_means_what_it_does_to_bilby_so_its_lines_are_no_glitches(benchmark_module):
    made = benchmark_module("event_pp")
    [site] = sites = made.network(("V1",))  # one row of its curve, at 438 Hz, is 360 times its neighbours
    settings = Event(noise_curves={"V1": NoiseCurve(psd=site.power_spectral_density.psd_file)})
    noise = made.in_noise(sites, np.zeros((1, len(site.frequency_array))), np.random.default_rng(1))
    data = Recording.of(noise, settings, (TIME - 2, TIME + 1)).before(TIME + 1, 20, 1000)
    expected = site.power_spectral_density.power_spectral_density_interpolated(data.frequencies)
    assert data.psd[0] / expected == pytest.approx(1, rel=0.05)
    assert not failures(data, 0 * data.strain, TIME, POSTERIOR_MISFIT)
    assert loudest_transient(data, 0, data.strain[0]).snr < TRANSIENT_SNR


def test_a_good_fit_excuses_only_the_triggers_misfit_and_only_with_two_detectors(strains):
    data = found(strains())
    good = MatchedFilter.of(data, PHENOMXAS, data.settings, TIME).signals(data.trigger)
    misfit, apart = Failure("H1", "frequency", "", on_signal=True), Failure("L1", "transient", "")
    assert verdict(data, [0.2 * good, good], TIME, [misfit, apart]) == ([apart], [misfit])
    failed, excused = verdict(data, [good * [[1], [-1]]], TIME, [misfit])
    assert (misfit in failed, excused) == (True, [])
    alone = replace(data, detectors=("H1",), strain=data.strain[:1], psd=data.psd[:1])
    assert verdict(alone, [good[:1]], TIME, [misfit]) == ([misfit], [])


def test_a_misfit_of_the_searchs_rough_trigger_goes_once_it_is_refined(strains):
    data = found(strains())
    misfit, apart = Failure("H1", "frequency", "", on_signal=True), Failure("L1", "transient", "")
    cutter, trigger = replace(data.cutter, failures=(misfit, apart)), data.trigger
    assert cutter.cut(trigger, 0.9 * trigger.chirp_mass, trigger.total_mass).failures == (apart,)


@pytest.mark.parametrize(
    ("chirp_mass", "message"),
    [
        (1.2, r"chirp mass 1\.2 .* analyses chirp masses from 2"),
        (7, r"range of masses, 10 to 200\. Widen it"),
    ],
)
def test_a_signal_below_the_range_is_refused_for_its_mass(strains, chirp_mass, message):
    with pytest.raises(NoSignalError, match=message):
        found(strains(25, chirp_mass=chirp_mass))


def test_a_weak_light_binary_is_not_lost_to_noise(strains):
    assert found(strains(10, chirp_mass=5), chirp_mass=(4, 200)).trigger.chirp_mass == pytest.approx(
        5, rel=0.01
    )


def test_a_band_that_cuts_the_posteriors_signals_is_widened(strains):
    data = found(strains())
    posterior = pd.DataFrame([TRUTH] * 3)
    assert data.holding(posterior) is data
    narrow = data.cutter.cut(data.trigger, 100, 300)
    assert narrow.frequencies[-1] < 120
    wider = narrow.holding(posterior)
    assert wider.frequencies[-1] > data.frequencies[-1]
    assert wider.trigger.snr == pytest.approx(data.trigger.snr, abs=0.2)


def test_a_band_that_a_short_file_limits_is_not_cut_again(strains):
    short = [
        replace(each, start=TIME - 3, values=each.values[19 * 4096 :]) for each in strains(chirp_mass=12)
    ]
    data = found(short, noise_curves={name: {"asd": "aLIGO_O4_high_asd.txt"} for name in ("H1", "L1")})
    assert data.frequencies[0] > 28
    assert data.holding(pd.DataFrame([TRUTH | {"chirp_mass": 12}] * 3)) is data


def test_a_gap_before_the_signal_is_no_reason_to_refuse_its_posterior(strains):
    curves = {name: {"asd": "aLIGO_O4_high_asd.txt"} for name in ("H1", "L1")}
    late = [
        replace(each, start=TIME - 4, values=each.values[18 * 4096 :], after_gap=True) for each in strains()
    ]
    data = found(late, noise_curves=curves)
    lighter = data.holding(pd.DataFrame([TRUTH | {"chirp_mass": 10}] * 3))
    assert lighter.frequencies[-1] > data.frequencies[-1]
    assert "The band starts at" in lighter.notes[-1]
