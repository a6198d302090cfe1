"""One signal under one model, at every order and SNR: a row for each posterior of β."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
from bilby.core.prior import PriorDict

from phenomcal.analysis.edges import LIMITING, piled_edges
from phenomcal.calibration.interface import Calibration
from phenomcal.calibration.ppe import BETA, ppe_delta_phi
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.quieter import quieter_posteriors
from phenomcal.settings.gr_test import GrTest
from phenomcal.settings.injections import Injection

_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}


def described(samples: pd.DataFrame, priors: PriorDict, order: float) -> dict[str, Any]:
    values = {"beta": samples[BETA], "delta_phi": pd.Series(ppe_delta_phi(samples, order))}
    row = {
        f"{name}_{key}": each.quantile(p) for name, each in values.items() for key, p in _QUANTILES.items()
    }
    return row | {
        "beta_sd": samples[BETA].std(),
        "deviations": row["beta_median"] / samples[BETA].std(),
        "excludes_gr": not row["beta_low"] <= 0 <= row["beta_high"],
        "edges": " ".join(dict(piled_edges(priors, samples, LIMITING))),
    }


def recovered(
    signal: Injection,
    calibration: Calibration | None,
    settings: GrTest,
    seed: int,
    snrs: Sequence[float],
    violations: Iterable[tuple[float, float]] | None = None,
) -> pd.DataFrame:
    """A row for each SNR and each (order, true β) in `violations`. By default, β = 0 at every order."""
    rows, model = [], "aware" if calibration else "original"
    for order, beta in violations or [(order, 0.0) for order in settings.orders]:
        print(f"{order:g} PN, true β {beta:.3g}")
        data = inject(signal.model_copy(update={"ppe_order": order, "ppe_beta": beta}), settings.curves, seed)
        rows += [
            {"total_mass": signal.total_mass, "order": order, "snr": snr, "model": model, "true_beta": beta}
            | described(samples, priors, order)
            | {"effective_samples": round(effective)}
            for snr, samples, priors, effective in quieter_posteriors(
                data, calibration, settings.fast, seed, snrs
            )
        ]
    return pd.DataFrame(rows)


def violations(aware: pd.DataFrame, deviations: float) -> list[tuple[float, float]]:
    """(order, β) pairs to inject: so many of the aware model's `deviations` from zero, at the top SNR."""
    loudest = aware[aware["snr"] == aware["snr"].max()]
    return [
        (order, sign * deviations * width)
        for order, width in zip(loudest["order"], loudest["beta_sd"], strict=True)
        for sign in (-1, 1)
    ]
