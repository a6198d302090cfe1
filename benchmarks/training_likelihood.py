"""The training likelihood's value and gradient: whole ripple waveforms and an FFT, against ours."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from benchmarks import workload
from benchmarks.timing import Comparison, Timer, fastest, peer_error, timer
from phenomcal.paper.training.best_fit import best_fit
from phenomcal.paper.training.compressed_likelihood import CompressedLikelihood
from phenomcal.paper.training.data import TrainingData
from phenomcal.paper.training.direct_likelihood import direct_log_likelihood
from phenomcal.reference.generation import generate_spectra
from phenomcal.settings.training import Recipe
from phenomcal.waveform.base import REFERENCE_FREQUENCY
from phenomcal.waveform.precision import jax, jnp
from phenomcal.waveform.spectrum import DISTANCE, Spectrum

# isort: split
from ripplegw.waveforms.cbc.IMRPhenomD.IMRPhenomD import _gen_IMRPhenomD
from ripplegw.waveforms.cbc.IMRPhenomD.IMRPhenomD_utils import get_coeffs

BINS = 20_000
DURATION = 60.0
"""Seconds, which puts just over `BINS` bins in the band."""


class RippleLikelihood(NamedTuple):
    """Eqs. 3.5 and 3.7 with every waveform generated afresh. Each array's first axis runs over waveforms."""

    frequencies: jax.Array
    strain: jax.Array
    """In units of the noise."""
    scale: jax.Array
    """One over the noise."""
    theta: jax.Array
    """Masses and spins."""
    design: jax.Array
    """∂σ/∂λ"""

    @classmethod
    def of(cls, spectra: list[Spectrum], data: TrainingData) -> Self:
        rows = []
        for spectrum, snr in zip(spectra, data.snrs, strict=True):
            binary, scale = spectrum.binary, snr / np.linalg.norm(spectrum.strain)
            theta = (*binary.masses(spectrum.total_mass), binary.chi1, binary.chi2)
            design = binary.eta * data.basis.design(binary)
            rows.append((spectrum.frequencies, scale * spectrum.strain, scale, theta, design))
        return cls(*(jnp.asarray(np.array(column)) for column in zip(*rows, strict=True)))

    def __call__(self, change: jax.Array, batch: int | None = None, times: int | None = None) -> jax.Array:
        """ln L at the stock coefficients plus `change`, `batch` waveforms at once. `times` pads the FFT."""

        def term(row: RippleLikelihood) -> jax.Array:
            fits = get_coeffs(row.theta).at[8:11].add(row.design @ change)
            extrinsic = jnp.array([DISTANCE, 0.0, 0.0])
            model = row.scale * _gen_IMRPhenomD(
                row.frequencies, row.theta, extrinsic, fits, REFERENCE_FREQUENCY
            )
            x = abs(jnp.fft.fft(row.strain.conj() * model, times))
            norms = (row.strain * row.strain.conj() + model * model.conj()).real.sum()
            return jax.nn.logsumexp(x + jnp.log(jax.scipy.special.i0e(x))) - np.log(len(x)) - norms / 2

        return jax.lax.map(term, self, batch_size=batch).sum()


def _with_gradient(likelihood: NamedTuple, point: np.ndarray, calls: int, **options: int | None) -> Timer:
    function = jax.jit(lambda arrays, x: jax.value_and_grad(partial(arrays, **options))(x))
    x = jnp.asarray(point)
    if not np.isfinite(function(likelihood, x)[1]).all():
        raise FloatingPointError(f"{type(likelihood).__name__} has no finite gradient")
    return timer(lambda: jax.block_until_ready(function(likelihood, x)), calls=calls)


def compare() -> Comparison:
    recipe, binaries = Recipe(), [spectrum.binary for spectrum in workload.training_set()]
    spectra = [
        replace(spectrum, frequencies=spectrum.frequencies[:BINS], strain=spectrum.strain[:BINS])
        for spectrum in generate_spectra(workload.REFERENCE, binaries, recipe.waveforms, None, DURATION)
    ]
    data = TrainingData.of(spectra, recipe.sigma_mm, recipe.training, recipe.waveforms.minimum_frequency)
    fit, stock = best_fit(data), data.basis.stock
    peer, ours = RippleLikelihood.of(spectra, data), CompressedLikelihood.of(data, fit)

    draws = fit.mean + np.random.default_rng(1).standard_normal((4, len(stock))) @ fit.cholesky.T
    direct = np.array([direct_log_likelihood(data, draw) for draw in draws])
    batches = (None, len(spectra))
    our_cost, *costs = fastest(
        _with_gradient(ours, draws[0], calls=500),
        *(_with_gradient(peer, draws[0] - stock, calls=1, batch=batch) for batch in batches),
        rounds=8,
    )
    peer_value = jax.jit(RippleLikelihood.__call__)
    details = {
        "waveforms": len(spectra),
        "bins": len(spectra[0].strain),
        "peer_waveforms_at_once": batches[np.argmin(costs)] or 1,
        "peer_error": peer_error(np.array([peer_value(peer, draw - stock) for draw in draws]), direct),
        "our_error": abs([float(ours(draw)) for draw in draws] - direct).max(),
    }
    return Comparison(min(costs), our_cost, "value and gradient", details)
