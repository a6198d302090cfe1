"""Where the learned mean gains: `python -m benchmarks.mean_reach [COUNT]`. It needs pyseobnr's environment.

The binaries are random over the priors of `phenomcal event`, uniform in ln q and ln M, with spins at 20 Hz
or, for a third of them, at 10 to 100 Hz. A quarter have a parameter on an edge. Each corrected waveform must
be finite and smooth. Where the mean acts, a fifth are compared with the first teacher, in both versions.
"""

import argparse
import logging
import math
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.resuming import kept_tables
from phenomcal import Calibration
from phenomcal.calibration.learned.form import Form
from phenomcal.errors import InputError
from phenomcal.reference.generation import mode_generator
from phenomcal.reference.mean.exact_views import exact_view
from phenomcal.reference.mean.mode_spectra import Source
from phenomcal.settings.events import Event
from phenomcal.training.mean.stage import least_mismatch
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Tilted
from phenomcal.waveform.difference import STOCK, Compared, stock_view, whitened_parts
from phenomcal.waveform.models import SPIN_TAYLOR, Variety

FOLDER, TEACHER, BATCH = Path("results/mean_reach"), "SEOBNRv5PHM", 50
TOTAL_MASSES = (10, 500)
COMPARED = 5
"""One binary in so many is compared with the teacher, which takes seconds for a light one."""
STEP = 1e-5
"""The step in each spin component, and in ln q, over which smoothness is judged."""
ROUGH = 1e-6
"""Second differences below this do not count. Most are larger, from LAL's own noise and kinks."""
REGIONS = {
    "total_mass": (10, 20, 25, 30, 40, 50, 80, 150, 300, 500),
    "q": (1, 1.5, 2.5, 4, 8, 11, 16),
    "chi_eff": (-1, -0.5, 0, 0.5, 1),
    "in_plane": (0, 0.1, 0.3, 0.7, 1),
    "reference_mf": (0, 0.0025, 0.005, 0.015, 0.035, 0.3),
}


def _source(number: int) -> Source:
    rng, priors = np.random.default_rng([number, 4]), Event()
    unit = rng.random(7)  # ln q, ln M, the spins' sizes, their tilts, and the inclination
    if number % 4 == 0:
        unit[rng.integers(len(unit))] = rng.integers(2)
    sizes, tilts, azimuths = (
        priors.largest_spin * unit[2:4],
        np.arccos(2 * unit[4:6] - 1),
        rng.uniform(0, 2 * np.pi, 3),
    )
    in_plane = sizes * np.sin(tilts) * np.exp(1j * azimuths[:2])
    binary = Tilted(
        priors.mass_ratio[0] ** -unit[0], *(sizes * np.cos(tilts)).tolist(), tuple(in_plane.tolist())
    )
    total_mass = TOTAL_MASSES[0] * (TOTAL_MASSES[1] / TOTAL_MASSES[0]) ** unit[1]
    hertz = 20 if number % 3 else 10 ** rng.uniform(1, 2)
    return Source(
        binary, hertz * total_mass * SOLAR_MASS_SECONDS, total_mass, math.acos(2 * unit[6] - 1), azimuths[2]
    )


def _roughness(source: Source, model: Compared, rng: np.random.Generator) -> float:
    """The norm of the waveform's second difference along a random direction, over its own norm."""
    view = stock_view(source.binary, source.total_mass, source.inclination)
    view = replace(view, reference_frequency=source.reference_mf / (source.total_mass * SOLAR_MASS_SECONDS))
    q, spins, change = source.binary.q + 1e-3, source.binary.spins * 0.995, STEP * rng.uniform(-1, 1, 7)
    near = (Tilted.of(q * math.exp(n * change[0]), spins + n * change[1:].reshape(2, 3)) for n in (-1, 0, 1))
    strains = [whitened_parts(replace(view, binary=each), model).sum(axis=0) for each in near]
    return np.linalg.norm(np.diff(strains, 2, axis=0)) / np.linalg.norm(strains[1])


def _row(number: int, calibration: Calibration) -> dict[str, float]:
    source, corrected = _source(number), Compared(learned=calibration.correction.learned)
    binary, form = source.binary, Form(source.binary, source.reference_mf)
    row = {
        "total_mass": source.total_mass,
        "q": binary.q,
        "chi_eff": binary.chi_eff,
        "in_plane": abs(binary.in_plane[0]),
    }
    row |= {
        "reference_mf": source.reference_mf,
        "share": calibration.provenance.reach.shares(form, source.total_mass, Variety.DEFAULT).first,
    }
    for name, model in (("stock", STOCK), ("corrected", corrected)):
        row[f"{name}_roughness"] = _roughness(source, model, np.random.default_rng(number))
    with suppress(InputError):  # the teacher has no spins after its inspiral, and SpinTaylor can fail
        if row["share"] and number % COMPARED == 0:
            view = exact_view(TEACHER, mode_generator(TEACHER, None, "modes"), source)
            for suffix, flags in (("", {}), ("_spin_taylor", SPIN_TAYLOR)):
                row[f"stock{suffix}"] = least_mismatch(view, None, flags)
                row[f"corrected{suffix}"] = least_mismatch(view, calibration, flags)
    return row


def _batch(numbers: range) -> pd.DataFrame:
    calibration = Calibration.load("IMRPhenomXPHM")
    return pd.DataFrame([_row(number, calibration) for number in numbers])


def main(count: int) -> None:
    """It goes on from this very code's batches in `FOLDER`. Several processes may share them."""
    logging.disable(logging.INFO)
    warnings.simplefilter("ignore")
    table = kept_tables(
        FOLDER, {str(n): partial(_batch, range(n, n + BATCH)) for n in range(0, count, BATCH)}
    )
    rough = table.filter(like="roughness")
    print(f"{np.isfinite(rough).all(axis=1).sum()} of {len(table)} are finite. Their second differences:")
    print(rough.quantile([0.5, 0.9, 0.99, 1]).to_string(float_format="{:.1e}".format))
    rougher = (rough["corrected_roughness"] > 3 * rough["stock_roughness"] + ROUGH).sum()
    print(f"{rougher} corrected ones exceed three times the stock model's by {ROUGH:g}.")
    compared = table.dropna(subset="corrected")
    print(f"The mean acts on {(table['share'] > 0).sum()}, and {len(compared)} of those are compared.")
    for name, edges in REGIONS.items():
        regions = compared.groupby(pd.cut(compared[name], edges, include_lowest=True), observed=True)
        medians = regions[["stock", "corrected", "stock_spin_taylor", "corrected_spin_taylor"]].median()
        print(medians.assign(count=regions.size()).to_string(float_format="{:.1e}".format))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=2000)
    main(**vars(parser.parse_args()))
