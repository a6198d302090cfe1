"""GW151226 with the original and the aware IMRPhenomXAS: run `phenomcal event`, and read its Results.

python examples/gw151226.py H-H1_LOSC_4_V2-1135136334-32.hdf5 L-L1_LOSC_4_V2-1135136334-32.hdf5
"""

import argparse
import subprocess
import sys
from pathlib import Path

import bilby
import pandas as pd

TRIGGER = "1135136350.65"


def intervals(path: Path) -> pd.DataFrame:
    posterior = bilby.read_in_result(str(path)).posterior
    summary = posterior[["chirp_mass", "mass_ratio", "chi_eff"]].quantile([0.05, 0.5, 0.95]).T
    return summary.set_axis(["5%", "median", "95%"], axis=1).rename_axis("quantity")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", help="one open-data file for each detector")
    parser.add_argument("--outdir", type=Path, default=Path("results/gw151226"), help="default: %(default)s")
    options = parser.parse_args()

    command = [Path(sys.executable).with_name("phenomcal"), "event", "--calibration", "IMRPhenomXAS"]
    if status := subprocess.call([*command, "--time", TRIGGER, "--out", options.outdir, *options.files]):
        sys.exit(status)
    models = {model: intervals(options.outdir / model / "result.hdf5") for model in ("original", "aware")}
    summary = pd.concat(models, names=["model"])
    summary.to_csv(options.outdir / "summary.csv")
    print(summary.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
