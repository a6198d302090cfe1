import subprocess
import sys
from pathlib import Path

import pytest
from snakemake.cli import get_argument_parser

from phenomcal import cli
from phenomcal.cli.options import chosen
from phenomcal.settings.events import Event, Reweighting

ROOT = Path(__file__).resolve().parents[2]
TEMPLATES = (
    "config/config.yaml",
    "config/paper.yaml",
    "config/simulations.csv",
    "config/simulations_large.csv",
    "slurm/config.yaml",
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "my study").mkdir()
    monkeypatch.chdir(tmp_path / "my study")
    monkeypatch.delenv("SNAKEMAKE_PROFILE", raising=False)


def test_init_writes_the_checkouts_files():
    cli.main(["init"])
    for name in TEMPLATES:
        assert Path(name).read_bytes() == (ROOT / name).read_bytes()


def test_init_keeps_edits_and_restores_what_is_missing(capsys):
    cli.main(["init"])
    Path("config/config.yaml").write_text("seed: 2\n")
    Path("slurm/config.yaml").unlink()
    cli.main(["init"])
    assert Path("config/config.yaml").read_text() == "seed: 2\n"
    assert Path("slurm/config.yaml").is_file()
    assert "kept  config/config.yaml" in capsys.readouterr().out


def test_init_names_a_file_that_is_in_its_way():
    Path("config").touch()
    with pytest.raises(SystemExit, match=r"^config: "):
        cli.main(["init"])


def test_run_without_a_configuration_says_to_run_init():
    with pytest.raises(SystemExit, match="phenomcal init"):
        cli.main(["run"])


@pytest.mark.parametrize(
    ("arguments", "every_core"),
    [
        ([], True),
        (["--config", "sigma_mm=1e-3", "--", "all"], True),
        (["-c1"], False),
        (["--cores=1"], False),
        (["--jobs", "1"], False),
        (["--profile", "slurm"], False),
        (["--executor", "slurm"], False),
    ],
)
def test_run_uses_every_core_unless_told_otherwise_or_on_a_cluster(arguments, every_core):
    cli.main(["init"])
    passed = cli.snakemake_arguments(arguments)
    assert passed[len(passed) - len(arguments) :] == arguments
    assert (passed[:2] == ["--cores", "all"]) == every_core
    assert get_argument_parser().parse_args(passed).snakefile == str(ROOT / "Snakefile")


def test_run_takes_a_dotted_setting():
    cli.main(["init"])
    passed = cli.snakemake_arguments(["--config", "inference.fast.samples=900", "sigma_mm=1.5e-4"])
    assert passed[-2:] == ["inference={fast: {samples: 900}}", "sigma_mm=1.5e-4"]


def test_run_works_where_the_home_folder_cannot_be_written(monkeypatch):
    cli.main(["init"])
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", "/dev/null/home")
    command = [sys.executable, "-c", "from phenomcal.cli import main; main()", "run", "-n"]
    assert "Job stats" in subprocess.check_output(command, text=True, stderr=subprocess.STDOUT)


def test_run_looks_for_the_configuration_in_snakemakes_directory(monkeypatch):
    cli.main(["init"])
    monkeypatch.chdir("..")
    assert cli.snakemake_arguments(["--directory", "my study"])[-1] == "my study"
    with pytest.raises(SystemExit, match=r"elsewhere/config/config\.yaml"):
        cli.main(["run", "--directory", "elsewhere"])


