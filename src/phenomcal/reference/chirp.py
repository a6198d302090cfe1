"""A simulation's mode as a smooth amplitude and phase: free of junk, and continued past both its ends.

A taper on the simulation itself would use up much of the signal, and abrupt ends would leak over the
band. So each end is continued smoothly and the continuation is tapered. The band then stays clear of
the continuations, which are not physical. Times are in M, and ω is the mode's angular frequency.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import CubicSpline

from phenomcal.errors import InputError
from phenomcal.reference.conditioning import rising_taper, time_to_merger
from phenomcal.waveform.basis import INSPIRAL_END

FEWEST_SAMPLES = 100
MERGER = 0.22
"""A mode that reaches this ω, about twice that of the inspiral's end, covers the whole inspiral."""
LEAD_IN = 8.0
"""The length of a continuation, in units of 1/√(dω/dt): the time that a chirp spends at one frequency."""


def in_order(time: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """Return the indices of the samples to keep, by increasing time. A restarted run replaces the old one."""
    kept = np.arange(len(time))[:: 1 if (np.diff(time) >= 0).sum() >= len(time) / 2 else -1]
    restarts = np.flatnonzero(np.diff(time[kept]) < 0) + 1
    if 0 < len(restarts) < len(time) / 50:  # more are rows in no order
        kept, *segments = np.split(kept, restarts)
        for segment in segments:
            replaced = (time[kept] >= time[segment[0]]) & (time[kept] <= time[segment[-1]])
            again = np.interp(time[kept[replaced]], time[segment], mode[segment])
            size = np.linalg.norm(again)
            if size > 0.01 * abs(mode).max() and np.linalg.norm(again - mode[kept[replaced]]) > 0.2 * size:
                raise InputError(
                    f"its times go back to {time[segment[0]]:g}, and the two segments disagree where they "
                    "overlap. Give one run, with one extraction radius, in each file."
                )
            kept = np.concatenate([kept[~replaced], segment])
    kept = kept[np.unique(time[kept], return_index=True)[1]]
    # One time rounded in two ways would put a kink in a spline.
    steps = np.diff(time[kept], prepend=-np.inf)
    return kept[steps >= 0.02 * np.minimum(np.roll(steps, 1), np.roll(steps, -1))]


@dataclass(frozen=True, eq=False)
class Chirp:
    """ln A + iφ of a mode A e^(−iφ), with φ increasing, at increasing times."""

    time: np.ndarray
    logarithm: np.ndarray

    @classmethod
    def from_samples(cls, time: np.ndarray, mode: np.ndarray) -> Self:
        """Build from samples in any order, with either sign of the phase. A repeated time counts once."""
        if not (np.isfinite(time).all() and np.isfinite(mode).all()):
            raise InputError("some of its values are not finite. Mend or remove them.")
        kept = in_order(time, mode)
        time, mode = time[kept[mode[kept] != 0]], mode[kept[mode[kept] != 0]]
        if len(time) < FEWEST_SAMPLES:
            raise InputError(f"it has {len(time)} samples that are not zero, and needs {FEWEST_SAMPLES}.")
        steps = np.angle(mode[1:] * mode[:-1].conj())
        sign = np.sign(np.sum(np.sin(steps) * abs(mode[1:])))
        # The phase only advances, so a coarse step through the merger may exceed half a turn.
        steps = (sign * steps + np.pi / 2) % (2 * np.pi) - np.pi / 2
        phase = sign * np.angle(mode[0]) + np.concatenate([[0], np.cumsum(steps)])
        return cls(time, np.log(abs(mode)) + 1j * phase)

    def __getitem__(self, samples: slice | np.ndarray) -> Self:
        return type(self)(self.time[samples], self.logarithm[samples])

    @property
    def phase(self) -> np.ndarray:
        return self.logarithm.imag

    @property
    def peak(self) -> int:
        """The index of the largest amplitude, looked for after any burst of junk."""
        start = int(np.searchsorted(self.time, self.time[0] + 0.1 * np.ptp(self.time)))
        return start + int(np.argmax(self.logarithm.real[start:]))

    def time_at(self, cycles: np.ndarray | float) -> np.ndarray:
        """Return the time at which so many cycles have passed since the start."""
        return np.interp(self.phase[0] + 2 * np.pi * cycles, np.maximum.accumulate(self.phase), self.time)

    def junk_end(self) -> float:
        """Return the time at which the junk radiation has gone, and the signal is as smooth as later on."""
        early = self[: max(self.peak // 2, 1)]
        blocks = max(1, min(len(early.time) // 10, int(np.ptp(early.time) / 50), 2000))
        roughness, ends = [], []
        for samples in np.array_split(np.arange(len(early.time)), blocks):
            block = early[samples]
            smooth = Polynomial.fit(block.time, block.logarithm, 4)(block.time)
            roughness.append(np.std(block.logarithm - smooth))
            ends.append(block.time[-1])
        rough = np.array(roughness) > max(1e-4, 5 * np.median(roughness))
        rough &= np.array(ends) < self.time[0] + min(2000, np.ptp(self.time[: self.peak]) / 3)
        return ends[np.flatnonzero(rough)[-1]] + 50 if rough.any() else self.time[0]


def _chirp_rate(omega: float, eta: float) -> float:
    """Return dω/dt at leading order."""
    return 3 / 8 * omega / time_to_merger(omega / (2 * np.pi), eta)


def _lead_in(chirp: Chirp, eta: float, step: float, clearance: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Continue the mode back in time. Return even times, the tapered mode, and the lowest reliable ω."""
    start = chirp.time[0]
    omega = 2 * np.pi / float(chirp.time_at(1) - start)
    scale, remaining = _chirp_rate(omega, eta) ** -0.5, time_to_merger(omega / (2 * np.pi), eta)
    time = np.arange(start - LEAD_IN * scale, chirp.time[-1], step)
    spline = CubicSpline(chirp.time, chirp.logarithm)

    # At leading order the phase is linear in the 5/8 power of the time that remains.
    span = min(2 * scale, remaining / 2, np.ptp(chirp.time[: chirp.peak]) / 2)
    early = time[time < start + span]
    fitted, left = early >= start, 1 - (early - start) / remaining
    known = spline(early[fitted])
    phase = Polynomial.fit(left[fitted] ** (5 / 8), known.imag, 2)(left ** (5 / 8))
    amplitude = Polynomial.fit(np.log(left[fitted]), known.real, 1)(np.log(left))

    logarithm = spline(np.maximum(time, start))
    weight = np.sin(np.pi / 2 * np.clip(2 * (early - start) / span, 0, 1)) ** 2
    logarithm[: len(early)] = weight * logarithm[: len(early)] + (1 - weight) * (amplitude + 1j * phase)
    mode = np.exp(logarithm.conj())
    taper = rising_taper(int(np.argmax(fitted)) * 3 // 4)
    mode[: len(taper)] *= taper
    return time, mode, float(np.gradient(phase, step)[np.argmax(fitted)]) + clearance / scale


def _lead_out(
    chirp: Chirp, eta: float, last: float, step: float, clearance: float
) -> tuple[np.ndarray, float]:
    """Return a fading continuation, over the mode at the time `last`, and the highest reliable ω."""
    end = chirp[min(len(chirp.time) - 5, int(np.searchsorted(chirp.phase, chirp.phase[-1] - np.pi))) :]
    fit = Polynomial.fit(end.time - last, end.logarithm, 3)
    slope = fit.deriv()(0)
    rate = max(fit.deriv(2)(0).imag, min(1e-3, _chirp_rate(slope.imag, eta) / 4))
    scale = rate**-0.5
    after = step * np.arange(1, math.ceil(LEAD_IN * scale / step))
    growth = slope.real * scale * np.tanh(after / scale) - (after / (3 * scale)) ** 3
    advance = slope.imag * after + 4 * np.log(np.cosh(after / (2 * scale)))
    return np.exp(growth - 1j * advance), math.inf if slope.imag > MERGER else slope.imag - clearance / scale


def _without_sparse_tail(chirp: Chirp, faded: int) -> Chirp:
    """Drop any sparse samples after the index `faded`. A spline through their noise would swing wildly."""
    steps = np.diff(chirp.time)
    sparse = np.flatnonzero(steps[faded:] > 4 * steps[chirp.peak : faded].max())
    return chirp[: faded + sparse[0] + 1] if sparse.size else chirp


def tapered_mode(
    chirp: Chirp, eta: float, step: float, clearance: float
) -> tuple[np.ndarray, tuple[float, float]]:
    """Return the mode every `step`, tapered to zero at both ends, and the band of Mf that it covers.

    The band keeps `clearance` times √(dω/dt) from each continuation. It has no end if the mode rings down.
    """
    quiet = chirp.logarithm.real[chirp.peak :] < chirp.logarithm.real[chirp.peak] + math.log(1e-2)
    if quiet.any():
        faded = chirp.peak + int(np.argmax(quiet))
        time, mode, low = _lead_in(_without_sparse_tail(chirp, faded), eta, step, clearance)
        tail = int(np.count_nonzero(time > chirp.time[faded]))
        mode[len(mode) - tail :] *= rising_taper(tail)[::-1]
        return mode, (low / (2 * np.pi), math.inf)
    chirp = chirp[: chirp.peak + 1]
    time, mode, low = _lead_in(chirp, eta, step, clearance)
    continuation, high = _lead_out(chirp, eta, time[-1], step, clearance)
    band = low / (2 * np.pi), min(INSPIRAL_END, high / (2 * np.pi))
    return np.concatenate([mode, mode[-1] * continuation]), band
