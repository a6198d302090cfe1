"""The tables that the report and the manuscript share, as plain text. Each starts with its heading."""

from phenomcal.paper.manuscript.measurements import Numbers
from phenomcal.report.notation import PARAMETER_NAMES, TESTED_NAMES, measured, number, percent
from phenomcal.report.plots.labels import model_name
from phenomcal.settings.schema import MODELS

Table = list[list[str]]


def setup(summary: Numbers) -> Table:
    published, origin = summary["published"], summary["calibration"]["provenance"]
    (q_low, q_high), (chi_low, chi_high) = (map(number, origin["box"][key]) for key in ("q", "chi"))
    masses = ", ".join(map(number, [origin["total_mass"], *origin["further_masses"]]))
    return [
        ["Setting", "Paper", "This run"],
        ["Trained on", published["reference"], model_name(origin["reference"])],
        ["σ_MM", number(published["sigma_mm"]), number(origin["sigma_mm"])],
        ["Coefficients", str(published["dimension"]), str(summary["calibration"]["dimension"])],
        ["Total mass (M☉)", number(published["total_mass"]), masses],
        ["Band (Hz)", *(" to ".join(map(number, source["band"])) for source in (published, origin))],
        ["Mass ratio q", " to ".join(map(number, published["box"]["q"])), f"{q_low} to {q_high}"],
        ["Spins", " to ".join(map(number, published["box"]["chi"])), f"{chi_low} to {chi_high}"],
        ["Time in the training likelihood", published["time"], origin["time"]],
        ["Training method", published["method"], origin["method"]],
        ["Recovery engine", published["engine"], summary["settings"]["inference"]["engine"]],
    ]


def comparisons(summary: Numbers, figure: str | None = None) -> Table:
    """The comparisons with the paper that go with one `figure`, or all of them."""
    keys = ("quantity", "paper", "ours", "criterion", "verdict")
    rows = [[row[key] for key in keys] for row in summary["comparisons"] if figure in (None, row["figure"])]
    return [["Quantity", "Paper", "This run", "Criterion", "Verdict"], *rows]


def refinement(summary: Numbers) -> Table:
    return [["Round", "Waveforms", "Median mismatch", "Largest mismatch"]] + [
        [number(row[key]) for key in ("round", "waveforms", "median_mismatch", "largest_mismatch")]
        for row in summary["refinement"]
    ]


def validation(summary: Numbers) -> Table:
    headings = ["Median before", "Median after", "Largest before", "Largest after", "Improved", "Above σ_MM"]
    rows = [["Set", "Binaries", *headings]]
    for key, title in (("training", "Training"), ("held_out", "Held out")):
        if found := summary["validation"][key]:
            mismatches = [
                found[model][kind] for kind in ("median", "largest") for model in ("stock", "trained")
            ]
            shares = found["share_improved"], found["share_above_sigma_mm"]
            rows.append([title, str(found["binaries"]), *map(number, mismatches), *map(percent, shares)])
    return rows


def posteriors(injection: Numbers) -> Table:
    rows = [
        ["Parameter", "Truth", "Model", "Median ± s.d.", "90% interval", "Holds the truth", "Below the truth"]
    ]
    tested = {key: name for key, name in TESTED_NAMES.items() if key in injection["aware"]["parameters"]}
    for key, name in (PARAMETER_NAMES | tested).items():
        width = min(injection[model]["parameters"][key]["std"] for model in MODELS)
        lead = [name + " (M☉)" * ("mass" in key), measured(injection["truth"][key], width)]
        for model in MODELS:
            found = injection[model]["parameters"][key]
            median, std, low, high = (
                measured(value, width) for value in (found["median"], found["std"], *found["interval_90"])
            )
            holds = "yes" if found["holds_truth"] else "no"
            below = percent(found["share_below_truth"])
            rows.append([*lead, model, f"{median} ± {std}", f"{low} to {high}", holds, below])
            lead = ["", ""]
    return rows


def recovery_checks(injection: Numbers) -> Table:
    keys = ("samples", "effective_samples", "likelihood_error")
    return [["Model", "Samples", "Effective samples", "Largest error in ln L", "ln Bayes factor"]] + [
        [
            model,
            *(number(injection[model][key], 2) for key in keys),
            f"{injection[model]['log_bayes_factor']:.1f}",
        ]
        for model in MODELS
    ]
