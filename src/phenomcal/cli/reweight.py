"""`phenomcal reweight`: its options are the keys of `settings.events.Reweighting`."""

import argparse
from pathlib import Path

from phenomcal.cli.event import (
    add_channel_option,
    add_cores_option,
    add_minimum_frequency_option,
    add_noise_options,
    add_output_options,
    chosen,
    cores,
    prepare_process,
)
from phenomcal.settings.events import Reweighting

HELP = "Find whether the waveform's error matters for a finished run or a published event."


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("result", metavar="RESULT", help="a bilby Result, JSON or HDF5; or a PESummary release file")
    words = "strain for each detector; a name to download, like GW150914; or the run's data dump"
    add(
        "files",
        nargs="*",
        metavar="STRAIN",
        help=f"{words}, which is a pickle and can run code. A result of ours needs none",
    )
    add_output_options(parser)
    add("--label", metavar="L", help="of the run in a release file, if several could serve")
    add_channel_option(parser)
    add_noise_options(parser, "any that the result or the dump holds")
    add(
        "--calibration",
        metavar="NAME",
        help="a shipped one's name, or a file (default: the one for the run's model)",
    )
    add("--band", nargs=2, metavar=("LOW", "HIGH"), help="in Hz, if the result does not record it")
    add_minimum_frequency_option(parser)
    words = (
        f"a larger posterior is thinned to so many (default: {Reweighting.model_fields['samples'].default})"
    )
    add("--samples", metavar="N", help=words)
    add_cores_option(parser)
    add("--seed", metavar="N", help="(default: 1)")
    add(
        "--cache",
        metavar="FOLDER",
        help=f"for downloads (default: {Reweighting.model_fields['cache'].default})",
    )


def reweight(options: argparse.Namespace) -> None:
    count, (settings, name) = cores(options), chosen(Reweighting, options)
    prepare_process(settings)
    from phenomcal.analysis.finished.folder import study_run

    study_run(name or Path(settings.result).stem, settings, options.out, count, options.overwrite)
