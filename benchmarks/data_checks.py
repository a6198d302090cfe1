"""How often the checks on the data fail: `python -m benchmarks.data_checks [COUNT] [--faults COUNT]`.

Precessing IMRPhenomXPHM signals, with chirp masses of 5 to 100 and SNRs of 10 to 60, are added to 32 s of
Gaussian noise in two or three detectors. Half have their noise curves estimated. With `--faults`, that many
signals are also spoilt in each of several ways, in their loudest detector.

The search and the checks of its trigger are the real ones. No sampler is run: the true signal, with its
amplitude and phase refitted in each detector, stands in for the best fit. A real fit could absorb more of a
glitch, so what the trigger catches alone is counted too.
"""

import argparse
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import event_pp
from benchmarks.resuming import kept_tables
from phenomcal.errors import InputError
from phenomcal.inputs.strain import Strain
from phenomcal.paper.injections import gaussian_noise
from phenomcal.paper.injections.gaussian_noise import TIME
from phenomcal.search.consistency import gate_failures, verdict
from phenomcal.search.observation import Observation, observe
from phenomcal.settings.events import Event, Gate
from phenomcal.waveform.models import PHENOMXAS

FOLDER = Path("results/data_checks")
CHIRP_MASSES, SNRS = (5, 100), [(10, 15), (15, 22), (22, 30), (30, 42), (42, 60)]
GLITCH_SNRS = (8, 20)
TESTS = ("frequency", "detectors", "transient", "level", "time", "gate")


