"""The calibration of all modes against simulations that are left out of its fit, and unseen models."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from tqdm import tqdm

from phenomcal.calibration.all_modes import AllModes
from phenomcal.errors import InputError, warn
from phenomcal.likelihood.linear import HALF_WIDTH
from phenomcal.likelihood.linear_modes import LinearView
from phenomcal.settings.thresholds import MATTERS
from phenomcal.training.mode_scales import by_simulation, left_out, point, squared_errors
from phenomcal.training.scales import numbered
from phenomcal.waveform.binary import Tilted
from phenomcal.waveform.difference import Difference, lined_up, whitened_parts
from phenomcal.waveform.models import SPIN_TAYLOR
from phenomcal.waveform.view import LOWEST_FREQUENCY, View, view_frequencies

SNRS = (30, 100, 300)
MAP_MASS, MAP_RATIOS, MAP_SPINS, MAP_DIRECTIONS = (
    80.0,
    (1, 1.5, 2, 3, 4.5, 7, 10),
    (0, 0.1, 0.2, 0.4, 0.6, 0.9),
    5,
)
MAP_SNRS = (3.0, 3000.0)
_KEYS = ["signals", "spins", "precession"]


def _row(calibration: AllModes, view: View, flags: Mapping[str, Any]) -> dict[str, Any]:
    """`holds` is the share of the judged quantities whose 90% interval holds the truth."""
    difference, binary = Difference.of(view, flags), view.binary
    linear, (real, *claims) = (
        LinearView.of(difference, calibration.correction),
        squared_errors(calibration, difference),
    )
    row: dict[str, Any] = {
        "spins": "precessing" if binary.is_tilted else "aligned",
        "precession": "SpinTaylor" if flags else "default",
    }
    row |= {
        "label": view.label,
        **dict(zip(("q", "chi1", "chi2", "in_plane1", "in_plane2"), point(binary), strict=True)),
    }
    row |= {
        "total_mass": view.total_mass,
        "inclination": view.inclination,
        "dominant_only": view.dominant_only,
    }
    row |= {"real": real / 2, "claimed": sum(claims) / 2, "claimed_dominant": claims[0] / 2}
    for snr in SNRS:
        (stock, narrow), (aware, wide) = (linear.recover(snr, each) for each in (False, True))
        row[f"stock_holds_{snr}"] = (abs(stock) < HALF_WIDTH * narrow).mean()
        row[f"aware_holds_{snr}"] = (abs(aware) < HALF_WIDTH * wide).mean()
        row[f"widening_{snr}"] = np.median(wide / narrow)
    return row


def _simulation_rows(calibration: AllModes, views: Sequence[View]) -> Iterator[dict[str, Any]]:
    simulations = by_simulation(views)
    binaries = numbered([point(own[0].binary) for own in simulations])
    for own, binary in zip(tqdm(simulations, "Leaving each out", mininterval=5), binaries, strict=True):
        fitted = left_out(calibration, own[0].binary)
        for view, flags in product(own, ({}, SPIN_TAYLOR) if own[0].binary.is_tilted else ({},)):
            try:
                row = _row(fitted, lined_up(view, flags) if flags else view, flags)
            except InputError as error:
                warn(f"{view.label} is not tested from one direction. {error}")
            else:
                yield {"signals": "simulations", "binary": binary} | row


def tested(calibration: AllModes, simulations: Sequence[View], models: Sequence[View]) -> pd.DataFrame:
    """A row for each view. `real` and `claimed` are mismatches, to second order."""
    rows = list(_simulation_rows(calibration, simulations))
    for index, view in enumerate(tqdm(models, "Unseen binaries", mininterval=5)):
        signals = f"{view.label} at {view.total_mass:g} solar masses"
        rows.append({"signals": signals, "binary": index} | _row(calibration, view, {}))
    return pd.DataFrame(rows)


def by_binary(views: pd.DataFrame) -> pd.DataFrame:
    """Errors are geometric means over a binary's views. Coverage has the standard error of those views."""
    errors, groups = ["real", "claimed", "claimed_dominant"], [*_KEYS, "binary"]
    digest = dict.fromkeys(
        ("label", "q", "chi1", "chi2", "in_plane1", "in_plane2", "total_mass", "dominant_only"), "first"
    )
    digest |= dict.fromkeys([*errors, *views.filter(regex="holds|widening")], "mean")
    grouped = views.assign(**np.log(views[errors])).groupby(groups, sort=False)
    table = grouped.agg(digest).assign(views=grouped.size())
    table[errors] = np.exp(table[errors])
    table = table.join(grouped[list(views.filter(like="holds"))].sem().add_suffix("_error"))
    return table.assign(error_ratio=table["real"] / table["claimed"]).reset_index()


def summarise(binaries: pd.DataFrame) -> pd.DataFrame:
    """For each set of signals: medians, and the mean coverage with its standard error over the binaries."""
    groups = binaries.assign(dominant_ratio=binaries["real"] / binaries["claimed_dominant"]).groupby(
        _KEYS, sort=False
    )
    medians = groups[["real", "error_ratio", "dominant_ratio", *(f"widening_{snr}" for snr in SNRS)]].median()
    holds = groups[[f"{model}_holds_{snr}" for snr in SNRS for model in ("stock", "aware")]]
    counts = groups.size().rename("binaries")
    return pd.concat([counts, medians, holds.mean(), holds.sem().add_suffix("_error")], axis=1).reset_index()


def _threshold(calibration: AllModes, view: View) -> float:
    stock = whitened_parts(view, {}, whitened=False).sum(axis=0)
    linear = LinearView.of(Difference.of(replace(view, strain=stock)), calibration.correction)
    low, high = (linear.expected_bias(snr) - MATTERS for snr in MAP_SNRS)
    if low > 0 or high < 0:
        return MAP_SNRS[int(high < 0)]
    return brentq(lambda snr: linear.expected_bias(snr) - MATTERS, *MAP_SNRS, rtol=0.01)


def thresholds(calibration: AllModes) -> pd.DataFrame:
    """The SNR at which the error starts to matter, if only the heavier body spins, in the orbital plane."""
    rows, empty = [], np.zeros((2, len(view_frequencies(MAP_MASS))))
    for q, spin in tqdm(list(product(MAP_RATIOS, MAP_SPINS)), "Mapping", mininterval=5):
        each = []
        for n in range(MAP_DIRECTIONS):
            binary, inclination = (
                Tilted(q, 0, 0, (spin, 0)).turned(2.4 * n),
                np.arccos((n + 0.5) / MAP_DIRECTIONS),
            )
            view = View("", binary, MAP_MASS, LOWEST_FREQUENCY, inclination, empty, phase=1.1 * n)
            each.append(_threshold(calibration, view))
        rows.append({"q": q, "in_plane_spin": spin, "snr": np.median(each), "lowest_snr": min(each)})
    return pd.DataFrame(rows)
