"""The likelihood heterodyned against a fiducial waveform, with distance, time and phase marginalised.

The ratio of a waveform to a fiducial one is smooth once its time and phase are taken out, so it is
interpolated from a few nodes. The data are summed against each interpolant in advance, at every delay
that a sky position can give.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from phenomcal.calibration.correction import Correction
from phenomcal.calibration.extra_terms import extra_correction
from phenomcal.calibration.model import Model
from phenomcal.inputs.record import Data, Fiducial
from phenomcal.likelihood.batches import Point, in_batches
from phenomcal.likelihood.distance import DistancePrior
from phenomcal.likelihood.network import Network
from phenomcal.likelihood.summary import Grid, Placing, Products
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Binary
from phenomcal.waveform.interpolation import chebyshev_nodes, line_fit, local_nodes
from phenomcal.waveform.precision import jax, jnp

jax.tree_util.register_dataclass(Correction)  # here, because bilby's users need a correction without JAX

LONGEST_DELAY = 0.09
"""Seconds: twice the Earth's diameter, the most that a delay between two detectors can be wrong by."""

TRUSTED_DEPHASING = 1.0
"""The radians rms from the fiducial waveform beyond which interpolation fails, at a match below 0.8."""


def untrusted(dephasing: jax.Array) -> jax.Array:
    """A penalty on ln L, in units of SNR², that leads a sampler back to where interpolation is trusted."""
    return jnp.log(jnp.maximum(dephasing / TRUSTED_DEPHASING, 1))


class Scheme(NamedTuple):
    """How finely a band is followed."""

    placing: Placing
    node_factor: int
    """How many times more nodes this band needs than an inspiral does."""
    delays_per_hertz: int
    """The sums are stored at this many delays for each hertz of the highest frequency."""
    taylor_terms: int
    """How many terms ⟨d|h⟩'s Taylor series in time has. The best arrival is that series' maximum."""
    taylor_radius: float
    """How far the series is trusted, in radians at the furthest frequency. It errs by under 0.01 there."""


INSPIRAL, WHOLE = Scheme(chebyshev_nodes, 1, 40, 7, 1.5), Scheme(local_nodes, 5, 8, 20, 6.5)
"""A whole signal needs local interpolants, but few delays: its highest frequencies carry little SNR."""


class Ratio(NamedTuple):
    """A waveform over the fiducial one, at the nodes: `size` × e^(−i (`residual` + `offset` + `slope` f))."""

    size: jax.Array
    residual: jax.Array
    offset: jax.Array
    slope: jax.Array
    dephasing: jax.Array


class Maximum(NamedTuple):
    """The likelihood's maximum over the marginalised parameters."""

    snr: jax.Array
    reach: jax.Array
    """The optimal SNR at 1 Mpc."""
    time: jax.Array
    """The arrival, less the fiducial time."""
    time_width: jax.Array
    phase: jax.Array
    """Twice bilby's `phase`."""
    phase_per_time: jax.Array
    dephasing: jax.Array


def _phase_to_signal(model: Model, fiducial: Fiducial, grid: Grid, weights: np.ndarray) -> np.ndarray:
    """The smooth phase from the stock model to the fiducial signal: at the nodes, then at every frequency."""
    binary, total_mass, wanted = fiducial.binary, fiducial.total_mass, np.append(grid.nodes, grid.frequencies)
    extra = extra_correction(model.terms).at(binary, fiducial.sizes)
    increasing, back = np.unique(wanted, return_inverse=True)
    known = extra(increasing * total_mass * SOLAR_MASS_SECONDS, 2).imag[back]
    stock = model.base.face_on_strain(grid.frequencies, binary, total_mass, 1.0)
    residual = np.unwrap(np.angle(fiducial.face_on * stock.conj() * np.exp(-1j * known[len(grid.nodes) :])))
    powers, root = (wanted[:, None] / 100) ** (np.array([-5, -3, -1, 0, 1, 3, 5]) / 3), np.sqrt(weights)
    return known + powers @ np.linalg.lstsq(root[:, None] * powers[len(grid.nodes) :], root * residual)[0]


