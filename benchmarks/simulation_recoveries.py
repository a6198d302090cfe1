"""Full recoveries of precessing signals: `python -m benchmarks.simulation_recoveries SIGNALS`.

SIGNALS is a catalogue of simulations, or a surrogate's data file. Six precessing rows, spread evenly through
the catalogue, are each seen from a random direction at the least mass that fills the band; the error bar is
refitted without the one that it tests. A surrogate gives twelve random signals with χ_p above 0.55.

All 15 parameters are sampled, in zero noise, and the same view's linear recovery stands beside each result.
The control is the corrected model's own signal of each binary. What that is off by with no error bar comes
from the prior, and what the error bar adds is its own pull.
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
from bilby.gw.conversion import convert_to_lal_binary_black_hole_parameters, generate_spin_parameters

from benchmarks.resuming import kept_tables
from phenomcal import Calibration, ExtrapolationWarning
from phenomcal.analysis.event.problem import event_problem
from phenomcal.calibration.learned.provenance import MeanScales
from phenomcal.inference.carrying import carry
from phenomcal.inference.sampling import sample
from phenomcal.likelihood.linear import HALF_WIDTH
from phenomcal.likelihood.linear_modes import JUDGED, view_recoveries, with_learned
from phenomcal.paper.injections.data import inject
from phenomcal.paper.injections.problem import as_event
from phenomcal.reference.catalogue import Entry, read_catalogue
from phenomcal.reference.generation import mode_generator
from phenomcal.reference.mean.exact_views import exact_view
from phenomcal.reference.mean.mode_spectra import Source
from phenomcal.reference.mean.source_sets import SourceSet
from phenomcal.reference.views import simulation_views
from phenomcal.settings.engines import Fast
from phenomcal.settings.injections import Injection
from phenomcal.settings.mean import Mean
from phenomcal.settings.references import REFERENCES
from phenomcal.training.trainer import left_out
from phenomcal.waveform.binary import Binary
from phenomcal.waveform.difference import ORDERS, Difference, circular_parts, model_parts
from phenomcal.waveform.view import View

FOLDER = Path("results/simulation_recoveries")
SNR, SAMPLER = 60, Fast(particles=400, samples=1000)
SIMULATIONS, SURROGATE_SIGNALS, STRONG = 6, 12, 0.55
REPORTED = (*JUDGED, "chi_p")


def _chi_p(binary: Binary) -> float:
    q, (first, second) = binary.q, np.abs(binary.in_plane)
    return max(first, (4 + 3 * q) / (3 + 4 * q) / q * second)


def _simulated_view(number: int, entry: Entry) -> View:
    rng, total_mass = np.random.default_rng(number), math.ceil(simulation_views(entry)[0].total_mass)
    [view] = simulation_views(entry, total_mass, (math.acos(rng.uniform(-1, 1)), rng.uniform(0, 2 * np.pi)))
    return view


def _surrogate_view(name: str, file: Path, source: Source) -> View:
    return exact_view(name, mode_generator(name, str(file), "modes"), source)


def views_of(signals: Path) -> dict[str, partial[View]]:
    """The function that makes each signal, by its name."""
    if signals.suffix == ".h5":
        [name] = Mean(surrogate=str(signals)).surrogates
        box = {"q": (1, REFERENCES[name].coverage.q), "total_masses": (110, 200), "any_reference": False}
        sources = SourceSet(kind="views", teacher=name, size=100, stream=3, **box).entries()
        strong = [each for each in sources if _chi_p(each.binary) > STRONG][:SURROGATE_SIGNALS]
        return {f"{name}_{n}": partial(_surrogate_view, name, signals, each) for n, each in enumerate(strong)}
    entries = [each for each in read_catalogue(signals, True) if each.frame and each.frame.binary.is_tilted]
    chosen = [entries[n] for n in np.linspace(0, len(entries) - 1, SIMULATIONS).round().astype(int)]
    return {each.file.stem: partial(_simulated_view, n, each) for n, each in enumerate(chosen, 1)}


def _injection(view: View) -> Injection:
    binary, (first, second) = view.binary, view.binary.in_plane
    chirp_mass = binary.chirp_mass(view.total_mass)
    return Injection(
        source="IMRPhenomXPHM",  # which `view` replaces
        total_mass=view.total_mass,
        **dict(zip(("q", "chi_1", "chi_2"), binary, strict=True)),
        chi_1_in_plane=abs(first),
        chi_2_in_plane=abs(second),
        phi_12=(cmath.phase(second) - cmath.phase(first)) % (2 * np.pi),
        theta_jn=view.inclination,
        snr=SNR,
        priors={"chirp_mass": (chirp_mass / 2, chirp_mass * 2), "luminosity_distance": (10, 15_000)},
    )


def _own_signal(view: View, calibration: Calibration) -> View:
    """The corrected model's signal, seen as `view` is."""
    difference = with_learned(Difference.of(view), calibration.correction)
    view, parts = difference.view, model_parts(difference.view, difference.model)
    factors = np.exp(calibration.correction.curves(parts.binary, view.mf, ORDERS)[0])
    return replace(view, strain=(circular_parts(view, parts) * factors[:, None]).sum(axis=0))


