"""Our calls to gwsurrogate, on a stand-in for NRHybSur3dq8's data, and on the real data where it is present.

The stand-in is LAL's SEOBNRv4 mode of one binary, saved in gwsurrogate's format. gwsurrogate's own code
reads, cuts, interpolates and assembles it.
"""

import hashlib
import os
import sys
from functools import partial
from pathlib import Path

import lal
import lalsimulation
import numpy as np
import pytest

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.reference import surrogate
from phenomcal.reference.conditioning import reference_spectrum
from phenomcal.reference.download import SURROGATE_MD5, SURROGATE_URL, surrogate_path
from phenomcal.reference.generation import generate_spectra
from phenomcal.reference.lal_models import lal_mode
from phenomcal.reference.surrogate import load_surrogate
from phenomcal.settings.references import Surrogate, Waveforms
from phenomcal.waveform.binary import Binary, Tilted

BINARY = Binary(3.0, 0.5, -0.3)
SETTINGS = Waveforms()


def mismatch_and_amplitude_ratio(a, b):
    """In white noise, with the mismatch minimised over phase and over time shifts of up to 1 ms."""
    shifts = np.exp(2j * np.pi * np.outer(np.linspace(-1e-3, 1e-3, 401), a.frequencies))
    norm_a, norm_b = np.linalg.norm(a.strain), np.linalg.norm(b.strain)
    return 1 - abs(shifts @ (a.strain * b.strain.conj())).max() / (norm_a * norm_b), norm_a / norm_b


def seobnrv4_spectrum():
    return reference_spectrum(partial(lal_mode, "SEOBNRv4"), BINARY, SETTINGS, duration=16)


def accept(path, monkeypatch):
    monkeypatch.setattr(surrogate, "SURROGATE_MD5", hashlib.md5(path.read_bytes()).hexdigest())


@pytest.fixture(scope="module")
def gwsurrogate():
    return pytest.importorskip("gwsurrogate", reason="needs the optional extra: surrogate")


@pytest.fixture(scope="module")
def stand_in_file(gwsurrogate, tmp_path_factory):
    from gwsurrogate.new.nodeFunction import DummyNodeFunction, NodeFunction
    from gwsurrogate.new.surrogate import AlignedSpinCoOrbitalFrameSurrogate, ParamSpace

    # At another mass, distance and sampling rate than the package uses, so that units cannot cancel.
    mass, metres, step = 20.0, 1e25, 1.0
    seconds = mass * lal.MTSUN_SI
    plus, cross = lalsimulation.SimInspiralChooseTDWaveform(
        *(0.75 * mass * lal.MSUN_SI, 0.25 * mass * lal.MSUN_SI, 0, 0, 0.5, 0, 0, -0.3, metres, 0, 0, 0, 0, 0),
        *(step * seconds, 1.2e-3 / seconds, 1.2e-3 / seconds, None, lalsimulation.SEOBNRv4_opt),
    )
    harmonic = lal.SpinWeightedSphericalHarmonic(0, 0, -2, 2, 2)
    mode = np.trim_zeros(plus.data.data - 1j * cross.data.data) * metres / (mass * lal.MRSUN_SI * harmonic)
    times = (np.arange(len(mode)) - abs(mode).argmax()) * step
    sparse = (times % 50 == 0) | (times > -1000)
    times, amplitude, phase = times[sparse], abs(mode)[sparse], -np.unwrap(np.angle(mode))[sparse]

    # The format holds the phase less its leading-order TaylorT3 part, which gwsurrogate adds back.
    eta, divergence = 3 / 16, times[-1] + 1000
    taylor_t3 = -2 / eta * (eta * (divergence - times) / 5) ** (5 / 8)

    def piece(values):
        return values[None], [NodeFunction("one", DummyNodeFunction(1.0))]

    modes = {(2, 2): {"amp": piece(amplitude), "phase": piece(phase - taylor_t3)}}
    path = tmp_path_factory.mktemp("surrogate") / "SEOBNRv4 stand-in.hdf5"
    AlignedSpinCoOrbitalFrameSurrogate("stand-in", times, ParamSpace(), 0, divergence, modes).save(path)
    return path


@pytest.fixture
def stand_in(stand_in_file, monkeypatch):
    accept(stand_in_file, monkeypatch)
    return load_surrogate(str(stand_in_file)).mode


def test_a_stand_in_mode_has_the_same_spectrum_through_gwsurrogate_as_from_lal(stand_in):
    spectrum = reference_spectrum(stand_in, BINARY, SETTINGS, duration=16)
    mismatch, ratio = mismatch_and_amplitude_ratio(spectrum, seobnrv4_spectrum())
    assert mismatch < 1e-6
    assert ratio == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("start", "step"), [(1.5e-3, 2.0), (4e-3, 0.7)])
