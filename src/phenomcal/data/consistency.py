"""Whether the data are a fitted signal plus Gaussian noise. If not, a shift says nothing of the waveform."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats

from phenomcal.data.noise import empty_detector
from phenomcal.data.record import Data
from phenomcal.data.transients import Transient, is_clear, loudest_transient
from phenomcal.settings.events import Gate

TRIGGER_MISFIT, POSTERIOR_MISFIT = 0.2, 0.01
"""The share of a detector's SNR² that a real signal may leave to any one test, beyond what noise gives.

A trigger has neither higher modes nor precession.
"""
TRANSIENT_SNR = 6.5
BINS, CHANCE_IN_FREQUENCY, CHANCE_BETWEEN_DETECTORS = 12, 1e-4, 0.005
NOISE_LEVELS = (0.5, 1.5)
"""The limits of the residual's power, over its noise curve's. A segment's window can move it by a third."""
_NO_NOISE = 0.05
"""Below this level, the data are a simulation without noise."""


class Failure(NamedTuple):
    detector: str
    test: str
    text: str
    on_signal: bool = False
    """Whether a better fit of the signal might pass."""


def gate_advice(gate: Gate) -> str:
    detector, start, end = gate
    return (
        f"It is clear of the signal, so `phenomcal event` can remove it: add --gate {detector} {start:.3f} "
        f"{end:.3f}, or in the configuration `gates: [[{detector}, {start:.3f}, {end:.3f}]]`."
    )


def _chi_squared(residual: np.ndarray, signal: np.ndarray) -> float:
    """Of whitened spectra, in `BINS` of equal signal power (Allen 2005, arXiv:gr-qc/0405045)."""
    so_far = np.cumsum(power := abs(signal) ** 2)
    starts = np.unique(np.searchsorted(so_far, np.arange(BINS) / BINS * so_far[-1]))
    matches, norms = (np.add.reduceat(each, starts) for each in (residual * signal.conj(), power))
    return float((abs(matches) ** 2 / (norms + 1e-300)).sum())


class _Residual(NamedTuple):
    """What a fitted signal leaves in detector number `row`."""

    data: Data
    row: int
    signals: np.ndarray
    misfit: float

    @property
    def strain(self) -> np.ndarray:
        return self.data.strain[self.row] - self.signals[self.row]

    @property
    def level(self) -> float:
        """Its median power, over the noise curve's."""
        heard = (self.data.strain[self.row] != 0) & np.isfinite(self.data.psd[self.row])
        return float(np.median(abs(self.data.whitened(self.strain, self.row)[heard]) ** 2) / (2 * np.log(2)))

    def _exceeds(self, power: float, of_noise: float) -> bool:
        signal = np.linalg.norm(self.data.whitened(self.signals[self.row], self.row))
        return bool(power > max(self.level, 1) * of_noise + self.misfit * signal**2)

    def in_frequency(self, time: float) -> Iterator[Failure]:
        name, level = self.data.detectors[self.row], self.level
        if level > NOISE_LEVELS[1] or _NO_NOISE < level < NOISE_LEVELS[0]:
            text = (
                f"Around GPS {time:.2f}, {name}'s noise has {level:.2g} times the power of its noise curve."
            )
            yield Failure(name, "level", f"{text} The curve is of other data, or the noise is not steady.")
        found = _chi_squared(
            *(self.data.whitened(x, self.row) for x in (self.strain, self.signals[self.row]))
        )
        if self._exceeds(found, stats.chi2(2 * BINS).isf(CHANCE_IN_FREQUENCY)):
            text = f"At GPS {time:.2f}, {name}'s power is not spread over frequency as the fitted signal's is"
            text += f": χ² is {found:.0f}, where noise gives about {2 * BINS}."
            yield Failure(name, "frequency", text, on_signal=True)

    def glitch(self) -> Transient | None:
        found = loudest_transient(self.data, self.row, self.strain)
        return found if self._exceeds(found.snr**2, TRANSIENT_SNR**2) else None


@cache
def _amplitudes(detectors: tuple[str, ...]) -> np.ndarray:
    """(detector, source): the size of each one's response to a fixed sample of orientations."""
    rng = np.random.default_rng(0)
    frames, cosine = stats.special_ortho_group.rvs(3, 20_000, rng), rng.uniform(-1, 1, 20_000)
    tensors = np.array([empty_detector(name).geometry.detector_tensor for name in detectors])
    seen = frames[:, :2] @ tensors[:, None] @ frames[:, :2].swapaxes(1, 2)
    return np.hypot((seen[..., 0, 0] - seen[..., 1, 1]) * (1 + cosine**2) / 2, 2 * seen[..., 0, 1] * cosine)


