"""Simulations by name. `sxs` runs as it is, but a mock answers its requests, so none leaves the process."""

import io
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from phenomcal.errors import InputError, PhenomcalError
from phenomcal.paper import preflight
from phenomcal.reference.catalogue import Entry, read_catalogue
from phenomcal.reference.lal_models import lal_mode
from phenomcal.reference.simulation import MODE_KEYS
from phenomcal.reference.simulation_files import read_simulation
from phenomcal.reference.simulations import simulation_spectrum
from phenomcal.reference.sxs_download import download_path, download_simulation
from phenomcal.reference.views import simulation_views
from phenomcal.settings.references import Waveforms
from phenomcal.settings.schema import Settings
from phenomcal.waveform.binary import Binary, Tilted
from phenomcal.waveform.difference import Difference
from phenomcal.waveform.spectrum import load_spectra

ROOT = Path(__file__).parents[2]
NAME = "SXS:BBH:0305"
BINARY = Binary(2.0, 0.3, -0.2)
STRAIN = "Lev4/rhOverM_Asymptotic_GeometricUnits_CoM.h5"
METADATA = {  # with the lighter body first
    "reference_time": 600.0,
    "reference_mass1": 1 / 3,
    "reference_mass2": 2 / 3,
    "reference_dimensionless_spin1": [0, 0, -0.2],
    "reference_dimensionless_spin2": [0, 0, 0.3],
    "reference_eccentricity": "<1e-4",
}
UNUSED = dict.fromkeys(  # but sxs's index must have them
    re.findall(
        r"\w+",
        """reference_orbital_frequency remnant_dimensionless_spin remnant_velocity initial_ADM_linear_momentum
        initial_ADM_angular_momentum initial_dimensionless_spin1 initial_dimensionless_spin2""",
    ),
    (0, 0, 0),
)


@pytest.fixture(autouse=True)
def _working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def mode():
    return lal_mode("SEOBNRv4", BINARY, 0.0045, 1.0)


class Archive:
    """SXS's servers. A file is its content, or the failure to raise."""

    def __init__(self):
        self.index, self.files, self.asked = {}, {}, []

    def publish(self, name, version, metadata, files):
        self.files |= {f"{name}/{file}": content for file, content in files.items()}
        links = {file: {"link": f"https://archive.invalid/{name}/{file}"} for file in files}
        self.index[name] = UNUSED | metadata | {"DOI_versions": ["", version], "files": links}

    def send(self, request, timeout, **_):
        import requests
        import urllib3

        self.asked.append((request.url, timeout))
        release = [{"tag_name": f"v3.0.{len(self.index)}", "published_at": "2025-05-12"}]
        indices = {"releases": json.dumps(release), "simulations.json": json.dumps(self.index)}
        files = {name: text.encode() for name, text in indices.items()} | self.files
        [content] = [content for name, content in files.items() if request.url.endswith(name)]
        if isinstance(content, Exception):
            raise content
        response = urllib3.HTTPResponse(io.BytesIO(content), status=200, preload_content=False)
        return requests.adapters.HTTPAdapter().build_response(request, response)


@pytest.fixture
def archive(tmp_path, monkeypatch, mode):
    """It holds one deprecated simulation, in the format of the first catalogue."""
    sxs = pytest.importorskip("sxs")
    archive, content = Archive(), io.BytesIO()
    monkeypatch.setattr("requests.adapters.HTTPAdapter.send", archive.send)
    for kind in ("CACHE", "CONFIG"):
        monkeypatch.setenv(f"SXS{kind}DIR", str(tmp_path / kind.lower()))
    sxs.sxs_directory.cache_clear()
    with h5py.File(content, "w") as file:
        for order, m in np.ndindex(2, 5):
            h = {4: mode, 0: mode.conj()}.get(m, 0 * mode) * (1 + order)
            columns = np.column_stack([np.arange(len(h)), h.real, h.imag])
            file[f"Extrapolated_N{2 + order}.dir/Y_l2_m{m - 2}.dat"] = columns
    archive.publish(NAME, "v1.1", METADATA | {"keywords": ["deprecated"]}, {STRAIN: content.getvalue()})
    yield archive
    sxs.sxs_directory.cache_clear()


def read(text):
    Path("runs.csv").write_text(text)
    return read_catalogue("runs.csv")


def downloaded(text):
    [entry] = read(text)
    for file in entry.files:
        download_simulation(file)
    return entry


def store(mode, name=NAME, **changes):
    """What the download leaves, made without sxs."""
    download_path(name).parent.mkdir(parents=True, exist_ok=True)
    metadata = json.dumps(METADATA | changes)
    np.savez(download_path(name), t=np.arange(len(mode)), h22=mode, sxs_name=name, sxs_metadata=metadata)


