"""Stand-ins for a noise curve that a finished run's files lack."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from phenomcal.errors import InputError
from phenomcal.inputs.finished.options import parsed
from phenomcal.inputs.finished.runs import FinishedRun
from phenomcal.inputs.finished.segments import last_sample
from phenomcal.inputs.open_data import Needs
from phenomcal.inputs.recording import USABLE_RATE
from phenomcal.inputs.strain import Strain
from phenomcal.inputs.whitening import estimate_psd
from phenomcal.settings.events import Reweighting

FEWEST_PIECES = 8
SMOOTHING, LINE = 5.0, 2.5
"""A smooth estimate is averaged over `SMOOTHING` Hz. A peak `LINE` times its surroundings is kept."""


class StandIn(NamedTuple):
    """A guess at a noise curve: `DESIGN`, `SHORT_PIECES`, or Welch's with the run's own length and window."""

    average: str
    """How the pieces are combined: "median", "mean", or "smooth" for a mean that is smoothed in frequency."""
    overlap: float = 0.5
    segments: int = 32
    """How many segments before the run's own are used. Shorter strain is used whole, on both sides."""

    def __str__(self) -> str:
        return "bilby's default" if self == DESIGN else "an estimate from the strain"


DESIGN, SHORT_PIECES = StandIn("design"), StandIn("short")
"""The curve that bilby gives the detector, as in most injections; and the estimate of `phenomcal event`."""


def stand_ins(run: FinishedRun) -> list[StandIn]:
    """The guesses to try, likeliest first: bilby_pipe's estimate, then that of bilby's tutorials."""
    options = {"average": "psd_method", "overlap": "psd_fractional_overlap", "segments": "psd_length"}
    stated = {field: parsed(run.options.get(key)) for field, key in options.items()}
    own = StandIn("median")._replace(**{field: value for field, value in stated.items() if value is not None})
    return [own, StandIn("median", overlap=0.0), StandIn("mean"), StandIn("smooth"), SHORT_PIECES, DESIGN]


def needs_of(run: FinishedRun, settings: Reweighting) -> Needs:
    """The open data that a run needs: its segment, and more before it if a noise curve must be estimated."""
    known = {*run.psds, *(name.upper() for name in settings.noise_curves)}
    estimating = not (run.event_settings or (known and known >= set(run.detectors)))
    return Needs(run.detectors, run.recorded["duration"] * (1 + stand_ins(run)[0].segments * estimating))


def _smoothed(psd: np.ndarray, step: float) -> np.ndarray:
    """The PSD with its lines, but without the scatter between frequencies, which moves a posterior."""
    floor = ndimage.median_filter(psd, 2 * round(SMOOTHING / step / 2) + 1, mode="nearest")
    lines = psd > LINE * floor
    return np.where(lines, psd, floor * np.mean(psd[~lines] / floor[~lines]))  # a median lies below the mean


def _welch(
    strain: Strain, start: float, duration: float, roll_off: float, kind: StandIn
) -> np.ndarray | None:
    first, size = last_sample(start, strain.start, strain.rate), round(duration * strain.rate)
    if (earliest := first - round(kind.segments * size)) >= 0:
        stretches = [strain.values[earliest:first]]
    else:
        stretches = [
            each for each in (strain.values[:first], strain.values[first + size :]) if len(each) >= size
        ]
    window, overlap = ("tukey", 2 * roll_off / duration), round(kind.overlap * size)
    spectra = [signal.spectrogram(each, strain.rate, window, size, overlap)[2] for each in stretches]
    if (count := sum(each.shape[1] for each in spectra)) < FEWEST_PIECES:
        return None
    terms = np.arange(1, count + count % 2)
    median_bias = np.sum((-1.0) ** (terms + 1) / terms)  # Allen et al. 2012, arXiv:gr-qc/0509116, App. B
    powers = np.hstack(spectra)
    psd = np.median(powers, axis=1) / median_bias if kind.average == "median" else powers.mean(axis=1)
    psd = _smoothed(psd, 1 / duration) if kind.average == "smooth" else psd
    return np.stack([np.fft.rfftfreq(size, 1 / strain.rate), psd])


def estimated(
    strain: Strain, start: float, duration: float, roll_off: float, kind: StandIn
) -> np.ndarray | None:
    """Frequencies and PSD, from outside the run's segment. None if the strain is too short for this kind."""
    if kind != SHORT_PIECES:
        return _welch(strain, start, duration, roll_off, kind)
    with suppress(InputError):
        return estimate_psd(strain, (start, start + duration), (20, USABLE_RATE * strain.rate))[0]
    return None
