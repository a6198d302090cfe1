"""What a build of an environment does and says, with no network."""

import tarfile
from importlib.util import find_spec
from pathlib import Path

import pytest

import phenomcal
from phenomcal.environments import build as building
from phenomcal.environments.build import Environment, build, cause
from phenomcal.errors import PhenomcalError

PROGRAMS = {"cc", "c++", "gsl-config", "swig"}


@pytest.fixture
def machine_without(tmp_path, monkeypatch):
    def hide(*missing):
        for name in PROGRAMS - set(missing):
            (tmp_path / name).touch(0o755)
        headers = tmp_path / "include"
        headers.mkdir()
        if "Python.h" not in missing:
            (headers / "Python.h").touch()
        monkeypatch.setattr("sysconfig.get_path", lambda _: str(headers))
        for variable, value in {"PATH": str(tmp_path), "CC": "cc -pthread", "CXX": "c++", "SWIG": ""}.items():
            monkeypatch.setenv(variable, value)

    return hide


@pytest.mark.parametrize(
    ("missing", "named", "debian", "conda"),
    [
        (["gsl-config"], r"GSL \(gsl-config\)", "libgsl-dev", "gsl"),
        (["swig"], "SWIG", "swig", "swig"),
        (["Python.h"], "Python's headers", r"python3\.\d+-dev", "python"),
        (["cc", "c++"], r"a C compiler, a C\+\+ compiler", r"gcc g\+\+", "c-compiler cxx-compiler"),
    ],
)
def test_only_what_is_missing_is_named_before_any_build(
    tmp_path, machine_without, missing, named, debian, conda
):
    machine_without(*missing)
    with pytest.raises(PhenomcalError, match=f"lacks {named}\\. .*\n.*install {debian}\n.*forge {conda}$"):
        build("pyseobnr", tmp_path / "lock.txt", tmp_path / "env/installed", tmp_path)
    assert not (tmp_path / "env").exists()


@pytest.mark.parametrize(
    ("output", "said"),
    [
        ("Failed to build `bilby-cython`\nThe build backend returned an error", "apt install gcc\n"),
        ("ERROR: Failed building wheel for bilby.cython", "apt install gcc\n"),
        ("error: Failed to fetch\n  cause: dns error", "internet"),
        ("subprocess-exited-with-error\nRetrying after NewConnectionError", "internet"),
        ("No space left on device (os error 28)", "disk is full"),
        ("there is no version of jax==99", "messages are above"),
    ],
)
def test_only_a_network_failure_is_blamed_on_the_network(machine_without, output, said):
    machine_without("cc")
    assert said in cause(output)
    assert ("internet" in cause(output)) == (said == "internet")


@pytest.mark.parametrize("installer", ["uv", "pip"])
def test_a_build_constraint_reaches_the_build_under_either_installer(tmp_path, monkeypatch, installer):
    """The package needs a tool that the constraint excludes, so the installer's refusal names the pin."""
    (tmp_path / "pyproject.toml").write_text('[build-system]\nrequires = ["tool>=2"]\nbuild-backend = "tool"')
    with tarfile.open(tmp_path / "toy-1.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "pyproject.toml", "toy-1/pyproject.toml")
    lock, pins = tmp_path / "toy.txt", tmp_path / "my pins.txt"
    lock.write_text(str(tmp_path / "toy-1.tar.gz"))
    pins.write_text("tool==1.2.3")
    for variable in ("UV_OFFLINE", "UV_NO_CACHE", "PIP_NO_INDEX"):
        monkeypatch.setenv(variable, "1")
    monkeypatch.setitem(building.ENVIRONMENTS, "toy", Environment(print))
    if installer == "pip":
        monkeypatch.setattr(building, "find_spec", lambda _: None)
        # Lend this environment's pip, because installing a fresh one is slow.
        (tmp_path / "lent").mkdir()
        (tmp_path / "lent/pip").symlink_to(*find_spec("pip").submodule_search_locations)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path / "lent"))
        monkeypatch.setattr("venv.EnvBuilder._setup_pip", lambda *_: None)
    with pytest.raises(PhenomcalError, match=r"tool==1\.2\.3"):
        build("toy", lock, tmp_path / "env/installed", Path(phenomcal.__path__[0]), pins)
    assert not (tmp_path / "env/installed").exists()
