"""The likelihood of a waveform with all its modes, integrated over sky, ψ, time, phase and distance.

As in `coherent`, the integral is a weighted mean over directions that were drawn in advance. But the sampler
chooses the inclination, and the integral over the phase has no closed form. So each direction gets one draw
of the phase near its peak, and three copies of that draw at further quarter turns of phase and ψ. Blocks of
directions are added until the effective number is large enough. Indices are those of `modes.summary`.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from phenomcal.likelihood.coherent import SkyPoints
from phenomcal.likelihood.distance import DistanceTable
from phenomcal.likelihood.modes.summary import DOMINANT, ORDERS, ModeSummary
from phenomcal.likelihood.spline_gains import SplineGain, gains_of
from phenomcal.likelihood.summary import Products
from phenomcal.reference.opinions.turned import log_turn_prior

BLOCK, LEAST_EFFECTIVE = 256, 40
"""The directions in a block, and the effective number of directions at which an integral stops."""
_PHASE_SCALE = 0.35
"""The scale of the logistic proposal for the phase, in radians times the SNR: 1.3 times the peak's width."""
_QUARTERS = np.arange(4)[:, None]
_MATCHES, _NORMS = (
    (-1.0) ** _QUARTERS * 1j ** (_QUARTERS * ORDERS),
    1j ** (_QUARTERS * (ORDERS - 1)) * (1, 2, 2, 2),
)
"""What each copy does to each order's share of ⟨d|h⟩, and to each harmonic of ⟨h|h⟩."""


class _Block(NamedTuple):
    """What the integral needs of `BLOCK` directions."""

    rows: np.ndarray
    """(m, p × n, j): `ModeSummary.rows`. Single precision errs by 1e-6 of SNR², and halves the time.

    With the detectors' splines, the middle axis is d × p × n.
    """
    squares: np.ndarray
    """(d × p × q, j): products of two antenna patterns."""
    offsets: np.ndarray
    """How far each direction's phase is drawn from its peak, times the SNR."""
    log_weights: np.ndarray


class _Terms(NamedTuple):
    """The integrand's logarithm, ⟨d|h⟩, ⟨h|h⟩ and the phase, each of shape (b, copy, j)."""

    logs: np.ndarray
    match: np.ndarray
    norm: np.ndarray
    phase: np.ndarray
    """Without the copy's quarter turns."""


_Used = tuple[int, np.ndarray, _Terms]
"""A block's number, the indices of the waveforms that needed it, and its terms for those."""


