"""Signals of the corrected model in Gaussian noise, as strain files that `phenomcal event` reads."""

from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from benchmarks.event_pp import signals
from benchmarks.precessing import parameters
from phenomcal import Calibration
from phenomcal.paper.injections.gaussian_noise import TIME, in_noise, network, optimal_snr
from phenomcal.settings.events import Event

FOLDER = Path("results/simulated_events")


class Signal(NamedTuple):
    binary: str
    """A name in `precessing.BINARIES`, which gives the spins and angles."""
    masses: tuple[float, float]
    snr: float
    detectors: tuple[str, ...] = ("H1", "L1")
    duration: int = 32
    """Of the files, in seconds."""


SIGNALS = {
    "loud": Signal("unequal", (45, 15), 40),
    "light": Signal("mild", (10, 6.5), 13, duration=128),
    "quiet": Signal("mild", (95, 70), 8, ("H1", "L1", "V1")),
    "one_detector": Signal("strong", (55, 25), 20, ("H1",)),
    "very_loud": Signal("mild", (40, 31), 200, ("H1", "L1", "V1")),
    "long": Signal("mild", (5.7, 4.3), 15, duration=256),
}


def simulated(name: str) -> Event:
    """Write the signal's files, and return the settings that analyse them."""
    signal, calibration, rng = SIGNALS[name], Calibration.load("IMRPhenomXPHM"), np.random.default_rng(1)
    sites, files = (
        network(signal.detectors, signal.duration),
        [FOLDER / f"{name}_{each}.hdf5" for each in signal.detectors],
    )
    truth = parameters(signal.binary) | dict(zip(("mass_1", "mass_2"), signal.masses, strict=True))
    truth |= {"geocent_time": TIME} | {normal: rng.normal() for normal in calibration.normals}
    strains = signals(sites, truth, calibration)
    FOLDER.mkdir(parents=True, exist_ok=True)
    for path, strain in zip(
        files, in_noise(sites, strains * signal.snr / optimal_snr(sites, strains), rng), strict=True
    ):
        if not path.exists():
            with h5py.File(path, "w") as file:
                series = file.create_dataset(f"{strain.detector}:STRAIN", data=strain.values)
                series.attrs.update(x0=strain.start, dx=1 / strain.rate)
    return Event(time=TIME, files=list(map(str, files)))
