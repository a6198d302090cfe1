"""The wheel, built from the sdist, in a clean environment and an empty folder with spaces in their names."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from uv import find_uv_bin

ROOT = Path(__file__).resolve().parents[2]


def call(*command, cwd):
    clean = {
        key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "SNAKEMAKE_PROFILE")
    }
    done = subprocess.run(command, cwd=cwd, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    call(find_uv_bin(), "build", "--python", sys.executable, "--out-dir", folder, cwd=ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def programs(wheel, tmp_path_factory):
    environment, uv = tmp_path_factory.mktemp("install") / "clean environment", find_uv_bin()
    call(uv, "venv", "--python", sys.executable, environment, cwd=ROOT)
    call(uv, "pip", "install", "--python", environment, "--constraints", "envs/default.txt", wheel, cwd=ROOT)
    return environment / "bin"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my study").mkdir()
    return tmp_path / "my study"


def test_the_wheel_holds_the_checkouts_workflow_in_its_layout(wheel):
    files = [ROOT / "Snakefile"]
    for name in ("workflow", "config", "slurm", "envs", "paper"):
        files += [path for path in (ROOT / name).rglob("*.*") if "__pycache__" not in path.parts]
    with zipfile.ZipFile(wheel) as archive:
        for path in filter(Path.is_file, files):
            assert archive.read(f"phenomcal/bundled/{path.relative_to(ROOT)}") == path.read_bytes()


def test_an_analyst_can_use_the_shipped_calibration(programs, folder):
    assert "stand-in" in call(programs / "phenomcal", "show", "SEOBNRv4", cwd=folder)
    assert "through ringdown" in call(programs / "phenomcal", "show", "IMRPhenomXAS", cwd=folder)
    script = """
import phenomcal
binary = dict(mass_1=14, mass_2=6, chi_1=0.2, chi_2=0, luminosity_distance=100, theta_jn=0, phase=0)
print(phenomcal.WaveformGenerator(8, 256).frequency_domain_strain(binary)["plus"].any(), phenomcal.__file__)
"""
    assert call(programs / "python", "-c", script, cwd=folder).startswith(f"True {programs.parent}")


@pytest.mark.long
def test_a_modeller_can_run_the_workflow_with_no_checkout(programs, folder):
    call(programs / "phenomcal", "init", cwd=folder)
    target = "results/SEOBNRv4/calibration/main/training_set.csv"
    small = ["training_set={grid: 3, rounds: 0}", "waveforms={minimum_frequency: 60}"]
    call(programs / "phenomcal", "run", target, "--config", *small, cwd=folder)
    assert len((folder / target).read_text().splitlines()) == 1 + 3**3
