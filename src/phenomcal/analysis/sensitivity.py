"""How far an error of the calibration's typical size would move a stock posterior, and where it comes from.

To first order, a normal zₖ moves a parameter's mean by its posterior covariance with ∂ ln L / ∂zₖ.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from phenomcal.inference.precessing import mode_summary
from phenomcal.inference.proposal import Proposal
from phenomcal.inference.sampling import FINER
from phenomcal.inference.workers import BATCH
from phenomcal.likelihood.expansion import shift_curves
from phenomcal.likelihood.marginalized import MarginalizedLikelihood
from phenomcal.likelihood.modes.summary import ModeSummary
from phenomcal.likelihood.spline_gains import SplineGain, gains_of
from phenomcal.likelihood.summary import Products
from phenomcal.waveform.binary import stacked
from phenomcal.waveform.parts import POLARIZATIONS, Parts

SAMPLES = 400
CHECKED, LARGEST_ERROR = 4, 0.05
"""On so many samples, the slopes from the nodes must be this near to those from every frequency."""


class Terms(NamedTuple):
    """What one sample adds. The arrays run over the mean exponent, and then each normal."""

    slopes: np.ndarray
    """Of ln L."""
    squares: np.ndarray
    """The SNR² of the change in the signal that distance, time and phase cannot absorb."""
    snr: float
    corrected: float
    """The share of any learned mean that the binary gets."""

    @classmethod
    def of(cls, products: Products, curves: np.ndarray, nodes: np.ndarray, corrected: Parts) -> Self:
        """The `products` are the stock waveform's, but the `curves` are of the error that the mean leaves."""
        data, norms = products
        slopes = np.einsum("kmn,mn->k", curves, data - norms.sum(axis=1)).real
        every = np.concatenate(
            [shift_curves(("luminosity_distance", "time", "phase"), corrected.orders, nodes), curves]
        )
        crossed = sum(every[:, row, None] * own for row, own in enumerate(norms))
        gram = (np.reshape(crossed, (len(every), -1)) @ every.conj().reshape(len(every), -1).T).real
        squares = (gram[3:, 3:] - gram[3:, :3] @ np.linalg.solve(gram[:3, :3], gram[:3, 3:])).diagonal()
        return cls(slopes, squares, float(np.sqrt(norms.sum().real)), corrected.binary.shares.first)


def plain_terms(likelihood: MarginalizedLikelihood, inputs: pd.DataFrame) -> Iterator[Terms]:
    """Yield each row's terms, from its waveform at every frequency."""
    for row in inputs.to_dict("records"):
        fits = likelihood.fits(row)
        assert fits is not None
        fit, corrected = fits
        yield Terms.of(
            fit.products.at_nodes(fit.grid), likelihood.curves(corrected), fit.grid.nodes, corrected.parts
        )


def _products(
    proposal: Proposal, summary: ModeSummary, rows: pd.DataFrame, parts: list[Parts]
) -> Iterator[Products]:
    sites, event, orders = proposal.run.stock.interferometers, proposal.problem(None).data, parts[0].orders
    places = rows[["ra", "dec", "geocent_time", "psi"]].to_numpy()
    patterns = np.array(
        [
            [[site.antenna_response(*place, name) for name in POLARIZATIONS] for site in sites]
            for place in places
        ]
    )
    delays = np.array([[site.time_delay_from_geocenter(*place[:3]) for site in sites] for place in places])
    delays += places[:, 2:3] - event.fiducial.time
    late = (delays - event.arrivals).mean(axis=1)  # a waveform is smooth once it arrives with the trigger
    factors = np.exp(1j * np.outer(rows["phase"], orders)) / rows[["luminosity_distance"]].to_numpy()
    ratios = summary.delayed(summary.over_references(parts) * factors[:, :, None, None], late)
    gains = gains_of([SplineGain.of(site.calibration_model, summary.nodes) for site in sites], rows)
    data, norms = summary.products(ratios, orders, patterns, delays - late[:, None], gains)
    own = slice(len(orders))
    return map(Products, data[:, own], norms[:, own, own].astype(complex))


def fast_terms(proposal: Proposal, inputs: pd.DataFrame) -> Iterator[Terms]:
    """Yield `plain_terms`, from the waveforms at the fast engine's nodes."""
    stock, correction = proposal.run.stock, proposal.run.aware.calibration.correction
    summary = mode_summary(replace(proposal.problem(None), resolution=FINER[0]))
    given = (stock.waveform_generator.parameter_conversion(row)[0] for row in inputs.to_dict("records"))
    rows = pd.DataFrame([row | stock.get_sky_frame_parameters(row) for row in given])
    for batch in (rows[start : start + BATCH] for start in range(0, len(rows), BATCH)):
        parts = summary.parts(batch)
        corrected = correction.learned(parts, 1.0) if correction.learned else parts
        binaries, mf = (
            stacked([each.binary for each in corrected]),
            np.array([each.mf(summary.nodes) for each in parts]),
        )
        curves = correction.curves(binaries, mf, parts[0].orders)
        for products, own, waveform in zip(
            _products(proposal, summary, batch, parts), curves, corrected, strict=True
        ):
            yield Terms.of(products, own, summary.nodes, waveform)


def _terms(
    likelihood: MarginalizedLikelihood, inputs: pd.DataFrame, proposal: Proposal | None
) -> list[Terms]:
    if proposal and proposal.has_modes and proposal.is_possible:
        fast = list(fast_terms(proposal, inputs))
        pairs = zip(fast, plain_terms(likelihood, inputs[:CHECKED]), strict=False)
        if all(np.allclose(one.slopes, other.slopes, LARGEST_ERROR, LARGEST_ERROR) for one, other in pairs):
            return fast
    return list(plain_terms(likelihood, inputs))


class Sensitivity(NamedTuple):
    expected_bias: pd.Series
    """Each parameter's rms bias over the normals, in its standard deviations. Sampling noise adds to it."""
    shares: dict[str, float]
    """Each group of normals' share of the squared error. The calibration's mean counts with the first."""
    snr: float
    corrected: float
    """The mean over the samples of the share of the learned mean that each gets."""

    @classmethod
    def of(
        cls,
        likelihood: MarginalizedLikelihood,
        inputs: pd.DataFrame,
        judged: pd.DataFrame,
        proposal: Proposal | None = None,
    ) -> Self:
        """`inputs` are stock samples as `likelihood` takes them, and `judged` their parameters.

        The run's `proposal` makes this ten times faster for a model with higher modes.
        """
        chosen, calibration = (
            np.random.default_rng(0).permutation(len(inputs))[:SAMPLES],
            likelihood.calibration,
        )
        terms = _terms(likelihood, inputs.iloc[chosen], proposal)
        slopes, squares, snrs, corrected = map(np.array, zip(*terms, strict=True))
        judged = judged.iloc[chosen]
        covariances = ((judged - judged.mean()) / judged.std()).T @ slopes / (len(chosen) - 1)
        each = pd.Series(np.maximum(squares.mean(axis=0), 0), ["mean", *calibration.normals])
        groups = {
            name: list(normals)
            for name, normals in calibration.normals_by_group.items()
            if name != "amplitude"
        }
        next(iter(groups.values())).append("mean")
        shares = {name: float(each[normals].sum() / each.sum()) for name, normals in groups.items()}
        return cls(
            np.sqrt((covariances**2).sum(axis=1)), shares, float(np.median(snrs)), float(corrected.mean())
        )