def test_the_mode_starts_at_the_frequency_asked_for_and_turns_clockwise(stand_in, start, step):
    mode = stand_in(BINARY, start, step)
    assert np.angle(mode[1] / mode[0]) == pytest.approx(-2 * np.pi * start * step, rel=1e-3)


def test_its_strain_with_all_modes_is_lals_sum_over_them(stand_in, stand_in_file):
    mode, inclination = stand_in(BINARY, 4e-3, 2.0), 0.9
    strain = load_surrogate(str(stand_in_file)).strain(Tilted(*BINARY), inclination, 0, 4e-3, 4e-3, 2.0)
    right, left = (lal.SpinWeightedSphericalHarmonic(inclination, np.pi / 2, -2, 2, m) for m in (2, -2))
    np.testing.assert_allclose(strain, right * mode + left * mode.conj(), atol=1e-9)


def test_the_mode_has_the_quadrupole_amplitude_early_and_has_rung_down_at_the_end(stand_in):
    mode = abs(stand_in(BINARY, 1.5e-3, 2.0))
    quadrupole = 8 * np.sqrt(np.pi / 5) * (3 / 16) * (np.pi * 1.5e-3) ** (2 / 3)
    assert mode[0] == pytest.approx(quadrupole, rel=0.06)  # the next order is −5%
    assert mode[-1] < 1e-3 * mode.max()


def test_the_fits_get_the_heavier_bodys_spin_first_and_only_the_22_mode_is_asked_for(stand_in, monkeypatch):
    from gwsurrogate.new.surrogate import AlignedSpinCoOrbitalFrameSurrogate as Model

    evaluate, calls = Model.__call__, []

    def record(self, x, **options):
        calls.append((x, options["mode_list"]))
        return evaluate(self, x, **options)

    monkeypatch.setattr(Model, "__call__", record)
    stand_in(BINARY, 4e-3, 2.0)
    assert calls == [([3.0, 0.5, -0.3], [(2, 2)])]


@pytest.mark.parametrize(
    ("binary", "start", "advice"),
    [
        (Binary(12.0, 0, 0), 4e-3, r"q = 12.*covers q from 1 to 8"),
        (BINARY, 1e-4, r"q = 3.*Raise the total mass"),
    ],
)
def test_a_waveform_that_the_model_lacks_is_refused_with_its_binary(stand_in, binary, start, advice):
    with pytest.raises(InputError, match=advice):
        stand_in(binary, start, 2.0)


def test_the_address_and_checksum_are_those_of_gwsurrogates_catalogue(gwsurrogate):
    entry = gwsurrogate.catalog._surrogate_world["NRHybSur3dq8"]
    assert (entry.url, entry.md5) == (SURROGATE_URL, SURROGATE_MD5)


@pytest.mark.parametrize(("content", "cause"), [(None, "No such file"), (b"", "damaged or is another file")])
def test_a_missing_or_damaged_file_stops_generation_and_says_where_to_get_one(tmp_path, content, cause):
    path = tmp_path / "NRHybSur3dq8.h5"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=cause) as caught:
        generate_spectra("NRHybSur3dq8", [BINARY], SETTINGS, str(path))
    assert SURROGATE_URL in str(caught.value)


def test_without_gwsurrogate_the_error_says_what_to_install(tmp_path, monkeypatch):
    path = tmp_path / "stand-in.h5"
    path.touch()
    accept(path, monkeypatch)
    monkeypatch.setitem(sys.modules, "gwsurrogate.surrogate", None)
    with pytest.raises(PhenomcalError, match=r'pip install "\.\[surrogate\]"'):
        load_surrogate(str(path))


@pytest.mark.usefixtures("gwsurrogate")
def test_the_real_surrogate_is_close_to_seobnrv4_in_the_inspiral():
    named = os.environ.get("PHENOMCAL_SURROGATE")
    path = Path(named).expanduser() if named else surrogate_path(Surrogate())
    if not named and not path.is_file():
        pytest.skip("NRHybSur3dq8.h5 is not in the default cache: set PHENOMCAL_SURROGATE to a copy")
    spectrum = reference_spectrum(load_surrogate(str(path)).mode, BINARY, SETTINGS, duration=16)
    mismatch, ratio = mismatch_and_amplitude_ratio(spectrum, seobnrv4_spectrum())
    # Loose enough for two different models; a wrong unit, sign or order of spins is far outside.
    assert mismatch < 0.02
    assert ratio == pytest.approx(1, abs=0.03)