@pytest.mark.parametrize(
    "text",
    [
        "file\nSXS:BBH:0305v2.0/Lev5",
        "File;;\nsxs:bbh:305V2.0\\lev5;;",
        "From a file of ours\n# q, chi1, chi2 are SXS's\nnotes,file\nlong,SXS:BBH:0305v2.0/Lev5",
        "q,chi1,chi2,file\n,NA,,SXS:BBH:0305v2.0/Lev5",
        "file,q,chi1,chi2\nSXS:BBH:0305v2.0/Lev5",
    ],
)
def test_a_name_needs_no_binary(text):
    [entry] = read(text)
    assert (entry.label, entry.has_binary) == ("SXS:BBH:0305v2.0/Lev5", False)
    assert [entry.files for entry in read_catalogue("runs.csv")] == [
        [Path("results/sxs/SXS_BBH_0305v2.0_Lev5.npz")]
    ]


def test_a_local_file_of_the_same_name_wins(tmp_path):
    Path(NAME).touch()
    local, named = read(f"q,chi1,chi2,file\n2,0,0,{NAME}\n,,,SXS:BBH:0306")
    assert (local.file, named.file) == (tmp_path / NAME, Path("results/sxs/SXS_BBH_0306.npz"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"file\n{NAME}\nruns.csv", "line 3: no column is headed q"),
        ("q,chi1,file\n1,0,runs.csv", "no column is headed chi2"),
        (f"q,chi1,chi2,file\n,,,{NAME}\n,,,runs.csv", "line 3: q is blank"),
        (f"q,chi1,chi2,file\n1,,,{NAME}", "chi1 is blank"),
        (f"name\n{NAME}", "names q, chi1, chi2, or else file"),
        ("file\nSXS:BHNS:0001", "not the name of a binary black hole"),
        (f"file,lower_resolution\n{NAME},sxs:bbh:305", "needs another resolution"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("cells", "changes", "message"),
    [
        ("3,0.3,-0.2", {}, "but the catalogue gives q = 3"),
        (",,", {"reference_eccentricity": 0.05}, "is eccentric"),
        (",,", {"reference_dimensionless_spin1": [0, 0.05, -0.2]}, "is precessing"),
        (",,", {"reference_mass1": 1 / 45}, "has q = 30.*up to 20"),
    ],
)
def test_a_named_simulation_is_screened(mode, cells, changes, message):
    store(mode, **changes)
    [entry] = read(f"q,chi1,chi2,file\n{cells},{NAME}")
    with pytest.raises(InputError, match=f"{NAME}.*{message}"):
        simulation_spectrum(entry, Waveforms())


def test_a_deprecated_simulation_is_downloaded_as_named_at_order_two(archive, mode):
    entry = downloaded(f"file\n{NAME}")
    assert entry.completed().binary == pytest.approx(BINARY)
    simulation = read_simulation(entry.file)
    assert (simulation.label, simulation.relaxation_time) == ("SXS:BBH:0305v1.1/Lev4", 600)
    np.testing.assert_allclose(simulation.mode, mode, atol=1e-14)
    assert [timeout for _, timeout in archive.asked] == [60] * 3


def test_the_cache_needs_no_network_until_a_simulation_is_newer_than_its_index(archive):
    downloaded(f"file\n{NAME}")
    archive.asked.clear()
    with pytest.raises(InputError, match=r"both SXS:BBH:0305v1\.1/Lev4"):
        downloaded(f"file,lower_resolution\n{NAME},{NAME}v1.1/Lev4").completed()
    assert not archive.asked
    archive.publish("SXS:BBH:9000", "v1.1", METADATA, {STRAIN: archive.files[f"{NAME}/{STRAIN}"]})
    assert downloaded("file\nSXS:BBH:9000").file.is_file()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("SXS:BBH:9999", "not found in simulation catalog"),
        (f"{NAME}/Lev9", "Lev"),
        (f"{NAME}v9.0", "Version"),
    ],
)
def test_a_name_that_sxs_lacks_is_refused(archive, name, message):
    with pytest.raises(InputError, match=f"{name}: sxs cannot supply it: .*{message}.*Check the name"):
        downloaded(f"file\n{name}")


@pytest.mark.parametrize("file", ["releases", "simulations.json", f"{NAME}/{STRAIN}"])
def test_a_lost_network_says_what_to_do_and_leaves_no_output(archive, file):
    archive.files[file] = pytest.importorskip("requests").ConnectionError("no route")
    with pytest.raises(PhenomcalError, match=f"{NAME} could not be downloaded: no route. Try again"):
        downloaded(f"file\n{NAME}")
    assert not list(Path().glob("results/sxs/*"))


def test_a_cache_that_cannot_be_written_is_named(archive, tmp_path):
    Path("cache").mkdir()
    Path(f"cache/{NAME}v1.1").touch()  # where a folder should be
    with pytest.raises(InputError, match=f"{re.escape(str(tmp_path))}/cache, or set SXSCACHEDIR"):
        downloaded(f"file\n{NAME}")


