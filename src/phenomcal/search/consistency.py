"""Whether the data are a fitted signal plus Gaussian noise. If not, a shift says nothing of the waveform.

The tests judge only what can change the likelihood: the frequencies that the signal reaches, and the bursts
that lie on its track in time and frequency or close to its merger.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, stats

from phenomcal.inputs.noise import empty_detector
from phenomcal.inputs.record import Data
from phenomcal.search.transients import (
    Track,
    Transient,
    between_tapers,
    is_clear,
    loudest_transient,
    wavelets,
)
from phenomcal.settings.events import Gate

TRIGGER_MISFIT, POSTERIOR_MISFIT = 0.2, 0.01
"""The share of a detector's SNR² that a real signal may leave to any one test, beyond what noise gives.

A trigger has neither higher modes nor precession.
"""
TRANSIENT_SNR = 6.5
BINS, P_VALUE_IN_FREQUENCY, P_VALUE_BETWEEN_DETECTORS = 12, 1e-4, 0.005
NOISE_LEVELS = (0.5, 1.5)
"""The limits of the residual's power, over its noise curve's. A segment's window can move it by a third."""
CONFIRMING = 20.0
"""The SNR² by which a fit must beat every aligned template to show higher modes or precession.

They add seven parameters, with which a fit gains this much from noise once in 200 times.
"""
NO_NOISE = 0.05
"""Below this share of their noise curve's power, the data are a simulation without noise."""
_UNSEEN = 0.5
"""The most that the frequencies which are not tested may change ln L, at each end of the band."""


class Failure(NamedTuple):
    detector: str
    test: str
    text: str
    on_signal: bool = False
    """Whether a better fit of the signal might pass."""
    aligned_elsewhere: float = np.inf
    """For a trigger's misfit: the SNR² of the best aligned template in the other detectors alone."""


def gate_advice(gate: Gate) -> str:
    detector, start, end = gate
    return (
        f"It is clear of the signal, so `phenomcal event` can remove it: add --gate {detector} {start:.3f} "
        f"{end:.3f}, or in the configuration `gates: [[{detector}, {start:.3f}, {end:.3f}]]`."
    )


def _chi_squared(residual: np.ndarray, signal: np.ndarray) -> float:
    """The power of a whitened residual in `BINS` slow modulations of the whitened signal.

    This is Allen's test (2005, arXiv:gr-qc/0405045), with cosines of the signal's cumulative power in place
    of his bins of equal power. The sharp edges of bins would ring in time, and pick up distant bursts.
    """
    so_far = np.cumsum(abs(signal) ** 2)
    cosines = np.cos(np.pi * np.outer(so_far / (so_far[-1] + 1e-300), np.arange(BINS)))
    basis = np.linalg.qr(signal[:, None] * cosines).Q
    return float(np.linalg.norm(residual @ basis.conj()) ** 2)


def _level(powers: np.ndarray, weights: np.ndarray) -> float:
    """The weighted median of squared complex SNRs, over the median that Gaussian noise gives."""
    return float(np.quantile(powers, 0.5, weights=weights + 1e-300, method="inverted_cdf") / (2 * np.log(2)))


def _band_seen(data: Data, row: int, residual: np.ndarray, signals: np.ndarray) -> slice:
    """Return the band without those ends that cannot change ln L, whatever their phases.

    All of the detector's own band is kept if the signals are too weak to change ln L anywhere.
    """
    most = (abs(data.whitened(residual, row)) + 1) * abs(data.whitened(signals, row)).max(axis=0)
    below, above = np.cumsum(most), np.cumsum(most[::-1])[::-1]
    seen = np.flatnonzero(np.minimum(below, above) > _UNSEEN)
    if len(seen) < 2 * BINS:
        seen = np.flatnonzero(np.isfinite(data.psd[row]))
    return slice(seen[0], seen[-1] + 1)


