"""Mistakes that no single setting shows, found before the first job. `paper.preflight` has the paper's."""

from collections.abc import Iterator
from contextlib import contextmanager

from phenomcal.errors import InputError
from phenomcal.inputs.listing import is_event_name
from phenomcal.inputs.noise import LEAST_BAND, power_spectrum
from phenomcal.reference.catalogue import read_catalogue
from phenomcal.reference.opinions.needs import make_available
from phenomcal.reference.view_sets import ViewSet
from phenomcal.reference.waveform_sets import WaveformSet
from phenomcal.settings.events import Event
from phenomcal.settings.references import COVERAGE
from phenomcal.settings.schema import Settings
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.opinions import OPINIONS


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Put the configuration's `key` in front of the message of any mistake that the block finds."""
    try:
        yield
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def check_covered(reference: str, binary: Binary) -> None:
    q, chi = COVERAGE[reference]
    if binary.q > q or max(abs(binary.chi1), abs(binary.chi2)) > chi:
        raise InputError(
            f"{binary} is beyond {reference}'s range. Allowed: q up to {q:g}, spins within ±{chi:g}."
        )


def check_set(chosen: WaveformSet, reference: str) -> None:
    """Refuse binaries beyond the reference's range, and a missing or a needless waveform file."""
    simulations = chosen.kind == "simulations"
    for entry in chosen.entries():
        if entry.has_binary:
            check_covered("NR" if simulations else reference, entry.binary)
        if simulations and entry.file is None:
            raise InputError(f"{chosen.file} gives no file for {entry.binary}. Every row needs one.")
        if entry.file and not simulations:
            raise InputError(
                f"{chosen.file} names waveform files, but reference is {reference}. Set it to NR."
            )


def check_whole_signal(sets: dict[str, WaveformSet], teacher: str) -> None:
    for role, key in (("training", "training_file"), ("simulations", "simulations")):
        if sets[role].file:
            with at_key(f"configuration: whole_signal.{key}"):
                check_set(sets[role], teacher)


def check_modes(sets: dict[str, list[ViewSet]]) -> None:
    if not sets["training"]:
        raise InputError(
            "configuration: whole_signal.modes has no teacher. "
            "Name one, such as SEOBNRv5PHM, or give a training_file."
        )
    for role, key in (("training", "modes.training_file"), ("simulations", "simulations")):
        with at_key(f"configuration: whole_signal.{key}"):
            for file in filter(None, (chosen.file for chosen in sets[role])):
                for entry in read_catalogue(file, all_modes=True):
                    if entry.file is None:
                        raise InputError(f"{file} gives no file for {entry.binary}. Every row needs one.")


def check_event(settings: Settings, name: str) -> None:
    event = settings.events[name]
    with at_key(f"configuration: events.{name}"):
        if not (event.files or is_event_name(name)):
            raise InputError(
                "it has no files, and no name to download by, like GW150914. "
                + (
                    "Give time and files."
                    if isinstance(event, Event)
                    else "Give strain files or a data dump."
                )
            )
        for model in event.compare:
            make_available(OPINIONS[model].model, event.cache)
        for detector, curve in event.noise_curves.items():
            power_spectrum(detector, curve, LEAST_BAND)