def test_a_name_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sxs", None)
    with pytest.raises(InputError, match=f"{NAME}: .*pip install sxs"):
        downloaded(f"file\n{NAME}")


def test_a_real_simulation_by_name_is_the_same_as_its_files(archive, outside_data):
    folder = outside_data / "nr" / "SXS_BBH_2325"
    files = {f"{file.parent.name}:{file.name}": file.read_bytes() for file in folder.glob("Lev*/*")}
    archive.publish("SXS:BBH:2325", "v3.0", json.loads(files["Lev2:metadata.json"]), files)
    entry = downloaded("file,lower_resolution\nSXS:BBH:2325,SXS:BBH:2325/Lev2")
    spectrum = simulation_spectrum(entry, Waveforms())
    assert spectrum.label == "SXS:BBH:2325v3.0/Lev3"
    assert spectrum.binary == pytest.approx((1, 0, 0), abs=1e-4)
    assert 1e-6 < spectrum.sigma_mm < 1e-4
    named, local = (
        simulation_spectrum(Entry(spectrum.binary, file=file), Waveforms())
        for file in (entry.lower_resolution, folder / "Lev2" / "Strain_N2.h5")
    )
    np.testing.assert_allclose(named.strain, local.strain, rtol=1e-9)

    checksums = Path("cache/SXS:BBH:2325v3.0/Lev3:Strain_N2.json")
    checksums.write_text(checksums.read_text().replace('"md5sum": "', '"md5sum": "0'))
    with pytest.raises(InputError, match=r"MD5.*delete the simulation"):
        download_simulation(entry.file)


def test_a_precessing_simulation_comes_by_name_with_its_modes_and_frame(archive, modes_of):
    binary, content, name = Tilted(2.0, 0.1, -0.2, (0.5, 0.2j)), io.BytesIO(), "SXS:BBH:1410"
    time, modes = modes_of(binary)
    with h5py.File(content, "w") as file:
        for key, mode in MODE_KEYS.items():
            h = modes.get(mode, 0j * time)
            file[f"Extrapolated_N2.dir/Y_{key}.dat"] = np.column_stack([time, h.real, h.imag])
    stated = {f"reference_dimensionless_spin{n}": binary.spins[2 - n].tolist() for n in (1, 2)}
    stated |= {"reference_time": 0.0, "reference_orbital_frequency": [0, 0, np.pi * 0.007]}
    archive.publish(name, "v1.1", METADATA | stated, {STRAIN: content.getvalue()})
    assert read(f"file,role\n{name},modes") == []
    [entry] = read_catalogue("runs.csv", all_modes=True)
    download_simulation(entry.file)
    views = simulation_views(entry)
    assert [abs(chi) for chi in views[0].binary.in_plane] == pytest.approx([0.5, 0.2])
    assert max(Difference.of(view).mismatch for view in views) < 0.03
    assert not any(view.dominant_only for view in views)

    store(modes[2, 2], name, **stated)
    with pytest.warns(UserWarning, match="Delete it, and the others are downloaded"):
        assert simulation_views(entry)[0].dominant_only


def test_the_large_list_extends_ours_and_is_enough_to_train_on():
    ours, large = (ROOT / "config" / name for name in ("simulations.csv", "simulations_large.csv"))
    names = [entry.label for entry in read_catalogue(large)]
    assert len(set(names)) == len(names) > 100
    assert {entry.label for entry in read_catalogue(ours)} < set(names)

    def check(training):
        chosen = {"training_set": {"file": str(training)}, "validation": {"simulations": str(ours)}}
        preflight.check_calibration(Settings(reference="NR", **chosen), "main")

    check(large)
    with pytest.raises(InputError, match="fix only 9 of the 11 terms"):
        check(ours)


def test_the_cluster_downloads_on_the_submitting_host_and_computes_from_the_download(mode):
    for name in ("config", "envs", "slurm"):
        shutil.copytree(ROOT / name, name)
    read(f"file\n{NAME}")
    Path("Snakefile").write_text(
        f"include: {str(ROOT / 'Snakefile')!r}\nprint('LOCAL', *workflow._localrules)\n"
    )

    def snakemake(*arguments):
        command = [
            sys.executable,
            "-m",
            "snakemake",
            *arguments,
            "--config",
            "validation={simulations: runs.csv}",
        ]
        done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert done.returncode == 0, done.stdout[-3000:]
        return done.stdout

    plan = snakemake("simulations", "--dry-run", "--profile", "slurm")
    assert re.search("^LOCAL .*download_simulation", plan, re.MULTILINE)
    assert "output: results/sxs/SXS_BBH_0305.npz" in plan
    assert not download_path(NAME).exists()

    store(mode)
    spectra = re.search(r"output: (\S+/simulations-\w+/0.npz)", plan)[1].replace("NRHybSur3dq8", "SEOBNRv4")
    snakemake(spectra, "--cores", "1", "--allowed-rules", "waveforms")
    assert load_spectra([spectra])[0].binary == pytest.approx(BINARY)
