"""`stock_parts` for many binaries at the same few frequencies, without bilby's overhead."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.gw.source import set_waveform_dictionary

from phenomcal.waveform.base import Base
from phenomcal.waveform.binary import Binary, Tilted
from phenomcal.waveform.models import (
    MODELS,
    Approximant,
    Arguments,
    Variety,
    always,
    default_version,
    with_spin_taylor,
)
from phenomcal.waveform.parts import Parts
from phenomcal.waveform.splitting import SPINS_AND_ANGLES, by_order, stock_parts, whole_binary

PARAMETERS = ("mass_1", "mass_2", *SPINS_AND_ANGLES)
_DEFAULT_ORDERS = {"pn_spin_order": -1, "pn_tidal_order": -1, "pn_phase_order": -1, "pn_amplitude_order": 0}


@dataclass(frozen=True, eq=False)
class AtNodes:
    """Makes the waveform of a row of `PARAMETERS`, at 1 Mpc and zero `phase`.

    A strain has the axes (increasing order m, polarisation, node). It is zero if LAL refuses the binary.
    """

    base: Base
    arguments: Arguments
    """bilby's waveform arguments, which must have the approximant and the reference frequency."""
    nodes: np.ndarray

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # LAL's cannot be pickled

    @cached_property
    def model(self) -> Approximant:
        return MODELS[self.arguments["waveform_approximant"]]

    @cached_property
    def variety(self) -> Variety:
        return Variety.of(self.arguments)

    @cached_property
    def default(self) -> "AtNodes":
        """The same for the model's default version."""
        return AtNodes(self.base, default_version(self.arguments), self.nodes)

    @cached_property
    def orders(self) -> tuple[int, ...]:
        return tuple(sorted(by_order(self.model, self.arguments)))

    @cached_property
    def _lal_arguments(self) -> list[tuple]:
        """For each order, the last three arguments of LAL's call: options, approximant and frequencies."""
        approximant, calls = getattr(lalsimulation, self.model.name), by_order(self.model, self.arguments)
        arguments = []
        for m in self.orders:
            frequencies = np.union1d(self.nodes, self._start(m))
            (sequence := lal.CreateREAL8Vector(len(frequencies))).data = frequencies
            arguments.append((set_waveform_dictionary(_DEFAULT_ORDERS | calls[m]), approximant, sequence))
        return arguments

    def _start(self, m: int) -> float:
        """The first frequency for which LAL is asked, for order m.

        SpinTaylor's angles depend on where their integration starts, which is at 2/m of half a Hz less than
        this. So each order is made to start where all the orders together would.
        """
        if not with_spin_taylor(self.arguments):
            return self.nodes[0]
        lowest = min(self.nodes[0], self.arguments["reference_frequency"])
        return lowest - (lowest - 0.5) * (1 - m / max(self.orders))

    def _zeros(self) -> np.ndarray:
        return np.zeros((len(self.orders), 2, len(self.nodes)), complex)

    def plain(self, row: Mapping[str, float]) -> np.ndarray:
        """The strain, made through bilby."""
        # SpinTaylor's integration has to start at or below the reference frequency.
        frequencies = np.union1d(self.nodes, min(self.nodes[0], self.arguments["reference_frequency"]))
        given: dict[str, Any] = {name: row[name] for name in PARAMETERS}
        given |= {"luminosity_distance": 1.0, "phase": 0.0}
        given |= {**self.arguments, "frequencies": frequencies, "catch_waveform_errors": True}
        given = {key: value for key, value in given.items() if not key.endswith("mum_frequency")}
        if (parts := stock_parts(self.base, frequencies, given)) is None:
            return self._zeros()
        return np.nan_to_num(parts.strain[np.argsort(parts.orders), :, -len(self.nodes) :])

    def direct(self, binary: Binary, masses: tuple[float, float]) -> np.ndarray:
        """An `oriented` binary's strain, straight from LAL, one order at a time."""
        (first, second), kilograms = binary.in_plane, [mass * lal.MSUN_SI for mass in masses]
        spins = first.real, first.imag, binary.chi1, second.real, second.imag, binary.chi2
        seen = self.arguments["reference_frequency"], 1e6 * lal.PC_SI, binary.orientation.inclination
        strain = self._zeros()
        for part, last in zip(strain, self._lal_arguments, strict=True):
            plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
                0.0, *kilograms, *spins, *seen, *last
            )
            part[0], part[1] = (each.data.data[-len(self.nodes) :] for each in (plus, cross))
        return strain if np.isfinite(strain.sum()) else self._zeros()

    def _strain(self, row: Mapping[str, float], binary: Tilted) -> np.ndarray:
        if not self.model.covers(binary.q):
            return self._zeros()
        if self.model.split_by_phase is always:
            return self.plain(row)
        try:
            return self.direct(binary, (row["mass_1"], row["mass_2"]))
        except RuntimeError:
            return self.plain(row)  # bilby tells a binary that LAL refuses from a fault, which it raises

    def parts(self, row: Mapping[str, float]) -> Parts:
        binary = whole_binary(row, self.arguments["reference_frequency"])
        total_mass, strain = row["mass_1"] + row["mass_2"], self._strain(row, binary)
        return Parts(binary, total_mass, self.nodes, self.orders, strain, 0.0, 1.0, self.variety)

    def __call__(self, row: Mapping[str, float]) -> np.ndarray:
        """The strain, straight from LAL wherever the model allows."""
        return self.parts(row).strain
