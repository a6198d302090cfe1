"""The real worker against a fake pyseobnr, and against the real one where its environment is built."""

import os
import signal
import sysconfig
import venv
from pathlib import Path

import lal
import numpy as np
import pytest

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.reference import seobnrv5
from phenomcal.reference.generation import generate, generate_spectra, generate_views, mode_generator
from phenomcal.reference.generators import OrientedBinary
from phenomcal.settings.references import Waveforms
from phenomcal.waveform.binary import Binary, Tilted
from phenomcal.waveform.difference import Difference
from phenomcal.waveform.overlap import Overlap

REAL = Path(__file__).parents[2] / seobnrv5.MARKER
BINARY = Binary(2.0, 0.1, -0.2)

# A steady tone in pyseobnr's units, whose amplitude tells the binary. Some mass ratios go wrong.
FAKE = f"""
import os, signal, time
from types import SimpleNamespace
import numpy as np

def generate_modes_opt(q, chi1, chi2, omega_start, settings):
    assert settings["return_modes"] == [(2, 2)] and settings["postadiabatic"]
    assert os.environ["OMP_NUM_THREADS"] == os.environ["NUMBA_NUM_THREADS"] == "1"
    with open(os.path.join(os.sys.prefix, "workers"), "a") as file:
        print(os.getpid(), file=file)
    os.write(1, b"chatter")
    if q == 3:
        os.kill(os.getpid(), signal.SIGKILL)
    if q == 4:
        raise ValueError("Ringdown frequency greater than Nyquist")
    if q == 6:
        time.sleep(60)
    if q == 7:
        os.kill(os.getppid(), signal.SIGINT)
    t = np.arange(50_000) * settings["dt"] / (settings["M"] * {lal.MTSUN_SI})
    amplitude = np.nan if q == 5 else q + 10 * chi1 + chi2
    return t, {{"2,2": amplitude * np.exp(-2j * omega_start * t)}}

class GenerateWaveform(dict):
    def generate_td_polarizations(self):
        seconds = (self["mass1"] + self["mass2"]) * {lal.MTSUN_SI}
        told = [len(self["approximant"]), self["mass1"], self["spin2y"], self["f22_start"] * seconds]
        told += [self["f_ref"] * seconds, self["deltaT"] / seconds, self["inclination"]]
        strain = np.array(told) * seconds * {lal.C_SI / lal.PC_SI / 1e6} / self["distance"]
        return 2 * [SimpleNamespace(data=SimpleNamespace(data=strain))]
"""


@pytest.fixture
def marker(tmp_path):
    folder = tmp_path / "my environment"
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    (packages / "numpy.pth").write_text(str(Path(np.__file__).parents[1]))
    (packages / "pyseobnr").mkdir()
    (packages / "pyseobnr/generate_waveform.py").write_text(FAKE)
    (folder / "installed").touch()
    yield str(folder / "installed")
    mode_generator.cache_clear()


def workers(marker):
    return set(Path(marker).with_name("workers").read_text().split())


def assert_gone(pids):
    for pid in pids:
        with pytest.raises(ProcessLookupError):
            os.kill(int(pid), 0)


def amplitude(generator, binary):
    return abs(generator(binary, 0.004, 1.0)[0])


def test_the_mode_starts_at_the_frequency_asked_for_and_has_the_step_asked_for(marker):
    mode = mode_generator("SEOBNRv5HM", marker)(BINARY, 0.004, 1.5)
    np.testing.assert_allclose(mode, 2.8 * np.exp(-2j * np.pi * 0.004 * 1.5 * np.arange(50_000)), 1e-9)
    assert mode.flags.writeable


def test_one_worker_serves_a_whole_set_and_ends_with_it(marker):
    binaries = [Binary(q, 0, 0) for q in np.array([1, 2, 8])]
    assert generate("SEOBNRv5HM", binaries, amplitude, marker) == [1, 2, 8]
    assert len(workers(marker)) == 1
    assert_gone(workers(marker))


def test_a_fork_neither_shares_nor_ends_its_parents_worker(marker):
    generator = mode_generator("SEOBNRv5HM", marker)
    amplitude(generator, BINARY)
    generate("SEOBNRv5HM", [BINARY], amplitude, marker)
    assert amplitude(generator, BINARY) == pytest.approx(2.8)
    assert len(workers(marker)) == 2


