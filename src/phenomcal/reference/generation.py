"""Make a batch of reference signals, from a model by its name or from a catalogue's simulations."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import cache, partial
from typing import Any, TypeVar

from tqdm import tqdm

from phenomcal.errors import InputError, warn
from phenomcal.reference.catalogue import Entry
from phenomcal.reference.conditioning import reference_spectrum
from phenomcal.reference.download import surrogate_path
from phenomcal.reference.generators import Generators
from phenomcal.reference.lal_models import load_lal_model
from phenomcal.reference.seobnrv5 import load_seobnrv5
from phenomcal.reference.surrogate import load_surrogate
from phenomcal.settings.references import REFERENCES, Surrogate, Waveforms
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.spectrum import Spectrum
from phenomcal.waveform.view import View

Result = TypeVar("Result")

LOADERS: dict[str, Callable[[str, str | None], Generators]] = {
    "lal": load_lal_model,
    "pyseobnr": lambda _, marker: load_seobnrv5(marker),
    "gwsurrogate": lambda _, path: load_surrogate(path or str(surrogate_path(Surrogate()))),
}
"""How to load a model, for each program. The arguments are the model's name and its data file, if any."""
MOST_FAILURES = 0.3
"""The share of a batch of random binaries that a teacher may fail at. They are left out, with a warning."""


@cache
def mode_generator(reference: str, data_file: str | None = None, kind: str = "mode") -> Any:
    """Return one of the model's `Generators`, by the name of its field."""
    return getattr(LOADERS[REFERENCES[reference].program](reference, data_file), kind)


def _make_one(make: Callable[[Any, Any], Result], binary: Any, *model: Any) -> Result:
    return make(mode_generator(*model), binary)


def generate(
    reference: str,
    binaries: Sequence[Any],
    make: Callable[[Any, Any], Result],
    data_file: str | None = None,
    kind: str = "mode",
) -> list[Result]:
    """Return `make(the model's generator, binary)` for each binary, or name the binary at which it fails.

    The work runs in a child process, because LAL's models can end theirs with a segmentation fault. So
    `make` and its result must be picklable.
    """
    results = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
        for binary in tqdm(binaries, f"{reference} waveforms", mininterval=5, disable=len(binaries) < 2):
            try:
                done = child.submit(_make_one, make, binary, reference, data_file, kind)
                results.append(done.result())
            except RuntimeError as error:
                cause = "it crashed" if isinstance(error, BrokenProcessPool) else error
                raise InputError(
                    f"{reference} failed at {binary}: {cause}. Move this binary slightly or leave it out."
                ) from None
    return results


def generate_spectra(
    reference: str,
    binaries: Sequence[Binary],
    settings: Waveforms,
    data_file: str | None = None,
    duration: float | None = None,
) -> list[Spectrum]:
    """Return the spectrum of the model's (2,2) mode for each binary."""
    make = partial(reference_spectrum, settings=settings, duration=duration)
    return generate(reference, binaries, make, data_file)


def generate_entries(
    reference: str,
    entries: Sequence[Entry],
    settings: Waveforms,
    data_file: str | None = None,
    duration: float | None = None,
) -> list[Spectrum]:
    """Return a spectrum for each row of a catalogue: from the rows' files if they name any, or the model."""
    if any(entry.file for entry in entries):
        from phenomcal.reference.simulations import simulation_spectrum  # SciPy, which models do without

        return [simulation_spectrum(entry, settings, duration) for entry in entries]
    spectra = generate_spectra(reference, [entry.binary for entry in entries], settings, data_file, duration)
    return [
        replace(spectrum, sigma_mm=entry.sigma_mm) for spectrum, entry in zip(spectra, entries, strict=True)
    ]


def _made_or_failure(
    make: Callable[[Any, Any], Result], teacher: str, generator: Any, binary: Any
) -> Result | str:
    try:
        return make(generator, binary)
    except (InputError, RuntimeError) as error:
        return f"{teacher} gives no signal of {binary}, which is left out. {error}"


def generate_most(
    teacher: str, batch: Sequence[Any], make: Callable[[Any, Any], Result], data_file: str | None, kind: str
) -> list[Result]:
    """`generate` for random binaries, of which a few may fail and be left out."""
    made = generate(teacher, batch, partial(_made_or_failure, make, teacher), data_file, kind)
    for failure in (failures := [each for each in made if isinstance(each, str)]):
        warn(failure)
    if len(failures) > max(MOST_FAILURES * len(batch), 2):
        raise InputError(
            f"{teacher} failed at {len(failures)} of {len(batch)} binaries. Narrow its box, or take another."
        )
    return [each for each in made if not isinstance(each, str)]


def generate_views(teacher: str, batch: Sequence[Any], data_file: str | None = None) -> list[View]:
    """Return the teacher's view of each `OrientedBinary` or, for NR, the views of each catalogue row."""
    from phenomcal.reference.views import simulation_views, teacher_view  # they import bilby, which is slow

    if teacher == "NR":
        entries = tqdm(batch, "Simulations", mininterval=5)
        return [view for entry in entries for view in simulation_views(entry)]
    return generate_most(teacher, batch, partial(teacher_view, teacher), data_file, "strain")
