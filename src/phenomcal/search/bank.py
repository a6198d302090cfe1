"""A bank of templates, and `MatchedFilter`'s SNR for all of them at once.

A waveform depends on mass and frequency only through their product. So each mass ratio and spin is tabulated
once, and serves every chirp mass. Indices: s shape, d detector, f frequency, t time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
from scipy import fft, ndimage

from phenomcal.reference.conditioning import frequency_before
from phenomcal.search.matched_filter import WINDOW, MatchedFilter
from phenomcal.waveform.binary import Binary, leading_phase

_TABULATED = np.geomspace(50, 30_000, 4000)
"""Chirp mass times frequency, in solar masses and Hz: from a light binary's last seconds to past any end."""


@dataclass(frozen=True, eq=False)
class Bank:
    search: MatchedFilter
    shapes: list[Binary]
    amplitudes: np.ndarray
    phases: np.ndarray
    """The phases lack their leading term. They and `amplitudes` have the shape (s, `_TABULATED`)."""

    @classmethod
    def of(cls, search: MatchedFilter) -> Self:
        chosen = search.settings
        ratios = np.unique(1 / np.clip((0.75, 0.3, 0.12), *chosen.mass_ratio))
        spins = np.unique(np.clip(np.linspace(-0.8, 0.8, 9), -chosen.largest_spin, chosen.largest_spin))
        shapes = [Binary(float(q), float(chi), float(chi)) for q, chi in product(ratios, spins)]
        strains = np.array(
            [search.base.face_on_strain(_TABULATED / 10, each, 10 / each.chirp_mass(1), 1) for each in shapes]
        )
        phases = np.unwrap(np.angle(strains * np.exp(-1j * leading_phase(_TABULATED))))
        return cls(search, shapes, (abs(strains) / abs(strains).max()).astype("f4"), phases.astype("f4"))

    def _chirp_masses(self, low: float, high: float) -> Iterator[float]:
        while low <= high:
            yield low
            low *= np.exp(self.search.spacing(low))

    def powers(self, chirp_mass: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return offsets within `reach` of the search's time, and the network's SNR² of shape (s, t)."""
        search, data = self.search, self.search.data
        size = fft.next_fast_len(2 * len(data.frequencies))
        kept = data.frequencies >= frequency_before(chirp_mass, search.time)
        scaled, inverse = chirp_mass * data.frequencies[kept], data.psd[:, kept] ** -0.5
        place = np.interp(np.log(scaled), np.log(_TABULATED), np.arange(len(_TABULATED)))
        below = np.minimum(place.astype(int), len(_TABULATED) - 2)
        amplitude, phase = self.amplitudes.take(below, axis=1), self.phases.take(below, axis=1)
        phase += (self.phases.take(below + 1, axis=1) - phase) * (place - below).astype("f4")
        conjugates = np.empty(phase.shape, "c8")
        conjugates.real, conjugates.imag = amplitude * np.cos(phase), -amplitude * np.sin(phase)

        weights = inverse / inverse.max(initial=1)
        weighted = data.strain[:, kept] * inverse * weights * np.exp(-1j * leading_phase(scaled))
        norms = (weights**2).astype("f4") @ (amplitude**2).T * (data.duration / 4) + 1e-30
        step = data.duration / size
        steps = np.arange(round((search.time - reach) / step), round((search.time + reach) / step))
        total = np.zeros((len(self.shapes), len(steps)), "f4")
        for row, norm, travel in zip(weighted.astype("c8"), norms, search.delays(step), strict=True):
            series = fft.ifft(conjugates * row, size, norm="forward").take(steps, axis=1, mode="wrap")
            power = (series.real**2 + series.imag**2) / norm[:, None]
            total += ndimage.maximum_filter1d(power, 2 * travel + 1) if travel else power
        return steps * step - search.time, total

    def peaks(self, low: float, high: float, reach: float) -> pd.DataFrame:
        """Return two rows for each chirp mass: the loudest template `near` the time, and the loudest not."""
        rows = []
        for chirp_mass in self._chirp_masses(low, high):
            offsets, powers = self.powers(chirp_mass, reach)
            for near in (True, False):
                best = powers.max(axis=0) * ((abs(offsets) <= WINDOW) == near)
                shape = self.shapes[powers[:, (at := best.argmax())].argmax()]
                rows.append((chirp_mass, shape, offsets[at], float(best[at]), near))
        return pd.DataFrame(rows, columns=["chirp_mass", "binary", "offset", "power", "near"])
