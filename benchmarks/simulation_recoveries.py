"""Full recoveries of precessing simulations: `python -m benchmarks.simulation_recoveries CATALOGUE`.

Six precessing rows, spread evenly through it, are each seen from a random direction, in zero noise,
at the least mass that fills the band. The calibration is refitted without the one that it tests. The
same view's linear recovery stands beside each. As a control, IMRPhenomXPHM's own signal of each binary is
recovered too: what that is off by comes from the prior, or from the error bar itself.
With `--linear`, it only lists IMRPhenomXPHM's linear bias in the in-plane spin, for every precessing row.
"""

import argparse
import cmath
import logging
import math
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.resuming import kept_tables
from phenomcal import Calibration, ExtrapolationWarning
from phenomcal.analysis.event.posterior import Analysis
from phenomcal.likelihood.linear import HALF_WIDTH
from phenomcal.likelihood.linear_modes import JUDGED, view_recoveries
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import as_event
from phenomcal.reference.catalogue import Entry, read_catalogue
from phenomcal.reference.views import simulation_views
from phenomcal.settings.engines import Fast
from phenomcal.settings.injections import Injection
from phenomcal.training.trainer import left_out
from phenomcal.waveform.difference import Difference

FOLDER = Path("results/simulation_recoveries")
CASES = (("simulation", 30), ("control", 30), ("simulation", 60))
"""Signals, and their SNRs."""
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


def _control(settings: Injection, truth: dict[str, float]) -> Injection:
    """The original model's signal, seen as the simulation is."""
    angles = {name: truth[name] % (2 * np.pi) for name in ("theta_jn", "phi_jl", "phi_12", "phase")}
    return settings.model_copy(update={"simulation": None, "source": "IMRPhenomXPHM", **angles})


def recovery(number: int, entry: Entry, signal: str, snr: float) -> pd.DataFrame:
    """Biases are of the median, in each model's own standard deviations. The linear mass ratio is m1/m2."""
    settings = _injection(entry, snr, np.random.default_rng(number))
    calibration = left_out(Calibration.load("IMRPhenomXPHM"), settings.tilted)
    [view] = simulation_views(entry, settings.total_mass, (settings.theta_jn, settings.phase))
    difference, data = Difference.of(view), inject(settings, {}, number)
    linear = dict(zip(("stock", "aware"), view_recoveries(difference, calibration.correction), strict=True))
    if signal == "control":
        linear = {model: replace(each, error=0 * each.error) for model, each in linear.items()}
        data = inject(_control(settings, data.truth), {}, number)
    truth = data.truth | {"chi_eff": settings.binary.chi_eff, "chi_1_in_plane": settings.chi_1_in_plane}
    analysis, rows = Analysis(as_event(data, SAMPLER, number)), []
    for model, each in {"stock": None, "aware": calibration}.items():
        result = analysis.result(each)
        (biases,), (widths,) = linear[model].recover([snr])
        for name, bias, width in zip(JUDGED, biases, widths, strict=True):
            offsets = result.posterior[name] - truth[name]
            row = {"simulation": entry.label, "signal": signal, "snr": snr, "model": model, "parameter": name}
            row |= {"full": 0.05 < (offsets > 0).mean() < 0.95, "linear": abs(bias) < HALF_WIDTH * width}
            row |= {
                "mismatch": difference.mismatch if signal == "simulation" else 0,
                "offset": offsets.median(),
                "width": offsets.std(),
                "bias": offsets.median() / offsets.std(),
            }
            rows.append(
                row | {"linear_bias": bias / width, "method": result.meta_data["phenomcal"].get("method")}
            )
    return pd.DataFrame(rows)


def linear_spin_biases(entries: list[Entry]) -> pd.DataFrame:
    """In the heavier body's in-plane spin at SNR 30, averaged over each simulation's views."""
    correction, rows = Calibration.load("IMRPhenomXPHM").correction, []
    for entry in entries:
        for view in simulation_views(entry):
            stock, _ = view_recoveries(Difference.of(view), correction)
            bias = stock.recover([30]).bias[0, -1]
            rows.append({"simulation": entry.label, "spin": abs(view.binary.in_plane[0]), "bias": bias})
    return pd.DataFrame(rows).groupby("simulation").mean()


def main(catalogue: Path, linear: bool = False) -> None:
    """It goes on from this very code's recoveries in `FOLDER`. Several processes may share them."""
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore", ExtrapolationWarning)
    entries = [each for each in read_catalogue(catalogue, True) if each.frame and each.frame.binary.is_tilted]
    if linear:
        print(linear_spin_biases(entries).round(3).to_string())
        return
    chosen = [entries[n] for n in np.linspace(0, len(entries) - 1, 6).round().astype(int)]
    tasks = {
        f"{entry.file.stem}_{signal}_{snr}": partial(recovery, number, entry, signal, snr)
        for signal, snr in CASES
        for number, entry in enumerate(chosen, 1)
    }
    table, keys = kept_tables(FOLDER, tasks), ["signal", "snr", "model"]
    spins = table[table["parameter"] == "chi_1_in_plane"]
    print("The share of 90% intervals that hold the truth:")
    print(table.groupby(keys)[["full", "linear"]].mean().round(2).to_string())
    print("The same for the heavier body's in-plane spin, and its median less the truth:")
    summary = {"full": "mean", "linear": "mean", "offset": ["mean", "sem"]}
    print(spins.groupby(keys).agg(summary).round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("catalogue", type=Path)
    parser.add_argument("--linear", action="store_true")
    main(**vars(parser.parse_args()))