def _copies(signs: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(b, copy, j): each copy's ⟨d|h⟩ or ⟨h|h⟩, from its shares of shape (order or harmonic, b, j)."""
    return np.moveaxis(np.tensordot(signs.astype(values.dtype), values, 1).real, 0, 1)


def _match_and_norm(matches: np.ndarray, norms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.maximum(_copies(_MATCHES, matches), 1e-5), np.maximum(_copies(_NORMS, norms), 1e-10)


def _add_phase(matches: np.ndarray, norms: np.ndarray, phase: np.ndarray) -> None:
    """Add `phase` to the orbital phase of these shares of ⟨d|h⟩ and ⟨h|h⟩, in place."""
    turned = turn = np.cos(phase) + 1j * np.sin(phase)
    for index in range(len(ORDERS)):
        matches[index] *= turned
        norms[index + 1 : index + 2] *= turned
        turned = turned * turn


def _step_to_peak(matches: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """One Newton step in the phase towards the best copy's highest SNR, with the curvature of m = 2."""
    match, norm = _match_and_norm(matches, norms)
    slopes = (
        _copies(1j * ORDERS * _MATCHES, matches) / match - _copies(0.5j * (ORDERS - 1) * _NORMS, norms) / norm
    )
    power = match**2 / norm
    return np.clip((slopes * (power == power.max(axis=1, keepdims=True))).sum(axis=1) / 4, -0.3, 0.3)


def _picked(used: list[_Used], quantiles: np.ndarray) -> np.ndarray:
    """(4, b): for each waveform, the place of the term at a quantile in distance, and its other `_Terms`."""
    counts, picks = (
        np.bincount(np.concatenate([served for _, served, _ in used])),
        np.empty((4, len(quantiles))),
    )
    for count in np.unique(counts):
        own = np.flatnonzero(counts == count)
        blocks = [[each[served.searchsorted(own)] for each in terms] for _, served, terms in used[:count]]
        logs, match, norm, phase = (
            np.stack(each, axis=1).reshape(len(own), -1) for each in zip(*blocks, strict=True)
        )
        order, rows = np.argsort(norm / match), np.arange(len(own))
        weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -40))
        cumulative = np.take_along_axis(weights * (weights > 1e-6), order, 1).cumsum(axis=1, dtype=float)
        pick = order[rows, (cumulative > quantiles[own, None] * cumulative[:, -1:]).argmax(axis=1)]
        picks[:, own] = pick, match[rows, pick], norm[rows, pick], phase[rows, pick]
    return picks


@dataclass(frozen=True, eq=False)
class ModeIntegral:
    summary: ModeSummary
    sky: SkyPoints
    table: DistanceTable
    """The integral over distance, at a given phase."""
    blocks: tuple[_Block, ...]
    splines: tuple[SplineGain, ...] = ()
    """Each detector's calibration at the nodes, if any is in error."""
    gains: np.ndarray | None = None
    """(b, d, n): the factors that `splines` put on the waveforms that are about to be integrated."""

    @classmethod
    def of(
        cls,
        summary: ModeSummary,
        sky: SkyPoints,
        table: DistanceTable,
        rng: np.random.Generator,
        splines: tuple[SplineGain, ...] = (),
    ) -> Self:
        blocks = []
        for chosen in np.arange(len(sky.log_weights) // BLOCK * BLOCK).reshape(-1, BLOCK):
            patterns, quantile = sky.patterns[chosen], (rng.permutation(BLOCK) + rng.random(BLOCK)) / BLOCK
            rows = summary.rows(patterns, sky.delays[chosen], bool(splines)).reshape(len(ORDERS), BLOCK, -1)
            squares = (patterns[..., None] * patterns[:, :, None]).reshape(BLOCK, -1)
            # The priors spread over two copies of ψ, and a whole turn of the phase.
            weights = sky.log_weights[chosen] + np.log(
                _PHASE_SCALE / (quantile * (1 - quantile)) / (4 * np.pi)
            )
            first, second = (
                np.ascontiguousarray(each.swapaxes(-1, -2), np.complex64) for each in (rows, squares)
            )
            offsets = _PHASE_SCALE * np.log(quantile / (1 - quantile))
            blocks.append(_Block(first, second, offsets.astype(np.float32), weights.astype(np.float32)))
        return cls(summary, sky, table, tuple(blocks), splines)

    def for_rows(self, rows: pd.DataFrame) -> Self:
        """The integral for the waveforms of these rows, each with its own values of the `splines`."""
        return replace(self, gains=gains_of(self.splines, rows)) if self.splines else self

    def for_subset(self, chosen: np.ndarray) -> Self:
        """The integral for some of the waveforms."""
        return self if self.gains is None else replace(self, gains=self.gains[chosen])

    def _terms(self, block: _Block, ratios: np.ndarray, harmonics: np.ndarray) -> _Terms:
        matches, norms = ratios @ block.rows, harmonics @ block.squares
        width = 1 / np.maximum(abs(matches[DOMINANT]) / np.sqrt(norms[0].real + 1e-10), 3)
        _add_phase(matches, norms, peak := -np.angle(matches[DOMINANT]) / 2)
        _add_phase(matches, norms, step := _step_to_peak(matches, norms) + block.offsets * width)
        phase, (match, norm) = peak + step, _match_and_norm(matches, norms)
        logs = self.table(match**2, norm, np) + (block.log_weights + np.log(width))[:, None]
        if self.summary.model.lacks_parts:
            logs += log_turn_prior(phase[:, None] + (_QUARTERS * np.pi / 2).astype(np.float32))
        return _Terms(logs, match, norm, np.broadcast_to(phase[:, None], logs.shape))

    def _summed(self, ratios: np.ndarray, first: int, floor: Any, least: float) -> tuple[dict, list[_Used]]:
        """Each waveform's ln L and effective directions, and the blocks that were used."""
        harmonics = self.summary.harmonics(ratios, self.gains).astype(np.complex64)
        if self.gains is not None:
            ratios = ratios[:, :, None] * self.gains[:, None, :, None]
        flat = np.moveaxis(ratios, 1, 0).reshape(len(ORDERS), len(ratios), -1).astype(np.complex64)
        (total, squares), (logs, effective) = np.full((2, len(ratios)), -np.inf), np.zeros((2, len(ratios)))
        unfinished, used = np.arange(len(ratios)), []
        for number in np.roll(np.arange(len(self.blocks)), -first).tolist():
            terms = self._terms(self.blocks[number], flat[:, unfinished], harmonics[:, unfinished])
            top = terms.logs.max(axis=(1, 2)).astype(float)
            each = np.exp(np.maximum(terms.logs - top[:, None, None].astype(np.float32), -40)).sum(axis=1)
            total[unfinished] = np.logaddexp(total[unfinished], top + np.log(each.sum(axis=1)))
            squares[unfinished] = np.logaddexp(squares[unfinished], 2 * top + np.log((each**2).sum(axis=1)))
            used.append((number, unfinished, terms))
            logs[unfinished], effective = (
                total[unfinished] - np.log(len(used) * BLOCK),
                np.exp(2 * total - squares),
            )
            if not len(unfinished := unfinished[((effective < least) & (logs > floor))[unfinished]]):
                break
        return {"log_marginal": logs, "directions": effective}, used

    def __call__(self, ratios: np.ndarray, rng: np.random.Generator, floor: Any = -np.inf) -> pd.DataFrame:
        """A table of each waveform's integral, `log_marginal`, and its effective number of `directions`.

        A waveform whose ln L is below `floor` gets only one block. The first block is chosen at random, so
        that the error of using a few blocks averages out over the posterior.
        """
        lined_up = self.summary.lined_up(ratios).ratios
        return pd.DataFrame(
            self._summed(lined_up, int(rng.integers(len(self.blocks))), floor, LEAST_EFFECTIVE)[0]
        )

    def log_shares(self, ratios: np.ndarray) -> np.ndarray:
        """The logarithm of each direction's share in an integral, summed over these waveforms."""
        found, used = self._summed(self.summary.lined_up(ratios).ratios, 0, -np.inf, np.inf)
        whole = found["log_marginal"][:, None, None]
        return np.concatenate([logsumexp(terms.logs - whole, (0, 1)) for *_, terms in used])

    def drawn(
        self,
        ratios: np.ndarray,
        quantiles: np.ndarray,
        rng: np.random.Generator,
        least: float = LEAST_EFFECTIVE,
        floor: Any = -np.inf,
    ) -> pd.DataFrame:
        """The table of integrals, with one draw of the angles and the time for each waveform.

        `match` and `norm` are ⟨d|h⟩ and ⟨h|h⟩ for that draw, at 1 Mpc. The draw is at the given quantile in
        distance, so that similar waveforms get similar distances.
        """
        lined_up, sky = self.summary.lined_up(ratios), self.sky
        found, used = self._summed(lined_up.ratios, int(rng.integers(len(self.blocks))), floor, least)
        place, match, norm, phase = _picked(used, quantiles)
        block, copy, j = np.unravel_index(place.astype(int), (len(used), len(_QUARTERS), BLOCK))
        direction, turns = np.array([number for number, *_ in used])[block] * BLOCK + j, copy * np.pi / 2
        angles = {"ra": sky.points["ra"][direction], "dec": np.arcsin(sky.points["sin_dec"][direction])}
        angles["psi"] = (sky.points["psi"][direction] + lined_up.psi + turns) % np.pi
        angles["time"] = sky.times[direction] + lined_up.time
        others = {
            "phase": (phase + turns) % (2 * np.pi),
            "match": match,
            "norm": norm,
            "direction": direction,
        }
        return pd.DataFrame(found | angles | others)

    def products(self, ratios: np.ndarray, orders: tuple[int, ...], drawn: pd.DataFrame) -> Products:
        """Each waveform's inner products at the nodes, for its `drawn` parameters and its best distance.

        The arguments and the result are as for `ModeSummary.products`.
        """
        direction, sky = drawn["direction"].to_numpy(int), self.sky
        turn = 2 * (drawn["psi"].to_numpy() - sky.points["psi"][direction])[:, None]
        (plus, cross), cosine, sine = (
            np.moveaxis(sky.patterns[direction], -1, 0),
            np.cos(turn),
            np.sin(turn),
        )
        patterns = np.stack([plus * cosine + cross * sine, cross * cosine - plus * sine], -1)
        late = drawn["time"].to_numpy() - sky.times[direction]
        nearness = (drawn["match"] / drawn["norm"]).to_numpy()[:, None]
        factors = np.exp(1j * np.outer(drawn["phase"], orders)) * nearness
        ratios = self.summary.delayed(ratios * factors[:, :, None, None], late)
        return self.summary.products(ratios, orders, patterns, sky.delays[direction], self.gains)