def recovery(name: str, make: partial[View], control: bool) -> pd.DataFrame:
    """A row for each model and parameter. `offset` is the median less the truth."""
    calibration = left_out(Calibration.load("IMRPhenomXPHM"), (view := make()).binary)
    no_error_bar = calibration.with_provenance(scales=MeanScales(networks=0, teacher=0))
    view = _own_signal(view, calibration) if control else view
    data, binary = inject(_injection(view), {}, 0, view=view), view.binary
    truth = data.truth | {
        "chi_eff": binary.chi_eff,
        "chi_1_in_plane": abs(binary.in_plane[0]),
        "chi_p": _chi_p(binary),
    }

    event = as_event(data, SAMPLER, 1)
    first = sample(event_problem(event, no_error_bar if control else None))
    unknown = replace(
        first.samples, rows=first.samples.rows.drop(columns=list(calibration.normals), errors="ignore")
    )
    carried = carry(first._replace(samples=unknown), event_problem(event, calibration))
    found = {"no error bar" if control else "stock": first, "aware": carried.fast}

    rows, linear = [], view_recoveries(Difference.of(view), calibration.correction)
    for (model, posterior), estimate in zip(found.items(), linear, strict=True):
        samples = posterior.samples.rows.assign(reference_frequency=view.reference_frequency)
        samples = generate_spin_parameters(convert_to_lal_binary_black_hole_parameters(samples)[0])
        (biases,), (widths,) = estimate.recover([SNR])
        linear_biases = {} if control else dict(zip(JUDGED, biases / widths, strict=True))
        for parameter in REPORTED:
            offsets = samples[parameter] - truth[parameter]
            row = {
                "name": name,
                "control": control,
                "model": model,
                "parameter": parameter,
                "truth": truth[parameter],
            }
            row |= {
                "holds": 0.05 < (offsets > 0).mean() < 0.95,
                "offset": offsets.median(),
                "width": offsets.std(),
            }
            rows.append(row | {"linear_bias": linear_biases.get(parameter), "method": carried.method})
    return pd.DataFrame(rows)


def main(signals: Path) -> None:
    """It goes on from this very code's recoveries in `FOLDER`. Several processes may share them."""
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore", ExtrapolationWarning)
    tasks = {
        name + "_control" * control: partial(recovery, name, make, control)
        for name, make in views_of(signals).items()
        for control in (False, True)
    }
    table, keys = kept_tables(FOLDER, tasks), ["control", "model"]
    judged = table[table["parameter"].isin(JUDGED)]
    judged = judged.assign(linear_holds=(judged["linear_bias"].abs() < HALF_WIDTH).where(~judged["control"]))
    print(f"The share of 90% intervals that hold the truth, for {', '.join(JUDGED)}:")
    print(judged.groupby(keys)[["holds", "linear_holds"]].mean().to_string(float_format="{:.2f}".format))
    print("The same for the in-plane spins, and their medians less the truth:")
    spins = table[table["parameter"].isin(["chi_1_in_plane", "chi_p"])].groupby(["parameter", *keys])
    print(spins.agg({"holds": "mean", "offset": ["mean", "sem"]}).round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("signals", type=Path)
    main(**vars(parser.parse_args()))
