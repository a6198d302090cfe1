"""GW151226 with the original and the aware IMRPhenomXAS: `phenomcal event`, from Python.

    python examples/gw151226.py H-H1_LOSC_4_V2-1135136334-32.hdf5 L-L1_LOSC_4_V2-1135136334-32.hdf5

--nlive, --naccept or --dlogz hands the same data and priors to plain bilby and dynesty, which is far slower.
"""

import argparse
import sys
from pathlib import Path

import bilby
import pandas as pd

from phenomcal import Calibration
from phenomcal.analyses.event.plain import analyse_plainly
from phenomcal.analyses.event.posterior import analyse
from phenomcal.analyses.results import save_result
from phenomcal.data.observation import observe
from phenomcal.data.strain import read_strains
from phenomcal.errors import PhenomcalError
from phenomcal.files.atomic import write_table
from phenomcal.settings.events import Event

TRIGGER = 1135136350.65
MODELS = ("original", "aware")
DYNESTY = {"nlive": 250, "naccept": 5, "dlogz": 1.0}


def summarise(result: bilby.core.result.Result) -> pd.DataFrame:
    summary = result.posterior[["chirp_mass", "mass_ratio", "chi_eff"]].quantile([0.05, 0.5, 0.95]).T
    error = 1.645 * result.log_evidence_err  # dynesty's; NaN for the fast engine
    summary.loc["ln_bayes_factor"] = [result.log_bayes_factor + shift for shift in (-error, 0, error)]
    return summary.set_axis(["5%", "median", "95%"], axis=1).reset_index(names="quantity")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path, help="one open-data file for each detector")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS, help="default: both")
    parser.add_argument("--outdir", type=Path, default=Path("results/gw151226"), help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=1, help="default: %(default)s")
    for name, value in DYNESTY.items():
        parser.add_argument(f"--{name}", type=type(value), help=f"dynesty's ({value})")
    parser.add_argument("--npool", type=int, default=1, help="dynesty's processes (%(default)s)")
    options = parser.parse_args()
    given = {name: value for name in DYNESTY if (value := getattr(options, name)) is not None}
    dynesty = given and DYNESTY | given | {"npool": options.npool}

    settings = Event(calibration="IMRPhenomXAS", seed=options.seed)
    calibration, tables = Calibration.load(settings.calibration), []
    data = observe(read_strains(options.files, TRIGGER), TRIGGER, calibration.base, settings)
    for model in options.models:
        used = calibration if model == "aware" else None
        result = analyse_plainly(data, used, options.outdir, **dynesty) if dynesty else analyse(data, used)
        save_result(result, options.outdir / f"{model}_result.hdf5")
        tables.append(summarise(result).assign(model=model))
    write_table(options.outdir / "summary.csv", pd.concat(tables))
    print(pd.concat(tables).to_string(index=False, float_format="{:.3f}".format))


if __name__ == "__main__":
    try:
        main()
    except PhenomcalError as error:
        sys.exit(str(error))