def _between_detectors(data: Data, signals: np.ndarray, time: float) -> Iterator[Failure]:
    """A source as loud as this in one detector nearly always shows in the others."""
    whitened = data.whitened(signals)
    matches = abs((data.whitened(data.strain) * whitened.conj()).sum(axis=1))
    snrs = matches / (np.linalg.norm(whitened, axis=1) + 1e-300)
    others = np.arange(len(snrs)) != (loudest := int(snrs.argmax()))
    sensitivities = np.linalg.norm(data.whitened(signals[loudest]), axis=1)
    sizes = _amplitudes(tuple(data.detectors)) * sensitivities[:, None] / sensitivities[loudest]
    expected = (sizes[others] ** 2).sum(axis=0) * (snrs[loudest] / sizes[loudest]) ** 2
    # Noise is allowed its mean even where it gave less, as in a simulation without any.
    seen = max(float((snrs[others] ** 2).sum()), freedom := 2 * others.sum())
    chance = np.average(stats.ncx2.cdf(seen, freedom, expected), weights=sizes[loudest] ** 3)
    if chance < CHANCE_BETWEEN_DETECTORS:
        name, rest = data.detectors[loudest], " and ".join(np.array(data.detectors)[others])
        yield Failure(
            name,
            "detectors",
            f"At GPS {time:.2f}, {name} has SNR {snrs[loudest]:.0f}, but {rest} only "
            f"{np.linalg.norm(snrs[others]):.1f}. Under {CHANCE_BETWEEN_DETECTORS:.1%} of real sources "
            f"are so uneven: it may be a glitch in {name}, or a file's times may be wrong.",
        )


def gate_failures(data: Data, signals: np.ndarray, gates: Sequence[Gate]) -> Iterator[Failure]:
    for gate in gates:
        if gate.detector in data.detectors and not is_clear(gate, data, signals):
            text = f"The gate in {gate.detector} at GPS {gate.start:.2f} cuts into the signal."
            yield Failure(gate.detector, "gate", text)


def failures(data: Data, signals: np.ndarray, time: float, misfit: float) -> list[Failure]:
    """Of `signals`, which are like `data.strain` and merge at this GPS time."""
    residuals = [_Residual(data, row, signals, misfit) for row in range(len(data.detectors))]
    unfit = [failure for residual in residuals for failure in residual.in_frequency(time)]
    unfit += _between_detectors(data, signals, time) if len(data.detectors) > 1 else ()
    found = []
    for glitch in sorted(filter(None, map(_Residual.glitch, residuals)), reverse=True):
        name = glitch.gate.detector
        if overlaps := not is_clear(glitch.gate, data, signals):
            advice = (
                "It overlaps the fit, so it may also be something that the model lacks. Use data from which "
                f"it was subtracted, or analyse again without {name}."
            )
        else:  # if the fit is of a glitch, what it leaves may be the signal
            advice = "" if any(each.test != "level" for each in unfit) else gate_advice(glitch.gate)
        text = f"The fit leaves a burst in {name} at GPS {glitch.time:.2f}, of SNR {glitch.snr:.0f}"
        text += f" near {glitch.frequency:.0f} Hz: a glitch? {advice}"
        found.append(Failure(name, "transient", text.strip(), overlaps))
    return found + unfit


class Verdict(NamedTuple):
    failed: list[Failure]
    excused: list[Failure]
    """The trigger's, where the best fit passes. That fit may yet have taken a glitch for precession."""


def verdict(data: Data, fits: Iterable[np.ndarray], time: float, earlier: Sequence[Failure]) -> Verdict:
    """On the best of these fits, and on the failures that were found before them.

    One detector cannot tell a signal from a glitch, so there the fit excuses nothing.
    """
    best = min(fits, key=lambda each: np.linalg.norm(data.whitened(data.strain - each)))
    found = failures(data, best, time, POSTERIOR_MISFIT)
    excused = [each for each in earlier if each.on_signal and not found and len(data.detectors) > 1]
    settled = {(each.detector, each.test) for each in (*found, *excused)}
    return Verdict(found + [each for each in earlier if (each.detector, each.test) not in settled], excused)
