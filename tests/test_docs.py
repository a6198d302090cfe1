"""The manual's code runs as it is printed."""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest

import phenomcal
from phenomcal import cli

ROOT = Path(__file__).parents[1]
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def blocks(text, language):
    return [textwrap.dedent(each) for each in re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)]


def page(name):
    return (ROOT / name).read_text()


def commands(program):
    lines = (
        shlex.split(line, comments=True)
        for each in blocks(page("README.md"), "sh")
        for line in each.splitlines()
    )
    return [line for line in lines if line[0] == program]


@pytest.mark.parametrize("name", phenomcal.__all__)
def test_every_exported_name_has_an_example_and_describes_its_parameters(name):
    exported = getattr(phenomcal, name)
    assert f"::: phenomcal.{name}\n" in page("docs/api.md")
    assert blocks(exported.__doc__, "python")
    for parameter in inspect.signature(exported).parameters if inspect.isfunction(exported) else ():
        assert f"{parameter}:" in exported.__doc__


def test_the_readmes_commands_are_understood(tmp_path, monkeypatch):
    """They take minutes, or need a cluster or a network, so they are only planned."""
    for name in ("config", "slurm"):
        shutil.copytree(ROOT / name, tmp_path / name)
    for command in commands("snakemake"):
        planned = [command[0], "-n", "--snakefile", ROOT / "Snakefile", *command[1:]]
        subprocess.run(planned, cwd=tmp_path, env=ENVIRONMENT, check=True, capture_output=True)
    for command in commands("make"):
        subprocess.run(["make", "-n", *command[1 : (*command, "&&").index("&&")]], cwd=ROOT, check=True)

    monkeypatch.chdir(tmp_path)
    Path("release.h5").touch()
    names = []
    monkeypatch.setattr("phenomcal.cli.event.prepare_process", lambda _: None)
    monkeypatch.setattr("phenomcal.cli.reweight.prepare_process", lambda _: None)
    for study in ("event.folder.study_event", "finished.folder.study_run"):
        monkeypatch.setattr(f"phenomcal.analysis.{study}", lambda name, *_: names.append(name))
    for command in commands("phenomcal"):
        cli.main(command[1:])
    assert names == ["GW150914"] * 3


@pytest.mark.long
def test_the_python_of_the_bilby_page_the_readme_and_the_reference_runs(tmp_path):
    docstrings = [inspect.getdoc(getattr(phenomcal, name)) for name in phenomcal.__all__]
    texts = [page("docs/bilby.md"), page("README.md"), *docstrings, page("docs/gr-tests.md")]
    script = "\n".join(each for text in texts for each in blocks(text, "python"))
    script += "\nassert abs(aware.posterior['chirp_mass'].median() - truth['chirp_mass']) < 0.3"
    (tmp_path / "example.py").write_text(script)
    subprocess.run([sys.executable, "example.py"], cwd=tmp_path, check=True)


@pytest.mark.long
def test_the_tutorial_gives_the_answers_that_it_shows(tmp_path):
    text = page("docs/tutorial.md")
    for name, code in zip(re.findall(r"Save this as `(.+?)`", text), blocks(text, "python"), strict=True):
        (tmp_path / name).write_text(code)
    for each in blocks(text, "sh"):
        subprocess.run(
            ["bash", "-ec", each], cwd=tmp_path, env=ENVIRONMENT | {"HOME": str(tmp_path)}, check=True
        )
    answers = [pd.read_csv(tmp_path / name / "shifts.csv")["matters"][0] for name in ("plain", "tilted")]
    assert answers == ["no", "yes"]
    spin = pd.read_csv(tmp_path / "tilted/shifts.csv").set_index("parameter").loc["chi_p"]
    assert spin["original_high"] < spin["aware_median"]
    assert spin["original_high"] < 0.8 < spin["aware_high"]
    assert spin["correction_shift"] > spin["shift"] / 2 > 1
