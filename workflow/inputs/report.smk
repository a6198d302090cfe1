# What the manuscript reads beyond the paper.


def built_further(_):
    """They are no inputs, or asking for the manuscript would build them."""
    targets = {
        "whole_signal": [
            f"{WHOLE}/{name}" for name in ("summary.json", "IMRPhenomXAS.json", "whole_signal.pdf")
        ],
        "all_modes": [f"{MODES}/summary.csv", f"{WHOLE}/IMRPhenomXPHM.json", f"{MODES}/real_and_claimed.pdf"],
        "gr_test": [f"{GR}.csv", f"{GR}.pdf"],
    }
    return {name: files for name, files in targets.items() if all(Path(file).is_file() for file in files)}
