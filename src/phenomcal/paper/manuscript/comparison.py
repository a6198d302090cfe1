"""What Mezzasoma et al. report, beside what this run measured. Each verdict follows from its criterion."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from phenomcal.paper.manuscript.measurements import Numbers
from phenomcal.report.notation import PARAMETER_NAMES, TESTED_NAMES, number

PUBLISHED: dict[str, Any] = {
    "reference": "NRHybSur3dq8",
    "dimension": 33,
    "sigma_mm": 1e-4,
    "total_mass": 10,
    "band": [30, 366],
    "box": {"q": [1, 7.95], "chi": [-0.79, 0.79]},
    "time": "marginalized",
    "method": "flowMC",
    "engine": "parallel-bilby",
    "waveforms": 94,
    "training_snr": 475.7,
    "largest_r_hat": 1.05,
    "largest_js_divergence_bits": 1e-3,
    "largest_stock_mismatch": 1e-2,
    "stock_decades": 3,
    "stock_worst": {"q": 2, "chi_pn": -0.6},
    "trained_mismatch": 1e-4,
    "injection": {"total_mass": 20, "mass_ratio": 1 / 2.3, "chi_1": -0.6, "chi_2": -0.6, "network_snr": 212},
}
"""From Secs. III and IV of arXiv:2503.23304 and its captions."""

VERDICTS = {True: "agrees", False: "differs", None: "untested"}

Finding = tuple[str, bool | None]
"""What this run measured, and whether that meets the criterion. None if the criterion does not apply."""
_Claim = tuple[str, str, str, Finding | None]
"""A quantity, what the paper says of it, the criterion for agreeing, and this run's finding if it has one."""


class Comparison(NamedTuple):
    figure: str
    quantity: str
    paper: str
    criterion: str
    ours: str
    verdict: str


def _within(factor: float, value: float, target: float) -> bool:
    return target / factor <= value <= target * factor


def _saturation(history: list[Numbers]) -> Finding | None:
    if len(history) < 2:
        return None
    before, after = (row["largest_mismatch"] for row in history[-2:])
    return f"largest mismatch {number(before)} to {number(after)} in the last round", after > 0.9 * before


def _training(summary: Numbers) -> Iterator[_Claim]:
    calibration, sampling = summary["calibration"], summary["sampling"]
    snr, waveforms = calibration["training_snr"], calibration["provenance"]["waveforms"]
    yield (
        "Training waveforms",
        str(PUBLISHED["waveforms"]),
        "equal",
        None if calibration["loaded"] else (str(waveforms), waveforms == PUBLISHED["waveforms"]),
    )
    yield (
        "Total training SNR",
        number(PUBLISHED["training_snr"], 4),
        "within 0.1%",
        snr and (number(snr, 4), _within(1.001, snr, PUBLISHED["training_snr"])),
    )
    yield ("Gain from more waveforms", "insignificant", "below 10%", _saturation(summary["refinement"]))
    limit, r_hat = PUBLISHED["largest_r_hat"], sampling and sampling["largest_r_hat"]
    yield ("Largest R-hat", f"below {limit}", "the same", r_hat and (f"{r_hat:.4f}", r_hat < limit))


def _gaussian(summary: Numbers) -> Iterator[_Claim]:
    calibration, sampling = summary["calibration"], summary["sampling"]
    limit = PUBLISHED["largest_js_divergence_bits"]
    found = sampling and sampling["largest_js_divergence_bits"]
    yield (
        "Largest JS divergence from a Gaussian",
        f"below {number(limit)} bit",
        "the same",
        (f"{number(found)} bit", found < limit) if sampling else None,
    )
    inside, pairs = calibration["pairs_holding_stock"], calibration["pairs"]
    yield (
        "Original coefficients",
        "inside the 90% regions",
        "in 90% of pairs or more",
        (f"inside for {inside} of {pairs} pairs", inside >= 0.9 * pairs),
    )
    tied, size = calibration["tied_to_own_term"], calibration["dimension"]
    yield (
        "Strongest correlations",
        "one term at different PN orders",
        "for 90% or more",
        (f"so for {tied} of {size} coefficients", tied >= 0.9 * size),
    )


