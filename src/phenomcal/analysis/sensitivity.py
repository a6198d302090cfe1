"""How far an error of the calibration's typical size would move a stock posterior, and where it comes from.

To first order, a normal zₖ moves a parameter's mean by its posterior covariance with ∂ ln L / ∂zₖ.
"""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from phenomcal.likelihood.expansion import shift_curves
from phenomcal.likelihood.marginalized import MarginalizedLikelihood

SAMPLES = 400


def _terms(
    likelihood: MarginalizedLikelihood, row: dict[str, float]
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return ln L's slope along the mean exponent and each normal, and their squared errors.

    The SNR follows, and then the share of any learned mean that the binary gets.
    A squared error is the SNR² of the change in the signal that distance, time and phase cannot absorb.
    """
    fits = likelihood.fits(row)
    assert fits is not None
    fit, corrected = fits  # the samples are the stock waveform's, but the error is what the mean leaves
    (data, norms), curves = fit.products.at_nodes(fit.grid), likelihood.curves(corrected)
    slopes = np.einsum("kmn,mn->k", curves, data - norms.sum(axis=1)).real
    absorbed = shift_curves(("luminosity_distance", "time", "phase"), fit.parts.orders, fit.grid.nodes)
    every = np.concatenate([absorbed, curves])
    gram = np.einsum("kmn,mln,jln->kj", every, norms, every.conj(), optimize=True).real
    squares = (gram[3:, 3:] - gram[3:, :3] @ np.linalg.solve(gram[:3, :3], gram[:3, 3:])).diagonal()
    return slopes, squares, float(np.sqrt(norms.sum().real)), corrected.parts.binary.shares.first


class Sensitivity(NamedTuple):
    expected_bias: pd.Series
    """Each parameter's rms bias over the normals, in its standard deviations. Sampling noise adds to it."""
    shares: dict[str, float]
    """Each group of normals' share of the squared error. The calibration's mean counts with the first."""
    snr: float
    corrected: float
    """The mean over the samples of the share of the learned mean that each gets."""

    @classmethod
    def of(cls, likelihood: MarginalizedLikelihood, inputs: pd.DataFrame, judged: pd.DataFrame) -> Self:
        """`inputs` are stock samples as `likelihood` takes them, and `judged` their parameters."""
        chosen, calibration = (
            np.random.default_rng(0).permutation(len(inputs))[:SAMPLES],
            likelihood.calibration,
        )
        terms = [_terms(likelihood, row) for row in inputs.iloc[chosen].to_dict("records")]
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