@dataclass(frozen=True, eq=False)
class _Residual:
    """What a fitted signal leaves in one detector, at the frequencies that the likelihood sees."""

    data: Data
    """That detector's data, less the fit."""
    track: Track
    """The fit in this detector, and the loudest detector's fit in case a fault has silenced the first."""
    misfit: float

    @classmethod
    def of(cls, data: Data, row: int, signals: np.ndarray, time: float, misfit: float) -> Self:
        snrs = np.linalg.norm(data.whitened(signals), axis=1)
        residual, both = data.strain[row] - signals[row], signals[[row, snrs.argmax()]]
        band, name = _band_seen(data, row, residual, both), data.detectors[row]
        arrays = data.frequencies[band], residual[None, band], data.psd[None, row, band]
        own = Data((name,), data.start_time, data.duration, *arrays)
        return cls(own, Track(own.whitened(both[:, band]), time, float(np.linalg.norm(snrs))), misfit)

    @cached_property
    def whitened(self) -> np.ndarray:
        return self.data.whitened(self.data.strain)[0]

    @cached_property
    def _weights(self) -> np.ndarray:
        """The signal's SNR² at each frequency."""
        return (abs(self.track.whitened) ** 2).sum(axis=0)

    @property
    def overall_level(self) -> float:
        """The power over the noise curve's, in the whole segment. A window lowers it; a glitch raises it."""
        return _level(abs(self.whitened) ** 2, self._weights)

    @cached_property
    def steady_level(self) -> float:
        """The power over the noise curve's, at a typical time between the window's two tapers."""
        powers, weights = [], []
        for wavelet in wavelets(self.data.frequencies, [0.1]):
            snrs = wavelet.snrs(self.whitened)
            powers.append(middle := snrs[between_tapers(len(snrs), self.data.duration)] ** 2)
            weight = self._weights[wavelet.band] @ (wavelet.shape / wavelet.shape.max()) ** 2
            weights.append(np.full(len(middle), weight / len(middle)))
        return _level(np.concatenate(powers), np.concatenate(weights))

    def _exceeds(self, power: float, of_noise: float) -> bool:
        signal = np.linalg.norm(self.track.whitened[0])
        return bool(power > max(self.steady_level, 1) * of_noise + self.misfit * signal**2)

    def wrong_level(self) -> Iterator[Failure]:
        """Yield a failure if both levels are off. A window, a gate or a glitch moves only one level."""
        (name,), (low, high) = self.data.detectors, sorted([self.overall_level, self.steady_level])
        if low > NOISE_LEVELS[1] or (low > NO_NOISE and high < NOISE_LEVELS[0]):
            text = f"Around GPS {self.track.merger:.2f}, {name}'s noise has {self.steady_level:.2g} times "
            text += "the power of its noise curve. The curve is of other data, or the noise is not steady."
            yield Failure(name, "level", text)

    def wrong_spectrum(self) -> Iterator[Failure]:
        (name,), found = self.data.detectors, _chi_squared(self.whitened, self.track.whitened[0])
        if self._exceeds(found, stats.chi2(2 * BINS).isf(P_VALUE_IN_FREQUENCY)):
            text = f"At GPS {self.track.merger:.2f}, {name}'s power is not spread over frequency as the "
            text += f"fitted signal's is: χ² is {found:.0f}, where noise gives about {2 * BINS}."
            yield Failure(name, "frequency", text, on_signal=True)

    def wrong_time(self) -> Iterator[Failure]:
        """Yield a failure if the signal is louder at another time, and fits there better than a burst.

        A long signal is too faint in any one wavelet for the test of bursts to find it.
        """
        own, loudest = self.track.whitened
        size, (name,) = fft.next_fast_len(4 * len(own)), self.data.detectors
        snrs = abs(fft.ifft(self.whitened * loudest.conj(), size, norm="forward"))
        snr = snrs.max() / (np.linalg.norm(loudest) + 1e-300)
        if snr < np.linalg.norm(own) or not self._exceeds(snr**2, TRANSIENT_SNR**2):
            return
        if snr > loudest_transient(self.data, 0, self.data.strain[0]).snr:
            offset = fft.fftfreq(size, 1 / self.data.duration)[snrs.argmax()]
            text = f"{name} has a signal like the fit, of SNR {snr:.0f}, {offset:+.2f} s from the merger at "
            text += f"GPS {self.track.merger:.2f}. A file's times may be wrong."
            yield Failure(name, "time", text, on_signal=True)

    def glitch(self) -> Transient | None:
        found = loudest_transient(self.data, 0, self.data.strain[0], self.track)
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
    """Yield a failure if the other detectors see too little of a source that is this loud in one."""
    whitened = data.whitened(signals)
    matches = abs((data.whitened(data.strain) * whitened.conj()).sum(axis=1))
    snrs = matches / (np.linalg.norm(whitened, axis=1) + 1e-300)
    others = np.arange(len(snrs)) != (loudest := int(snrs.argmax()))
    sensitivities = np.linalg.norm(data.whitened(signals[loudest]), axis=1)
    sizes = _amplitudes(tuple(data.detectors)) * sensitivities[:, None] / sensitivities[loudest]
    expected = (sizes[others] ** 2).sum(axis=0) * (snrs[loudest] / sizes[loudest]) ** 2
    # Noise is allowed its mean even where it gave less, as in a simulation without any.
    seen = max(float((snrs[others] ** 2).sum()), freedom := 2 * others.sum())
    p_value = np.average(stats.ncx2.cdf(seen, freedom, expected), weights=sizes[loudest] ** 3)
    if p_value < P_VALUE_BETWEEN_DETECTORS:
        name, rest = data.detectors[loudest], " and ".join(np.array(data.detectors)[others])
        yield Failure(
            name,
            "detectors",
            f"At GPS {time:.2f}, {name} has SNR {snrs[loudest]:.0f}, but {rest} only "
            f"{np.linalg.norm(snrs[others]):.1f}. Under {P_VALUE_BETWEEN_DETECTORS:.1%} of real sources "
            f"are so uneven: it may be a glitch in {name}, or a file's times may be wrong.",
        )