def test_run_fails_on_a_misspelt_setting_with_no_traceback():
    cli.main(["init"])
    command = [
        sys.executable,
        "-c",
        "from phenomcal.cli import main; main()",
        "run",
        "--config",
        "sigma_MM=1e-3",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Did you mean 'sigma_mm'" in done.stderr
    assert "Traceback" not in done.stderr


def test_show_gives_a_files_training(capsys):
    cli.main(["show", str(ROOT / "tests" / "stored" / "calibration_format_1.json")])
    lines = {" ".join(line.split()) for line in capsys.readouterr().out.splitlines()}
    assert {"coefficients 33", "sigma_mm 0.0001", "mass ratio 1 to 7.95", "spins -0.79 to 0.79"} <= lines


@pytest.mark.parametrize("base", ["IMRPhenomXAS", "IMRPhenomD"])
def test_show_describes_a_whole_signal_calibration(base, capsys):
    cli.main(["show", base])
    text = " ".join(capsys.readouterr().out.split())
    for words in (
        f"whole-signal calibration of {base}",
        "SEOBNRv5HM (a stand-in",
        "mass ratio 1 to 16",
        "4261",
    ):
        assert words in text


def test_show_names_the_gaussians_reference_as_a_stand_in(capsys):
    cli.main(["show", "seobnrv4"])
    assert "SEOBNRv4 (a stand-in" in capsys.readouterr().out


def test_show_with_no_file_shows_the_default(capsys):
    cli.main(["show"])
    assert "whole-signal calibration of IMRPhenomD" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "words"), [("absent", "does not exist"), (".", "folder"), ("cut", "truncated")]
)
def test_show_refuses_what_is_not_a_calibration(name, words):
    Path("cut").write_text('{"format_version": 1,')
    with pytest.raises(SystemExit, match=f"^{name}: .*{words}"):
        cli.main(["show", name])


@pytest.mark.parametrize("command", [[], ["init"], ["run"], ["show"], ["event"], ["reweight"]])
def test_each_command_has_help_that_writes_nothing(command, capsys):
    with pytest.raises(SystemExit, match=r"^0$"):
        cli.main([*command, "--help"])
    assert capsys.readouterr().out.startswith(" ".join(["usage: phenomcal", *command]))
    assert not list(Path().iterdir())


def settings_of(kind, command):
    return chosen(kind, cli._parser().parse_args(command.split()))


def test_each_option_of_event_sets_its_key():
    settings, name = settings_of(
        Event,
        "event GW150914 --out o --time 1126259462.4 --detectors H1,L1 --channel H1:A --channel L1:B "
        "--calibration IMRPhenomXAS --precession SpinTaylor --reference-frequency 30 --chirp-mass 20 40 "
        "--mass-ratio 0.2 1 --luminosity-distance 10 900 --band 25 500 --minimum-frequency l1=35 "
        "--gate H1 5 6 --gate L1 7 8 --false-alarms 0.1 --largest-spin 0.5 --asd H1=a --psd L1=b "
        "--column H1=3 --ppe-order -1 --largest-beta 2 --seed 0 --samples 900 --cache c",
    )
    assert name == "GW150914"
    assert settings == Event(
        time=1126259462.4,
        detectors=["H1", "L1"],
        channels=["H1:A", "L1:B"],
        calibration="IMRPhenomXAS",
        precession="SpinTaylor",
        reference_frequency=30,
        chirp_mass=(20, 40),
        mass_ratio=(0.2, 1),
        luminosity_distance=(10, 900),
        band=(25, 500),
        minimum_frequency={"L1": 35},
        gates=[("H1", 5, 6), ("L1", 7, 8)],
        false_alarms=0.1,
        largest_spin=0.5,
        noise_curves={"H1": {"asd": "a", "column": 3}, "L1": {"psd": "b"}},
        ppe_order=-1,
        largest_beta=2,
        seed=0,
        fast={"samples": 900, "particles": 1000},
        cache="c",
    )


def test_each_option_of_reweight_sets_its_key():
    Path("r.json").touch()
    settings, name = settings_of(
        Reweighting,
        "reweight r.json --out o --label 7 --channel H1:A --psd H1=a --calibration IMRPhenomD --band 25 500 "
        "--minimum-frequency H1=30 --samples 900 --seed 4 --cache c",
    )
    assert name is None
    assert settings == Reweighting(
        result="r.json",
        label="7",
        channels=["H1:A"],
        noise_curves={"H1": {"psd": "a"}},
        calibration="IMRPhenomD",
        band=(25, 500),
        minimum_frequency={"H1": 30},
        samples=900,
        seed=4,
        cache="c",
    )


@pytest.mark.parametrize("kind", [Event, Reweighting])
def test_every_option_has_help(kind):
    assert [key for key, field in kind.model_fields.items() if not field.description] in ([], ["fast"])
