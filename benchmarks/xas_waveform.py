"""A stock waveform against an aware one, each from its bilby generator."""

from functools import partial

import bilby
import numpy as np
from bilby.gw import source

import phenomcal
from benchmarks.timing import Comparison, fastest, timer
from phenomcal.waveform.models import MODELS

CASES = {
    "4 s at 2048 Hz": (4, 2048, source.lal_binary_black_hole, {}),
    "4 s at 1024 Hz": (4, 1024, source.lal_binary_black_hole, {}),
    "64 s at 4096 Hz": (64, 4096, source.lal_binary_black_hole, {}),
    "200 frequencies": (
        4,
        2048,
        source.binary_black_hole_frequency_sequence,
        {"frequencies": np.geomspace(20, 1000, 200)},
    ),
}
"""The first is the headline. The last is what relative binning and multibanding ask for."""


def _strains(generator: bilby.gw.WaveformGenerator, rows: list[dict[str, float]]) -> None:
    for row in rows:
        generator.frequency_domain_strain(row)


def compare(approximant: str = "IMRPhenomXAS") -> Comparison:
    calibration, rng = phenomcal.Calibration.load(approximant), np.random.default_rng(1)
    ranges = {
        "mass_1": (25, 40),
        "mass_2": (10, 25),
        "luminosity_distance": (300, 900),
        "theta_jn": (0, 3),
        "phase": (0, 6),
    }
    if MODELS[approximant].precessing:
        ranges |= dict.fromkeys(("a_1", "a_2"), (0, 0.8)) | dict.fromkeys(
            ("tilt_1", "tilt_2", "phi_12", "phi_jl"), (0, 3)
        )
    else:
        ranges |= dict.fromkeys(("chi_1", "chi_2"), (-0.8, 0.8))
    rows = [{name: rng.uniform(*limits) for name, limits in ranges.items()} for _ in range(10)]
    with_normals = [row | {name: rng.normal() for name in calibration.normals} for row in rows]

    costs = {}
    for case, (duration, rate, model, more) in CASES.items():
        arguments = {"waveform_approximant": approximant, "reference_frequency": 20.0, **more}
        stock = bilby.gw.WaveformGenerator(duration, rate, 0, model, waveform_arguments=arguments)
        aware = phenomcal.WaveformGenerator(
            duration, rate, waveform_arguments=arguments, calibration=calibration
        )
        sides = ((stock, rows), (aware, with_normals))
        costs[case] = fastest(*(timer(partial(_strains, *side), len(rows)) for side in sides))
    details = {"aware_over_stock": {case: ours / peer for case, (peer, ours) in costs.items()}}
    return Comparison(*next(iter(costs.values())), "waveform", details)
