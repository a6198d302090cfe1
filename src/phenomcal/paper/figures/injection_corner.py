"""Fig. 5: the posteriors of one injection under the original and the uncertainty-aware model."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from phenomcal.report.plots.labels import PARAMETERS, model_name
from phenomcal.report.plots.posteriors import both_posteriors
from phenomcal.report.plots.style import name_reference, styled


def _description(truth: Mapping[str, float], source: str) -> str:
    signal = "a draw from the calibration" if source == "calibration" else model_name(source)
    return (
        f"Signal: {signal}\n"
        rf"$M = {truth['total_mass']:.4g}\,M_\odot$, $q = {1 / truth['mass_ratio']:.3g}$, "
        rf"$\chi_1 = {{{truth['chi_1']:.3g}}}$, $\chi_2 = {{{truth['chi_2']:.3g}}}$"
        f"\nNetwork SNR {truth['network_snr']:.0f}"
    )


@styled
def injection_corner(
    posteriors: Mapping[str, pd.DataFrame],
    truth: Mapping[str, float],
    source: str,
    label: str,
    base: str = "IMRPhenomD",
) -> Figure:
    """`posteriors` has the keys "original" and "aware"; `source` is the model that made the signal."""
    figure = both_posteriors(posteriors, PARAMETERS, base, _description(truth, source), truth)
    return name_reference(figure, label)
