"""Carry samples along a path of likelihoods that JAX cannot compile: weigh, resample and move, step by step.

It is `smc`'s method with `moves`' proposals, for a likelihood that is called on the host.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from bilby.core.prior import Prior

from phenomcal.errors import ConvergenceError
from phenomcal.sampling.moves import Moves
from phenomcal.sampling.samples import Samples
from phenomcal.sampling.space import OTHER, SKY, Axis, Coordinate, Space
from phenomcal.waveform.precision import jax, jnp

PARTICLES, SNAPSHOTS = 400, 5
FIRST_STEP, EFFICIENCY, LEAST_EFFICIENCY = 0.1, 0.8, 0.6
"""The share of the weight that a step aims to keep, and must. Longer steps leave the samples lagging."""
CORRELATION, MOST_MOVES = 0.6, 40
"""Particles move until no parameter is more correlated than this with its start, or as often as this."""
MOST_STAGES = 200


class Path(NamedTuple):
    log_likelihood: Callable[[pd.DataFrame, float], np.ndarray]
    """For rows, at a place from 0 to 1."""
    log_prior: Callable[[pd.DataFrame], np.ndarray]
    priors: Mapping[str, Prior]
    """Of the parameters that move."""
    slow: Sequence[str]
    """Those of them that their priors hold, and that seldom need a move."""


@dataclass(eq=False)
class _Particles:
    path: Path
    rows: pd.DataFrame
    logs: np.ndarray
    """ln L at `place`."""
    place: float
    rng: np.random.Generator

    def _coordinates(self, names: Sequence[str]) -> tuple[np.ndarray, Callable[[np.ndarray], pd.DataFrame]]:
        """Standardised, with each periodic parameter cut opposite its mean; and the way back to rows."""
        x, priors = self.rows[list(names)].to_numpy(float), [self.path.priors[name] for name in names]
        ring = np.array([prior.boundary == "periodic" for prior in priors])
        low, period = np.array(
            [(p.minimum, p.width) if r else (0, 1) for p, r in zip(priors, ring, strict=True)]
        ).T
        centre = np.where(
            ring, np.angle(np.exp(2j * np.pi * x / period).mean(axis=0)) * period / (2 * np.pi), x[0]
        )
        x = np.where(ring, (x - centre + period / 2) % period - period / 2, x - centre)
        scale, rows = x.std(axis=0) + 1e-300, self.rows

        def back(y: np.ndarray) -> pd.DataFrame:
            # Beyond the cut a proposal would not be reversible.
            moved = np.where(ring & (abs(y * scale) > period / 2), np.nan, y * scale) + centre
            moved = np.where(ring, (moved - low) % period + low, moved)
            return rows.assign(**dict(zip(names, moved.T, strict=True)))

        return x / scale, back

    def move(self) -> pd.Series:
        """Metropolis steps. Gives each fast parameter's correlation with where it started."""
        slow = list(self.path.slow)
        fast = [name for name in self.path.priors if name not in slow]
        axes = tuple(Axis(name, Coordinate(), SKY if name in slow else OTHER) for name in slow + fast)
        (start, back), is_slow = self._coordinates(slow + fast), np.arange(len(axes)) < len(slow)
        moves: Any
        moves, y, prior = (
            Moves.fit(Space(axes, np.empty(0), {}), jnp.asarray(start)),
            start.copy(),
            self.path.log_prior(self.rows),
        )
        cycle = [None, None, ~is_slow] + [is_slow] * bool(slow)
        for step in range(MOST_MOVES):
            key, block = jax.random.key(self.rng.integers(2**31)), cycle[step % len(cycle)]
            new = np.array(
                moves.crank_nicolson(key, y) if block is None else moves.differential(key, y, block)
            )
            hastings = np.array(moves.log_gaussian(y) - moves.log_gaussian(new)) if block is None else 0
            proposed, logs = back(new), np.full(len(y), -np.inf)
            allowed = np.isfinite(new_prior := self.path.log_prior(proposed))
            logs[allowed] = self.path.log_likelihood(proposed[allowed], self.place)
            with np.errstate(invalid="ignore"):
                taken = np.log(self.rng.random(len(y))) < logs + new_prior - self.logs - prior + hastings
            y[taken], prior[taken], self.logs[taken] = new[taken], new_prior[taken], logs[taken]
            self.rows = self.rows.mask(pd.Series(taken, self.rows.index), proposed, axis=0)
            correlations = pd.DataFrame(y[:, ~is_slow], columns=fast).corrwith(
                pd.DataFrame(start[:, ~is_slow], columns=fast)
            )
            if correlations.max() < CORRELATION and step + 1 >= len(cycle):
                break
        return correlations


def carried(rows: pd.DataFrame, path: Path, rng: np.random.Generator) -> Samples:
    """From samples at the path's start to samples at its end, whose evidence is the ratio of the two."""
    rows = Samples.independent(rows).resampled(PARTICLES, rng).rows
    particles, step, log_evidence = (
        _Particles(path, rows, path.log_likelihood(rows, 0.0), 0.0, rng),
        FIRST_STEP,
        0.0,
    )
    for _ in range(MOST_STAGES):
        place = min(particles.place + step, 1.0)
        logs = path.log_likelihood(particles.rows, place)
        samples = Samples.independent(particles.rows.assign(ln_l=logs), log_evidence).reweighted(
            logs - particles.logs
        )
        # The logarithm of the efficiency goes as the square of the step.
        step = (place - particles.place) * min(
            np.sqrt(np.log(EFFICIENCY) / np.log(np.clip(samples.efficiency, 1e-3, 0.99))), 2
        )
        if samples.efficiency >= LEAST_EFFICIENCY:
            rows, log_evidence = samples.resampled(PARTICLES, rng).rows, samples.log_evidence
            particles = _Particles(path, rows, np.array(rows.pop("ln_l")), place, rng)
            particles.move()
            if place == 1:
                break
    else:
        raise ConvergenceError(
            f"The samples stalled {particles.place:.0%} of the way to the aware model. Sample again with "
            "phenomcal.marginalize(likelihood, calibration)."
        )
    correlations, snapshots = zip(
        *((particles.move(), particles.rows) for _ in range(SNAPSHOTS)), strict=True
    )
    rows, each = pd.concat(snapshots, ignore_index=True), pd.DataFrame(correlations).mean().clip(0, 1)
    return replace(Samples.independent(rows, log_evidence), effective=len(rows) * (1 - each) / (1 + each))