def _mismatches(summary: Numbers) -> Iterator[_Claim]:
    sets = summary["validation"]
    stock = sets["all"]["stock"]
    trained = sets["all"]["trained"]
    training = sets["training"]
    held_out = sets["held_out"]
    largest, corner, worst = PUBLISHED["largest_stock_mismatch"], PUBLISHED["stock_worst"], stock["worst"]
    yield (
        "Largest mismatch before training",
        f"about {number(largest)}",
        "within a factor 3",
        (number(stock["largest"]), _within(3, stock["largest"], largest)),
    )
    yield (
        "Worst binary before training",
        f"q ≲ {corner['q']}, χ_PN ≲ {number(corner['chi_pn'])}",
        "in that corner",
        (
            f"q = {number(worst['q'])}, χ_PN = {number(worst['chi_pn'], 2)}",
            worst["q"] <= corner["q"] and worst["chi_pn"] <= corner["chi_pn"],
        ),
    )
    decades = math.log10(max(stock["largest"], 1e-16) / max(stock["smallest"], 1e-16))
    yield (
        "Range before training",
        f"{PUBLISHED['stock_decades']} decades",
        "within one decade",
        (f"{decades:.1f} decades", abs(decades - PUBLISHED["stock_decades"]) <= 1),
    )
    level = PUBLISHED["trained_mismatch"]
    yield (
        "Median mismatch after training",
        f"of order {number(level)}",
        "within a factor 3",
        (number(trained["median"]), _within(3, trained["median"], level)),
    )
    yield (
        "Largest mismatch after training",
        f"of order {number(level)} throughout",
        f"below {number(10 * level)}",
        (number(trained["largest"]), trained["largest"] < 10 * level),
    )
    finding = None
    if training and held_out:
        seen, unseen = training["trained"]["median"], held_out["trained"]["median"]
        finding = f"median {number(unseen)}, against {number(seen)} in the training set", unseen <= 2 * seen
    yield ("Held-out binaries", "the fit generalises", "at most twice as large", finding)


def _spread(summary: Numbers) -> Iterator[_Claim]:
    sets = summary["validation"]
    spread = (sets["training"] or sets["held_out"])["spread_over_sigma_mm"]
    low, median, high = (number(spread[key], 2) for key in ("smallest", "median", "largest"))
    yield (
        "Spread of the mismatch over draws",
        "near σ_MM",
        "median within a factor 2",
        (f"median {median} σ_MM, from {low} to {high}", _within(2, spread["median"], 1)),
    )


def _injection(summary: Numbers) -> Iterator[_Claim]:
    """Only the paper's own signal can agree or differ: no noise, and made by the reference."""
    name, injection = next(iter(summary["injections"].items()))
    comparable = (
        all(
            math.isclose(injection["truth"][key], value, rel_tol=0.01)
            for key, value in PUBLISHED["injection"].items()
        )
        and injection["source"] == summary["reference"]["name"]
        and summary["settings"]["injections"][name]["noise"] == "zero"
        and not {"base", "ppe_order"} & summary["settings"]["injections"][name].keys()
    )
    for model, quantity, paper, criterion in (
        ("original", "Original model", "biased", "a 90% interval misses the truth"),
        ("aware", "Uncertainty-aware model", "unbiased", "every 90% interval holds the truth"),
    ):
        missed = [
            (PARAMETER_NAMES | TESTED_NAMES)[key]
            for key, found in injection[model]["parameters"].items()
            if not found["holds_truth"]
        ]
        ours = f"misses {', '.join(missed)}" if missed else "holds every true value"
        finding = ours, bool(missed) == (model == "original")
        yield (
            quantity,
            paper,
            criterion,
            finding if comparable else (f"{ours}, for a signal that is not the paper's", None),
        )


def compare(summary: Numbers) -> list[Comparison]:
    """A row for each of the paper's claims, under the figure that it belongs to."""
    claims = {
        "training_trace": _training(summary),
        "coefficient_corner": _gaussian(summary),
        "mismatch_map": _mismatches(summary),
        "mismatch_distributions": _spread(summary),
        "injection_corner": _injection(summary),
    }
    rows = []
    for figure in claims:
        for quantity, paper, criterion, finding in claims[figure]:
            ours, met = finding or ("not measured in this run", None)
            rows.append(Comparison(figure, quantity, paper, criterion, ours, VERDICTS[met]))
    return rows