def gate_failures(data: Data, signals: np.ndarray, gates: Sequence[Gate]) -> Iterator[Failure]:
    for gate in gates:
        if gate.detector in data.detectors and not is_clear(gate, data, signals):
            text = f"The gate in {gate.detector} at GPS {gate.start:.2f} cuts into the signal."
            yield Failure(gate.detector, "gate", text)


def failures(data: Data, signals: np.ndarray, time: float, misfit: float) -> list[Failure]:
    """Return the tests that a fit fails. Its `signals` are like `data.strain`, and merge at this GPS time."""
    residuals = [_Residual.of(data, row, signals, time, misfit) for row in range(len(data.detectors))]
    unfit = [failure for each in residuals for failure in (*each.wrong_level(), *each.wrong_spectrum())]
    unfit += _between_detectors(data, signals, time) if len(data.detectors) > 1 else ()
    mistimed = [failure for each in residuals for failure in each.wrong_time()]
    unfit += mistimed if len(mistimed) < len(residuals) else ()  # in all of them, it is a second signal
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
    """The trigger's failures that the best fit passes. That fit may have taken a glitch for precession."""


def _is_explained(misfit: Failure, data: Data, fit: np.ndarray) -> bool:
    """Whether the other detectors, which a glitch in this one cannot reach, also show more than the trigger.

    If they do, the trigger's misfit is the signal's own higher modes or precession.
    """
    others = np.array(data.detectors) != misfit.detector
    before, after = (np.linalg.norm(data.whitened(x)[others]) ** 2 for x in (data.strain, data.strain - fit))
    return bool(before - after > misfit.aligned_elsewhere + CONFIRMING)


def verdict(data: Data, fits: Iterable[np.ndarray], time: float, earlier: Sequence[Failure]) -> Verdict:
    """Return the verdict on the best of these fits, and on the `earlier` failures of the search.

    One detector cannot tell a signal from a glitch, so there the fit excuses nothing.
    """
    best = min(fits, key=lambda each: np.linalg.norm(data.whitened(data.strain - each)))
    found = failures(data, best, time, POSTERIOR_MISFIT)
    excused = [each for each in earlier if each.on_signal and not found and len(data.detectors) > 1]
    settled = {(each.detector, each.test) for each in (*found, *excused)}
    failed = found + [each for each in earlier if (each.detector, each.test) not in settled]
    return Verdict(failed, [each for each in excused if not _is_explained(each, data, best)])
