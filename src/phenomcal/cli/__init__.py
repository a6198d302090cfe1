"""The `phenomcal` command: the workflow, its calibrations and real events, from any folder."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from phenomcal.cli import event, reweight
from phenomcal.errors import InputError, PhenomcalError
from phenomcal.files.caches import use_writable_cache
from phenomcal.settings.section import CACHE
from phenomcal.waveform.models import DATA_FILES

CONFIG = "config/config.yaml"
TEMPLATES = (
    CONFIG,
    "config/paper.yaml",
    "config/simulations.csv",
    "config/simulations_large.csv",
    "slurm/config.yaml",
)


def workflow_folder() -> Path:
    """The folder of the Snakefile: inside the package, or the checkout of an editable install."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package / "bundled", package.parents[1]):
        if (folder / "Snakefile").is_file():
            return folder
    raise PhenomcalError(f"The workflow is missing from {package}. Install phenomcal again.")


def init() -> None:
    """Write the commented settings and the Slurm profile into this folder. Files that exist are kept."""
    from phenomcal.files.atomic import write_text

    for name in TEMPLATES:
        if os.path.lexists(name):
            print(f"kept  {name}")
        else:
            write_text(name, (workflow_folder() / name).read_text(encoding="utf-8"))
            print(f"wrote {name}")
    print(f"Edit {CONFIG} if you wish, then: phenomcal run")


def _nested(argument: str) -> str:
    """Rewrite flowmc.chains=64 as flowmc={chains: 64}. Snakemake crashes on a key with a dot."""
    if not (match := re.fullmatch(r"(\w+)\.([\w.]+)=(.*)", argument)):
        return argument
    keys = match[2].split(".")
    return f"{match[1]}=" + "".join(f"{{{key}: " for key in keys) + match[3] + "}" * len(keys)


def snakemake_arguments(arguments: Sequence[str]) -> list[str]:
    """The user's arguments, with the bundled Snakefile and, unless they say otherwise, every core."""
    from snakemake.cli import get_argument_parser

    arguments = [_nested(argument) for argument in arguments]
    given = get_argument_parser().parse_args(arguments)
    config = Path(given.directory or "") / CONFIG
    if not config.is_file():
        raise InputError(f"There is no {config}. Write one with `phenomcal init`.")
    # On a cluster --cores would cap every job's threads at the login node's count.
    decided = (
        given.cores
        or given.jobs
        or given.profile
        or given.workflow_profile
        or given.executor not in (None, "local")
    )
    cores = [] if decided else ["--cores", "all"]
    return [*cores, "--snakefile", str(workflow_folder() / "Snakefile"), *arguments]


def run(arguments: Sequence[str]) -> None:
    """Run the workflow in this folder. Results go to results/."""
    command = [sys.executable, "-m", "snakemake", *snakemake_arguments(arguments)]
    use_writable_cache()
    os.execv(sys.executable, command)  # so that signals and the exit status are Snakemake's own


def show(file: str | None) -> None:
    """Check a calibration and say what it was trained on."""
    from phenomcal.calibration.interface import Calibration
    from phenomcal.settings.shipped import DEFAULT_FILE, calibration_path

    path = DEFAULT_FILE if file is None else file
    calibration = Calibration.load(path)
    origin = calibration.provenance
    rows = {
        "file": calibration_path(path),
        **calibration.describe(),
        "trained on": origin.label,
        "mass ratio": "{:g} to {:g}".format(*origin.box.q),
        "spins": "{:g} to {:g}".format(*origin.box.chi),
        **origin.describe(),
        "versions": ", ".join(f"{name} {number}" for name, number in origin.versions.items()) or None,
    }
    print("\n".join(f"{name:14}{value}" for name, value in rows.items() if value is not None))


def fetch(model: str, cache: str) -> None:
    """Download a surrogate's data file, for --compare, and check it."""
    from phenomcal.reference.opinions.needs import fetch_data_file

    print(f"{fetch_data_file(model, cache)} is ready.")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="phenomcal", description="Waveform-calibration uncertainty for gravitational-wave inference."
    )
    parser.add_argument("--version", action="version", version=f"phenomcal {version('phenomcal')}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "init", help=init.__doc__, description=init.__doc__, epilog=f"Files: {', '.join(TEMPLATES)}"
    )
    commands.add_parser(
        "run",
        help=run.__doc__,
        description=run.__doc__,
        usage="phenomcal run [TARGET ...] [Snakemake's options]",
        epilog="Every argument goes to Snakemake; `snakemake --help` lists them. Often useful: --dry-run, "
        "--list-target-rules, --config sigma_mm=1e-3, --cores 2 (the default is all), --profile slurm.",
    )
    commands.add_parser("show", help=show.__doc__, description=show.__doc__).add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="IMRPhenomXPHM, IMRPhenomXAS or IMRPhenomD (the default), for a shipped one; "
        "IMRPhenomXPHM_error_bar, for the first without its learned mean; SEOBNRv4, for the "
        "paper's Gaussian on that stand-in; a calibration's file; or the authors' bilby prior file",
    )
    fetching, spellings = (
        commands.add_parser("fetch", help=fetch.__doc__, description=fetch.__doc__),
        {name.lower(): name for name in DATA_FILES},
    )
    fetching.add_argument("model", choices=DATA_FILES, type=lambda name: spellings.get(name.lower(), name))
    fetching.add_argument("--cache", default=CACHE, metavar="FOLDER", help=f"Default: {CACHE}.")
    event.add_arguments(commands.add_parser("event", help=event.HELP, description=event.HELP))
    reweight.add_arguments(commands.add_parser("reweight", help=reweight.HELP, description=reweight.HELP))
    return parser


def main(argv: Sequence[str] | None = None) -> None:
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        if arguments[:1] == ["run"] and not {"-h", "--help"} & set(arguments):
            run(arguments[1:])
        elif (given := _parser().parse_args(arguments)).command == "init":
            init()
        elif given.command == "event":
            event.event(given)
        elif given.command == "reweight":
            reweight.reweight(given)
        elif given.command == "fetch":
            fetch(given.model, given.cache)
        else:
            show(given.file)
    except PhenomcalError as error:
        sys.exit(str(error))
    except OSError as error:
        sys.exit(f"{error.filename or 'phenomcal'}: {error.strerror}.")
    except KeyboardInterrupt:
        sys.exit(130)
