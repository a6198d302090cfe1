"""Reference waveforms by name, generated so that a crash names its binary."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

from tqdm import tqdm

from phenomcal.errors import InputError, warn
from phenomcal.reference.catalogue import Entry
from phenomcal.reference.conditioning import reference_spectrum
from phenomcal.reference.download import surrogate_path
from phenomcal.reference.lal_models import lal_mode, lal_strain
from phenomcal.reference.mode import ModeGenerator, Sight, StrainGenerator
from phenomcal.reference.seobnrv5 import load_seobnrv5
from phenomcal.reference.surrogate import load_surrogate, load_surrogate_strain
from phenomcal.settings.references import Surrogate, Waveforms
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.spectrum import Spectrum

if TYPE_CHECKING:
    from phenomcal.waveform.view import View

Result = TypeVar("Result")

LOADERS: dict[str, Callable[[str | None], ModeGenerator]] = {
    "SEOBNRv4": lambda _: partial(lal_mode, "SEOBNRv4"),
    "TEOBResumS": lambda _: partial(lal_mode, "TEOBResumS"),
    "SEOBNRv5HM": load_seobnrv5,
    "NRHybSur3dq8": lambda path: load_surrogate(path or str(surrogate_path(Surrogate()))),
}
"""Each takes the file that the workflow's `data_file` names for it, if there is one."""
STRAIN_LOADERS: dict[str, Callable[[str | None], StrainGenerator]] = {
    **dict.fromkeys(("SEOBNRv5HM", "SEOBNRv5PHM"), lambda marker: load_seobnrv5(marker).strain),
    "SEOBNRv4PHM": lambda _: partial(lal_strain, "SEOBNRv4PHM"),
    "IMRPhenomTPHM": lambda _: partial(lal_strain, "IMRPhenomTPHM"),
    "NRHybSur3dq8": lambda path: load_surrogate_strain(path or str(surrogate_path(Surrogate()))),
}
"""The same for the references that have higher modes."""
MOST_FAILURES = 0.3
"""The share of a batch of random binaries that a teacher may fail at. They are left out, with a warning."""


@cache
def mode_generator(reference: str, data_file: str | None = None, all_modes: bool = False) -> Any:
    return (STRAIN_LOADERS if all_modes else LOADERS)[reference](data_file)


def _conditioned(condition: Callable[[Any, Any], Result], binary: Any, *generator: Any) -> Result:
    return condition(mode_generator(*generator), binary)


def generate(
    reference: str,
    binaries: Sequence[Binary] | Sequence[Sight],
    condition: Callable[[Any, Any], Result],
    data_file: str | None = None,
    all_modes: bool = False,
) -> list[Result]:
    """`condition(the reference's generator, binary)` for each binary. It and its result must be picklable.

    The work runs in a child process, because LAL's models can end theirs with a segmentation fault.
    """
    results = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
        for binary in tqdm(binaries, f"{reference} waveforms", mininterval=5, disable=len(binaries) < 2):
            try:
                done = child.submit(_conditioned, condition, binary, reference, data_file, all_modes)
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
    condition = partial(reference_spectrum, settings=settings, duration=duration)
    return generate(reference, binaries, condition, data_file)


def generate_entries(
    reference: str,
    entries: Sequence[Entry],
    settings: Waveforms,
    data_file: str | None = None,
    duration: float | None = None,
) -> list[Spectrum]:
    """From the entries' own files if they name any, and otherwise from the reference model."""
    if any(entry.file for entry in entries):
        from phenomcal.reference.simulations import simulation_spectrum  # SciPy, which models do without

        return [simulation_spectrum(entry, settings, duration) for entry in entries]
    spectra = generate_spectra(reference, [entry.binary for entry in entries], settings, data_file, duration)
    return [
        replace(spectrum, sigma_mm=entry.sigma_mm) for spectrum, entry in zip(spectra, entries, strict=True)
    ]


def _view_or_why(teacher: str, generator: StrainGenerator, sight: Sight) -> "View | str":
    from phenomcal.reference.views import teacher_view

    try:
        return teacher_view(teacher, generator, sight)
    except (InputError, RuntimeError) as error:
        return f"{teacher} gives no view of {sight}, which is left out. {error}"


def generate_views(teacher: str, batch: Sequence[Any], data_file: str | None = None) -> list["View"]:
    """From `Sight`s and a teacher, or from a catalogue's entries if the teacher is NR."""
    from phenomcal.reference.views import (
        simulation_views,
    )  # bilby, which the (2,2) mode's references do without

    if teacher == "NR":
        return [
            view for entry in tqdm(batch, "Simulations", mininterval=5) for view in simulation_views(entry)
        ]
    made = generate(teacher, batch, partial(_view_or_why, teacher), data_file, all_modes=True)
    for failure in (failures := [each for each in made if isinstance(each, str)]):
        warn(failure)
    if len(failures) > max(MOST_FAILURES * len(batch), 2):
        raise InputError(
            f"{teacher} failed at {len(failures)} of {len(batch)} binaries. Narrow whole_signal.modes.box."
        )
    return [each for each in made if not isinstance(each, str)]