def _stock_at_nodes(stock: Callable, nodes: np.ndarray, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The stock model's amplitude and phase at the nodes. A fine grid between them counts the cycles."""
    fine = np.union1d(nodes, np.arange(nodes[0], nodes[-1], 1 / (4 * duration)))
    strain, at_nodes = stock(fine), np.searchsorted(fine, nodes)
    return abs(strain[at_nodes]), -np.unwrap(np.angle(strain))[at_nodes]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FastLikelihood:
    scheme: Scheme = field(metadata={"static": True})
    stock: Callable = field(metadata={"static": True})
    correction: Correction
    network: Network
    distance: DistancePrior
    time: float
    """When the fiducial signal arrives."""
    cube_roots: jax.Array
    """The cube root of each node's frequency."""
    amplitude: jax.Array
    phase: jax.Array
    """The fiducial waveform at the nodes."""
    weights: jax.Array
    """The network's share of SNR² at each node."""
    line: jax.Array
    """(2, node): fits an offset and a slope to a phase."""
    norms: jax.Array
    """(detector, node): ⟨h|h⟩ is linear in the squared ratio at the nodes."""
    sums: jax.Array
    """(detector, delay, node): ⟨d|h⟩ is linear in the ratio at the nodes."""
    loudest: jax.Array
    """Picks out the detector with the highest SNR."""
    delays: jax.Array
    """The fiducial signal's delay at each detector."""
    window: jax.Array
    snr: jax.Array

    periods: ClassVar[dict[str, float]] = {"psi": np.pi / 2}
    """Turning ψ by π/2 only changes the strain's sign, which the marginalised phase absorbs."""

    @classmethod
    def of(
        cls, data: Data, model: Model, fiducial: Fiducial, distance: DistancePrior, window: float, nodes: int
    ) -> Self:
        """`window` is the width of the prior on time, and `nodes` their number for an inspiral."""
        scheme, frequencies = WHOLE if model.whole else INSPIRAL, data.frequencies
        grid = Grid.of(frequencies, scheme.placing, count := nodes * scheme.node_factor)
        binary, total_mass = fiducial.binary, fiducial.total_mass
        stock = partial(model.base.face_on_strain, binary=binary, total_mass=total_mass, distance=1.0)
        arrival = fiducial.time - data.start_time + fiducial.delays[:, None]
        signals = stock(frequencies) * np.exp(-2j * np.pi * frequencies * arrival)
        (matches,), ((power,),) = Products.of(signals[None], data.strain, 4 / data.duration / data.psd)

        shares = abs(fiducial.factors[:, None]) ** 2 * power.real
        departure = _phase_to_signal(model, fiducial, grid, shares.sum(axis=0))
        amplitude, phase = _stock_at_nodes(stock, grid.nodes, data.duration)
        weights = abs(grid.sums(shares.sum(axis=0)))
        delays = 1 << math.ceil(math.log2(scheme.delays_per_hertz * frequencies[-1]))
        arrays = (
            np.cbrt(grid.nodes),
            amplitude,
            phase - departure[:count],
            weights / weights.sum(),
            line_fit(grid.nodes, weights),
            grid.sums(power).real,
            grid.delayed_sums(matches * np.exp(1j * departure[count:]), LONGEST_DELAY, delays),
            np.eye(len(shares))[shares.sum(axis=1).argmax()],
            fiducial.delays,
            window,
            fiducial.snr,
        )
        batched = model.base.batched(not model.whole)
        network = Network.of(data.interferometers(), fiducial.time)
        return cls(
            scheme, batched, model.correction, network, distance, fiducial.time, *map(jnp.asarray, arrays)
        )

    @property
    def nodes(self) -> int:
        return len(self.cube_roots)

    def ratio(self, point: Point) -> Ratio:
        binary = Binary(1 / point["mass_ratio"], point["chi_1"], point["chi_2"])
        total_mass = point["chirp_mass"] * jnp.exp(-0.6 * jnp.log(binary.eta))
        amplitude, phase, v = self.stock(self.cube_roots, binary, total_mass)
        if self.correction.summands:
            exponent = self.correction.at(binary, point, jnp)(v**3, 2)
            amplitude, phase = amplitude * jnp.exp(exponent.real), phase - exponent.imag

        frequencies, ratio = self.cube_roots**3, amplitude / self.amplitude
        offset, slope = self.line @ (phase - self.phase)
        residual = phase - self.phase - offset - slope * frequencies
        dephasing = jnp.sqrt(residual**2 @ self.weights)
        residual /= jnp.maximum(dephasing / TRUSTED_DEPHASING, 1)
        return Ratio(ratio, residual, offset, slope, dephasing)

    def rows(self, factors: jax.Array, delays: jax.Array) -> jax.Array:
        """What ⟨d|h⟩ gains from the ratio at each node, at these delays from the fiducial arrivals."""
        step = 2 * LONGEST_DELAY / self.sums.shape[1]
        position = (delays + LONGEST_DELAY) / step
        row = jnp.round(position)
        rest = ((position - row) * step)[:, None] * (2 * np.pi * self.cube_roots**3)
        sums = self.sums[jnp.arange(len(delays)), row.astype(int)] * jax.lax.complex(1 - rest**2 / 2, -rest)
        return jnp.asarray(sum(factor * part for factor, part in zip(factors, sums, strict=True)))

    def maximum(self, point: Point) -> Maximum:
        ratio, residual, offset, slope, dephasing = self.ratio(point)
        # Start from the time at which the loudest detector's signal lines up.
        factors, delays = self.network.response(point)
        start = (self.delays - delays) @ self.loudest
        omega = 2 * np.pi * self.cube_roots**3
        terms = self.rows(factors, start + delays - self.delays)
        terms *= jax.lax.complex(ratio * jnp.cos(residual), -ratio * jnp.sin(residual))
        norm = ((factors.real**2 + factors.imag**2) * (self.norms @ ratio**2)).sum()

        mean = omega @ self.weights
        shift, z, curvature = _best_shift(terms, omega - mean, self.scheme)
        curvature = jnp.maximum(curvature / norm, (omega - mean) ** 2 @ self.weights)
        return Maximum(
            jnp.sqrt((z.real**2 + z.imag**2) / norm),
            jnp.sqrt(norm),
            start + shift - slope / (2 * np.pi),
            jax.lax.rsqrt(curvature),
            offset + mean * shift - jnp.angle(z),
            mean,
            dephasing,
        )

    def log_marginal(self, peak: Maximum) -> jax.Array:
        """ln L against noise alone. The integral over time is Laplace's approximation."""
        value = self.distance.log_marginal(peak.snr, peak.reach)
        value += jnp.log(np.sqrt(2 * np.pi) * peak.time_width / self.window)
        excess = untrusted(peak.dephasing) + (abs(peak.time) > self.window / 2)
        return value - self.snr**2 * excess

    def __call__(self, point: Point) -> jax.Array:
        return self.log_marginal(self.maximum(point))

    def evaluate(self, points: Point) -> tuple[np.ndarray, Maximum]:
        """ln L and the maximum that it came from, for columns of parameters."""
        return in_batches(partial(_evaluate, self), points)

    def restored(self, points: Point, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A draw of distance, time and phase for each row. `log_likelihood` stays marginalised."""
        values, peak = self.evaluate(points)
        shift = peak.time_width * rng.standard_normal(len(values))
        match = peak.snr * peak.reach * np.exp(-1j * (peak.phase + peak.phase_per_time * shift))
        drawn = self.distance.restored(np.asarray(match), np.asarray(peak.reach) ** 2, rng)
        return drawn | {"geocent_time": self.time + np.asarray(peak.time + shift), "log_likelihood": values}


@jax.jit
def _evaluate(likelihood: FastLikelihood, points: Point) -> tuple[jax.Array, Maximum]:
    peaks = jax.vmap(likelihood.maximum)(points)
    return jax.vmap(likelihood.log_marginal)(peaks), peaks


def _best_shift(terms: jax.Array, omega: jax.Array, scheme: Scheme) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The s near 0 that maximises |z|² for z = Σ terms e^(−iωs); z there; and −(|z|²)''/2."""
    count = scheme.taylor_terms
    powers = jnp.stack([omega**n / math.factorial(n) for n in range(count)], axis=1)
    moments = jax.lax.complex(terms.real @ powers, terms.imag @ powers) * (-1j) ** np.arange(count)
    radius = scheme.taylor_radius / abs(omega).max()

    def newton(s: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        z = first = half_second = jnp.zeros((), complex)
        for moment in moments[::-1]:  # Horner's rule, with two derivatives
            z, first, half_second = z * s + moment, first * s + z, half_second * s + first
        curvature = -(first * first.conj() + 2 * z.conj() * half_second).real
        step = (z.conj() * first).real / (abs(curvature) + 1e-300)
        return jnp.clip(s + step, -radius, radius), z, curvature

    shift = jax.lax.fori_loop(0, 2, lambda _, s: newton(s)[0], jnp.zeros(()))
    return shift, *newton(shift)[1:]
