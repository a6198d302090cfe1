"""Full recoveries of precessing simulations: `python -m benchmarks.simulation_recoveries CATALOGUE`.

Six precessing rows, spread evenly through it, are each seen from a random direction, in zero noise,
at the least mass that fills the band. The calibration is refitted without the one that it tests. The
same view's linear recovery stands beside each.
"""

import cmath
import logging
import math
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.real_events import code_digest
from phenomcal import Calibration, ExtrapolationWarning
from phenomcal.analyses.event.posterior import Analysis
from phenomcal.analyses.injected import as_event
from phenomcal.data.injection import inject
from phenomcal.files.atomic import read_written, write_table
from phenomcal.likelihood.linear import HALF_WIDTH
from phenomcal.likelihood.linear_modes import JUDGED, LinearView
from phenomcal.reference.catalogue import Entry, read_catalogue
from phenomcal.reference.views import simulation_views
from phenomcal.settings.engines import Fast
from phenomcal.settings.injections import Injection
from phenomcal.training.whole_signal.mode_scales import left_out
from phenomcal.waveform.difference import Difference

FOLDER = Path("results/simulation_recoveries")
SNRS = (30, 60)
SAMPLER = Fast(particles=600, samples=2000)


def _injection(entry: Entry, snr: float, rng: np.random.Generator) -> Injection:
    binary, total_mass = entry.frame.binary, math.ceil(simulation_views(entry)[0].total_mass)
    (first, second), chirp_mass = binary.in_plane, binary.chirp_mass(total_mass)
    return Injection(
        simulation=str(entry.file),
        calibration="IMRPhenomXPHM",
        total_mass=total_mass,
        **dict(zip(("q", "chi_1", "chi_2"), binary, strict=True)),
        chi_1_in_plane=abs(first),
        chi_2_in_plane=abs(second),
        phi_12=(cmath.phase(second) - cmath.phase(first)) % (2 * np.pi),
        theta_jn=math.acos(rng.uniform(-1, 1)),
        phase=rng.uniform(0, 2 * np.pi),
        snr=snr,
        priors={"chirp_mass": (chirp_mass / 2, chirp_mass * 2), "luminosity_distance": (10, 15_000)},
    )


def recovery(number: int, entry: Entry, snr: float) -> pd.DataFrame:
    """Biases are of the median, in each model's own standard deviations. The linear mass ratio is m1/m2."""
    settings = _injection(entry, snr, np.random.default_rng(number))
    calibration = left_out(Calibration.load("IMRPhenomXPHM"), settings.tilted)
    [view] = simulation_views(entry, settings.total_mass, (settings.theta_jn, settings.phase))
    linear, data = LinearView.of(Difference.of(view), calibration.correction), inject(settings, {}, number)
    truth = data.truth | {"chi_eff": settings.binary.chi_eff, "chi_1_in_plane": settings.chi_1_in_plane}
    analysis, rows = Analysis(as_event(data, SAMPLER, number)), []
    for model, each in {"stock": None, "aware": calibration}.items():
        result = analysis.result(each)
        for name, bias, width in zip(JUDGED, *linear.recover(snr, bool(each)), strict=True):
            offsets = result.posterior[name] - truth[name]
            row = {"simulation": entry.label, "snr": snr, "model": model, "parameter": name}
            row |= {"full": 0.05 < (offsets > 0).mean() < 0.95, "linear": abs(bias) < HALF_WIDTH * width}
            row |= {
                "offset": offsets.median(),
                "width": offsets.std(),
                "bias": offsets.median() / offsets.std(),
            }
            rows.append(
                row | {"linear_bias": bias / width, "method": result.meta_data["phenomcal"].get("method")}
            )
    return pd.DataFrame(rows)


def main(catalogue: Path) -> None:
    """It goes on from this very code's recoveries in `FOLDER`."""
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore", ExtrapolationWarning)
    entries = [each for each in read_catalogue(catalogue, True) if each.frame and each.frame.binary.is_tilted]
    chosen, tables = [entries[n] for n in np.linspace(0, len(entries) - 1, 6).round().astype(int)], []
    for snr in SNRS:
        for number, entry in enumerate(chosen, 1):
            if not (path := FOLDER / code_digest() / f"{entry.file.stem}_{snr}.csv").exists():
                write_table(path, recovery(number, entry, snr))
            tables.append(read_written(path))
    table = pd.concat(tables)
    print("The share of 90% intervals that hold the truth:")
    print(table.groupby(["snr", "model"])[["full", "linear"]].mean().round(2).to_string())
    spins = table[table["parameter"] == "chi_1_in_plane"].groupby(["snr", "model"])["offset"]
    print("The heavier body's in-plane spin, less the truth:", spins.agg(["mean", "sem"]).round(3), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv.pop()))