@pytest.mark.parametrize(("q", "why"), [(3, "it crashed"), (4, "than Nyquist"), (5, "not finite")])
def test_a_failure_names_its_binary_and_leaves_no_worker(marker, q, why):
    with pytest.raises(InputError, match=f"SEOBNRv5HM failed at q = {q}, chi1 = 0.1, chi2 = 0.2.*{why}"):
        generate("SEOBNRv5HM", [BINARY, Binary(q, 0.1, 0.2)], amplitude, marker)
    assert_gone(workers(marker))


@pytest.mark.parametrize(("q", "error"), [(3, InputError), (4, InputError), (7, KeyboardInterrupt)])
def test_the_binary_after_a_crash_a_refusal_or_an_interrupt_gets_its_own_mode(marker, q, error):
    generator = mode_generator("SEOBNRv5HM", marker)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.raises(error):
        amplitude(generator, Binary(q, 0, 0))
    signal.signal(signal.SIGINT, usual)
    assert amplitude(generator, BINARY) == pytest.approx(2.8)


def test_a_waveform_that_never_ends_is_given_up(marker, tmp_path, monkeypatch):
    impatient = tmp_path / "worker.py"
    impatient.write_text(seobnrv5._PROGRAM.read_text().replace("PATIENCE = 900", "PATIENCE = 1"))
    monkeypatch.setattr(seobnrv5, "_PROGRAM", impatient)
    with pytest.raises(InputError, match=r"q = 6, .*did not finish"):
        generate("SEOBNRv5HM", [Binary(6, 0, 0)], amplitude, marker)


@pytest.mark.parametrize("lost", ["installed", "python", "generate_waveform.py"])
def test_a_missing_or_broken_environment_says_how_to_build_it(marker, lost):
    next(Path(marker).parent.rglob(lost)).unlink()
    with pytest.raises(PhenomcalError, match=r"snakemake \.venv-pyseobnr/installed"):
        generate_spectra("SEOBNRv5HM", [BINARY], Waveforms(), marker)


@pytest.mark.skipif(not REAL.exists(), reason=f"pyseobnr is not built: snakemake {seobnrv5.MARKER} --cores 1")
def test_seobnrv5hm_has_imrphenomd_s_amplitude_and_nearly_its_phase():
    [spectrum] = generate_spectra("SEOBNRv5HM", [Binary(3.0, 0.3, -0.2)], Waveforms(), str(REAL))
    overlap = Overlap.with_stock(spectrum)
    assert overlap.norm_ratio == pytest.approx(1, abs=0.005)
    assert overlap.mismatch < 2e-4


@pytest.mark.skipif(not REAL.exists(), reason=f"pyseobnr is not built: snakemake {seobnrv5.MARKER} --cores 1")
def test_with_all_its_modes_it_is_near_imrphenomxphm_whether_or_not_it_precesses():
    sights = [OrientedBinary(Tilted(2.0, 0.3, -0.2, (chi, 0)), 80, 0.8, 0.3) for chi in (0, 0.4)]
    aligned, tilted = map(Difference.of, generate_views("SEOBNRv5PHM", sights, str(REAL)))
    assert aligned.mismatch < 1e-3 < tilted.mismatch < 2e-2
    assert abs(aligned.log_amplitude_ratio) < 0.02


def test_the_worker_asks_for_the_precessing_model_only_if_a_spin_is_tilted(marker):
    strain = mode_generator("SEOBNRv5PHM", marker, "strain")
    aligned, tilted = (
        strain(Tilted(3.0, 0.3, -0.2, (0, chi)), 0.8, 0.1, 0.004, 0.005, 2.0) for chi in (0, 0.4j)
    )
    expected = np.array([len("SEOBNRv5HM"), 75, 0, 0.004, 0.005, 2, 0.8]) * (1 - 1j)
    np.testing.assert_allclose(aligned, expected)
    np.testing.assert_allclose(tilted, expected + np.array([1, 0, 0.4, 0, 0, 0, 0]) * (1 - 1j))
