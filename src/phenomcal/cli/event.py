"""`phenomcal event`: its options are the keys of `settings.events.Event`."""

import argparse
import logging
import os
import sys
from typing import Any

from phenomcal.errors import InputError
from phenomcal.files.caches import keep_compiled
from phenomcal.files.text import expanded
from phenomcal.inputs.listing import is_event_name
from phenomcal.report.plots.without_arviz import hide_arviz
from phenomcal.settings.events import Chosen, Event, Reweighting
from phenomcal.settings.loading import described
from phenomcal.settings.ppe import ALLOWED

HELP = "Analyse a real event with the original and the aware model."


def add_noise_options(parser: argparse.ArgumentParser, default: str) -> None:
    for kind in ("asd", "psd"):
        words = f"a detector's {kind.upper()}, in place of {default}; give it once for each"
        parser.add_argument(f"--{kind}", action="append", default=[], metavar="H1=FILE", help=words)
    words = "of that detector's file, if it holds several curves"
    parser.add_argument("--column", action="append", default=[], metavar="H1=N", help=words)


def add_channel_option(parser: argparse.ArgumentParser) -> None:
    words = "of the strain, in a file that has several; give it once for each detector"
    parser.add_argument("--channel", dest="channels", action="append", metavar="H1:NAME", help=words)


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="FOLDER", required=True, help="for both results and report.html")
    parser.add_argument("--overwrite", action="store_true", help="replace any results that the folder holds")


def add_minimum_frequency_option(parser: argparse.ArgumentParser) -> None:
    words = "where a detector's band starts; give it once for each"
    parser.add_argument("--minimum-frequency", action="append", default=[], metavar="H1=F", help=words)


def add_cores_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cores", type=int, metavar="N", help="to use (default: all)")


def cores(options: argparse.Namespace) -> int:
    if options.cores is not None and options.cores < 1:
        raise InputError(f"--cores is {options.cores}. Allowed: 1 or more.")
    every = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return options.cores or every


def add_options(parser: argparse.ArgumentParser) -> None:
    def add(flag: str, words: str, **options: Any) -> None:
        default = Event.model_fields[flag[2:].replace("-", "_")].default
        shown = " ".join(f"{x:g}" for x in default) if isinstance(default, tuple) else default
        parser.add_argument(flag, help=f"{words} (default: {shown})", **options)

    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="strain as HDF5, GWF or text, as H1=FILE if it names no detector; or a name, like GW150914",
    )
    parser.add_argument("--time", help="of the merger, within a second, as GPS or in UTC; a name needs none")
    parser.add_argument("--detectors", metavar="H1,L1", help="to use (default: all that have data)")
    add_channel_option(parser)
    add_output_options(parser)
    words = "a shipped one's name, or a file. IMRPhenomXAS is quicker, but lacks higher modes and precession"
    add("--calibration", words, metavar="NAME")
    add("--precession", "IMRPhenomXPHM's: MSA or SpinTaylor", metavar="NAME")
    add("--reference-frequency", "in Hz, at which IMRPhenomXPHM's spins are given", metavar="F")
    for flag, words in {
        "--chirp-mass": "range of the search and the prior, in solar masses in the detector frame",
        "--mass-ratio": "prior range of m2/m1",
        "--luminosity-distance": "prior range, in Mpc",
        "--band": "in Hz",
    }.items():
        add(flag, words, nargs=2, metavar=("LOW", "HIGH"))
    add_minimum_frequency_option(parser)
    words = "remove a glitch between these times; give it once for each"
    parser.add_argument(
        "--gate", dest="gates", action="append", nargs=3, metavar=("H1", "START", "END"), help=words
    )
    add(
        "--false-alarms",
        "the share of searches of noise that may pass; more lets weaker signals in",
        metavar="P",
    )
    add("--largest-spin", "of the isotropic spins", metavar="A")
    add_noise_options(parser, "the estimate")
    parser.add_argument("--ppe-order", metavar="PN", help=f"test general relativity at this order. {ALLOWED}")
    words = "ppe_beta's prior is flat within this of zero (default: wide enough for the posterior)"
    parser.add_argument("--largest-beta", metavar="B", help=words)
    add("--seed", "of the sampler", metavar="N")
    parser.add_argument("--samples", metavar="N", help=f"of each model (default: {Event().fast.samples})")
    words = f"of the sampler; more suit a hard posterior (default: {Event().fast.particles})"
    parser.add_argument("--particles", metavar="N", help=words)
    add("--cache", "for downloads and compiled code", metavar="FOLDER")
    add_cores_option(parser)


def _by_detector(options: argparse.Namespace, key: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for given in getattr(options, key):
        name, _, value = given.partition("=")
        if not value or name.upper() in values:
            flag = key.replace("_", "-")
            raise InputError(f"--{flag} is '{given}'. Write it like H1=…, once for each detector.")
        values[name.upper()] = value
    return values


def _noise_curves(options: argparse.Namespace) -> dict[str, dict[str, str]]:
    curves: dict[str, dict[str, str]] = {}
    for key in ("asd", "psd", "column"):
        for name, value in _by_detector(options, key).items():
            curves.setdefault(name, {})[key] = value
    return curves


def prepare_process(settings: Event | Reweighting) -> None:
    """Before the heavy libraries load."""
    keep_compiled(expanded(settings.cache))
    logging.disable(logging.INFO)
    sys.argv[1:] = []  # importing bilby parses the command line
    hide_arviz()


def chosen(kind: type[Chosen], options: argparse.Namespace, **more: Any) -> tuple[Chosen, str | None]:
    """A command's settings; and the event's name, if that stands for the files."""
    given = {key: value for key, value in vars(options).items() if key in kind.model_fields and value}
    lowest = _by_detector(options, "minimum_frequency")
    given |= {"noise_curves": _noise_curves(options), "minimum_frequency": lowest, **more}
    files = options.files
    named = len(files) == 1 and is_event_name(files[0]) and not os.path.isfile(files[0])  # noqa: PTH113
    with described({f"phenomcal {options.command}": given}):
        return kind.model_validate(given | ({"files": ()} if named else {})), files[0] if named else None


def event(options: argparse.Namespace) -> None:
    fast = {key: getattr(options, key) or default for key, default in Event().fast}
    count, (settings, name) = cores(options), chosen(Event, options, fast=fast)
    prepare_process(settings)
    from phenomcal.analysis.event.folder import study_event

    study_event(
        name or f"The event at GPS {settings.time:.2f}", settings, options.out, count, options.overwrite
    )
