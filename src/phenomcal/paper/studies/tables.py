"""The studies' tables, from finished calibrations and recoveries."""

import json
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import combine_pvalues, kstest

from phenomcal.calibration.gaussian import Gaussian
from phenomcal.calibration.interface import binary_of, normal_names
from phenomcal.paper.manuscript.recovery import Credible, Recovery

COMPARED = ("chirp_mass", "mass_ratio", "mass_1", "chi_hat")
DRAWN = (
    *("chirp_mass", "mass_ratio", "chi_1", "chi_2"),
    *("ra", "dec", "theta_jn", "psi", "luminosity_distance", "phase", *normal_names(3)),
)
"""What a random injection draws from the priors."""


def recovery_table(recoveries: Mapping[tuple[str, str], Recovery]) -> pd.DataFrame:
    """A row for each injection, model and parameter, with the columns of `Credible`."""
    rows = []
    for (injection, model), recovery in recoveries.items():
        truth, binary = recovery.truth, binary_of(recovery.truth)
        provenance = json.loads(recovery.record["calibration"] or "{}")
        common = {"injection": injection, "source": recovery.record["source"], "q": binary.q}
        common |= {"chi_pn": binary.chi_pn, "snr": round(truth["network_snr"], 1), "model": model}
        common["sigma_mm"] = provenance.get("sigma_mm")
        for parameter, samples in recovery.posterior.items():
            rows.append(common | {"parameter": parameter} | Credible.of(samples, truth[parameter])._asdict())
    return pd.DataFrame(rows)


def coverage(recoveries: pd.DataFrame) -> pd.DataFrame:
    """How often each model's 90% interval holds the truth, and how large its biases are."""
    groups = recoveries.assign(size=recoveries["bias"].abs()).groupby(["model", "parameter"], sort=False)
    return groups.agg(
        signals=("covered", "size"),
        coverage=("covered", "mean"),
        median_bias=("size", "median"),
        largest_bias=("size", "max"),
    ).reset_index()


def uniformity(recoveries: pd.DataFrame) -> pd.DataFrame:
    """Kolmogorov–Smirnov p-values of the truths' ranks, combined by Fisher's method, as in bilby."""
    p_values = {
        name: kstest(ranks, "uniform").pvalue
        for name, ranks in recoveries.groupby("parameter", sort=False)["rank"]
    }
    p_values["combined"] = combine_pvalues(list(p_values.values())).pvalue
    return pd.DataFrame({"parameter": list(p_values), "p_value": list(p_values.values())})


def held_out_mismatches(validations: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each model and unseen binary; the first validation also gives the stock model's."""
    unseen = {name: table[table["set"] != "training"] for name, table in validations.items()}
    columns = {"stock": (next(iter(unseen.values())), "stock")} | {
        name: (table, "trained") for name, table in unseen.items()
    }
    return pd.concat(
        table[["q", "chi1", "chi2"]].assign(model=name, mismatch=table[column])
        for name, (table, column) in columns.items()
    )


def accuracy(mismatches: pd.DataFrame) -> pd.DataFrame:
    groups = mismatches.groupby("model", sort=False)["mismatch"]
    return groups.agg(binaries="size", median="median", largest="max").reset_index()


def component_shares(calibrations: Mapping[str, Gaussian]) -> pd.DataFrame:
    """The share of the mismatch that the first k components hold, ranked by mismatch and by variance in λ."""
    tables = []
    for name, calibration in calibrations.items():
        directions, mismatches = calibration.components
        _, widths, by_variance = np.linalg.svd(calibration.cholesky)
        overlaps = by_variance @ np.linalg.solve(calibration.cholesky, directions)
        shares = {
            "by_mismatch": mismatches,
            "by_variance": overlaps**2 @ mismatches,
            "of_variance": widths**2,
        }
        cumulative = {key: np.cumsum(values) / values.sum() for key, values in shares.items()}
        tables.append(pd.DataFrame({"calibration": name, "k": np.arange(len(widths)) + 1, **cumulative}))
    return pd.concat(tables)


def components_needed(shares: pd.DataFrame, share: float = 0.99) -> pd.DataFrame:
    """How many components hold `share` of each of the totals of `component_shares`."""
    short = shares.set_index("calibration").drop(columns="k") < share
    groups = short.groupby(level=0, sort=False)
    return (groups.sum() + 1).assign(dimension=groups.size()).reset_index()


def side_by_side(recoveries: pd.DataFrame) -> pd.DataFrame:
    """A row for each recovery, with each parameter's width and bias."""
    wide = recoveries.pivot_table(["width", "bias"], ["injection", "model"], "parameter", sort=False)
    return wide.set_axis(
        [f"{parameter}_{measure}" for measure, parameter in wide.columns], axis=1
    ).reset_index()


SUMMARIES = {
    "extended_basis": accuracy,
    "bias_survey": coverage,
    "broadening": side_by_side,
    "total_mass": side_by_side,
    "components": components_needed,
    "pp_test": uniformity,
}
"""For each study, the function that makes its short table from its rows."""