@dataclass(frozen=True)
class Simulation:
    """A signal, and how it is to be observed."""

    sites: list
    truth: dict[str, float]
    signals: np.ndarray
    noise: list[Strain]
    settings: Event

    @classmethod
    def of(cls, number: int, rng: np.random.Generator) -> Self:
        """The chirp mass is uniform in its logarithm. The number sets the network, the curves and the SNR."""
        sites, snrs = gaussian_noise.network(("H1", "L1", "V1")[: 2 + number % 2]), SNRS[number % len(SNRS)]
        chirp_mass = stats.loguniform(*CHIRP_MASSES).rvs(random_state=rng)
        furthest = 2000 * chirp_mass ** (5 / 6) / snrs[0]
        population = Event(
            chirp_mass=(chirp_mass, 1.001 * chirp_mass),
            mass_ratio=event_pp.PRECESSING_MASS_RATIOS,
            luminosity_distance=(1, furthest),
        )
        truth, signals = event_pp.drawn_signal(sites, population, snrs, None, True, rng)
        settings = Event(noise_curves=gaussian_noise.true_curves(sites) if number // 2 % 2 else {})
        return cls(sites, truth, signals, gaussian_noise.in_noise(sites, 0 * signals, rng), settings)

    @property
    def loudest(self) -> int:
        pairs = zip(self.sites, self.signals, strict=True)
        return int(np.argmax([gaussian_noise.optimal_snr([site], [signal]) for site, signal in pairs]))

    @property
    def merger(self) -> float:
        """GPS, in the loudest detector."""
        ra, dec, time = (self.truth[name] for name in ("ra", "dec", "geocent_time"))
        return time + self.sites[self.loudest].time_delay_from_geocenter(ra, dec, time)

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        """With this change to the samples of the loudest detector's noise."""
        noise, row = list(self.noise), self.loudest
        noise[row] = replace(noise[row], values=change(noise[row].values))
        return replace(self, noise=noise)

    def strains(self) -> list[Strain]:
        pairs = zip(self.noise, self.signals, strict=True)
        return [replace(each, values=each.values + np.fft.irfft(h) * each.rate) for each, h in pairs]


def _glitch(offsets: tuple[float, float], made: Simulation, rng: np.random.Generator) -> Simulation:
    """A sine-Gaussian of 40 to 200 Hz and a few cycles, between these seconds before or after the merger."""
    site, time = made.sites[made.loudest], made.merger + rng.choice([-1, 1]) * rng.uniform(*offsets)
    frequency, quality = stats.loguniform([40, 3], [200, 12]).rvs(random_state=rng)
    seconds = (
        gaussian_noise.START
        - time
        + np.arange(gaussian_noise.DURATION * gaussian_noise.RATE) / gaussian_noise.RATE
    )
    turn = 2 * np.pi * frequency * seconds
    glitch = np.exp(-((turn / quality) ** 2)) * np.sin(turn + rng.uniform(0, 2 * np.pi))
    glitch *= rng.uniform(*GLITCH_SNRS) / gaussian_noise.optimal_snr(
        [site], [np.fft.rfft(glitch) / gaussian_noise.RATE]
    )
    return made.changed(lambda values: values + glitch)


def _wrong_curve(power: float, made: Simulation, _: np.random.Generator) -> Simulation:
    """The noise has this many times the power of the curve that is given."""
    settings = Event(noise_curves=gaussian_noise.true_curves(made.sites))
    return replace(made.changed(lambda values: values * np.sqrt(power)), settings=settings)


def _wrong_time(made: Simulation, rng: np.random.Generator) -> Simulation:
    """Late by 0.1 to 1 s."""
    signals = made.signals.copy()
    signals[made.loudest] *= np.exp(-2j * np.pi * made.sites[0].frequency_array * rng.uniform(0.1, 1))
    return replace(made, signals=signals)


def _gate(made: Simulation, rng: np.random.Generator) -> Simulation:
    """For 0.05 s, within the last 0.1 s before the merger."""
    end = made.merger - rng.uniform(0, 0.05)
    gate = Gate(made.sites[made.loudest].name, end - 0.05, end)
    return replace(made, settings=made.settings.model_copy(update={"gates": (gate,)}))


FAULTS = {
    "glitch_on_merger": partial(_glitch, (0, 0.05)),
    "glitch_nearby": partial(_glitch, (0.1, 0.5)),
    "noise_doubled": partial(_wrong_curve, 2),
    "noise_a_third": partial(_wrong_curve, 1 / 3),
    "wrong_time": _wrong_time,
    "gate_on_signal": _gate,
}


def stand_in(data: Observation, truth: dict[str, float]) -> np.ndarray:
    """For the sampler's best fit: the true signal, with its best amplitude and phase in each detector."""
    signals = event_pp.signals(data.interferometers(), truth, None)[:, data.bins]
    whitened = data.whitened(signals)
    factors = (data.whitened(data.strain) * whitened.conj()).sum(axis=1) / (abs(whitened) ** 2).sum(axis=1)
    return factors[:, None] * signals


def trial(kind: str, number: int, seed: int) -> pd.DataFrame:
    """The tests that the trigger fails, those that the fit fails, and whether either forbids a "no"."""
    made = Simulation.of(number, rng := np.random.default_rng([number, seed]))
    row = {"kind": kind, "number": number, "chirp_mass": made.truth["chirp_mass"]}
    row |= {
        "snr": gaussian_noise.optimal_snr(made.sites, made.signals),
        "refusal": "",
        "trigger": "",
        "fit": "",
    }
    made = FAULTS[kind](made, rng) if kind in FAULTS else made
    try:
        data = observe(made.strains(), TIME, PHENOMXAS, made.settings, all_modes=True)
    except InputError as error:
        return pd.DataFrame([row | {"refusal": str(error), "alarm": True}])
    fit, time = stand_in(data, made.truth), made.truth["geocent_time"]
    earlier = [*data.failures, *gate_failures(data, fit, made.settings.gates)]
    for name, found in {"trigger": earlier, "fit": verdict(data, [fit], time, []).failed}.items():
        row[name] = " ".join(sorted({each.test for each in found}))
    return pd.DataFrame([row | {"alarm": any(verdict(data, [fit], time, earlier))}])


def main(count: int, faults: int, seed: int) -> None:
    """It goes on from this very code's trials in `FOLDER`. Several processes may share them."""
    logging.disable(logging.INFO)
    for kind, total in ({"clean": count} | dict.fromkeys(FAULTS, faults)).items():
        if not total:
            continue
        tasks = {f"{kind}_{seed}_{n}": partial(trial, kind, n, seed) for n in range(total)}
        table = (
            kept_tables(FOLDER, tasks).astype(dict.fromkeys(("refusal", "trigger", "fit"), str)).fillna("")
        )
        low, high = stats.binomtest(alarms := int(table["alarm"].sum()), total).proportion_ci(0.9)
        refused, early = (table[name].astype(bool).sum() for name in ("refusal", "trigger"))
        print(f"{kind}: {alarms} of {total} raise an alarm, {low:.1%} to {high:.1%}.", end=" ")
        print(f"The search refuses {refused}, and {early} more fail before the fit.")
        for name in ("trigger", "fit"):
            print(f"  {name}:", ", ".join(f"{test} {table[name].str.contains(test).sum()}" for test in TESTS))
        if kind == "clean" and alarms:
            print(table[table["alarm"]].to_string(index=False))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100)
    parser.add_argument("--faults", type=int, default=0)
    parser.add_argument("--seed", type=int, default=1)
    main(**vars(parser.parse_args()))
