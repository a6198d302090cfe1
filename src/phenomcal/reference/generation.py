"""Reference waveforms by name, generated so that a crash names its binary."""

import multiprocessing
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from functools import cache, partial

from tqdm import tqdm

from phenomcal.errors import InputError
from phenomcal.reference.catalogue import Entry
from phenomcal.reference.conditioning import reference_spectrum
from phenomcal.reference.lal_models import lal_mode
from phenomcal.reference.mode import ModeGenerator
from phenomcal.settings.references import Waveforms
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.spectrum import Spectrum


@cache
def mode_generator(reference: str, data_file: str | None = None) -> ModeGenerator:
    if reference != "NRHybSur3dq8":
        return partial(lal_mode, reference)
    from phenomcal.reference.surrogate import load_surrogate  # gwsurrogate is optional, and slow to import

    assert data_file is not None
    return load_surrogate(data_file)


def _spectrum(
    reference: str, data_file: str | None, binary: Binary, settings: Waveforms, duration: float | None
) -> Spectrum:
    return reference_spectrum(mode_generator(reference, data_file), binary, settings, duration)


def generate_spectra(
    reference: str,
    binaries: Sequence[Binary],
    settings: Waveforms,
    data_file: str | None = None,
    duration: float | None = None,
) -> list[Spectrum]:
    """The work runs in a child process, because LAL's models can end theirs with a segmentation fault."""
    spectra = []
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
        for binary in tqdm(binaries, f"{reference} waveforms", mininterval=5, disable=len(binaries) < 2):
            try:
                spectra.append(
                    child.submit(_spectrum, reference, data_file, binary, settings, duration).result()
                )
            except RuntimeError as error:
                cause = "it crashed" if isinstance(error, BrokenProcessPool) else error
                raise InputError(
                    f"{reference} failed at {binary}: {cause}. Move this binary slightly or leave it out."
                ) from None
    return spectra


def generate_entries(
    reference: str, entries: Sequence[Entry], settings: Waveforms, data_file: str | None = None
) -> list[Spectrum]:
    """From the entries' own files if they name any, and otherwise from the reference model."""
    if any(entry.file for entry in entries):
        from phenomcal.reference.simulations import simulation_spectrum  # SciPy, which models do without

        return [simulation_spectrum(entry, settings) for entry in entries]
    spectra = generate_spectra(reference, [entry.binary for entry in entries], settings, data_file)
    return [
        replace(spectrum, sigma_mm=entry.sigma_mm) for spectrum, entry in zip(spectra, entries, strict=True)
    ]
