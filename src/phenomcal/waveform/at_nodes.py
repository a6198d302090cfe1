"""`stock_parts` for many precessing binaries at the same few frequencies, without bilby's overhead."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import lal
import lalsimulation
import numpy as np
from bilby.gw.source import set_waveform_dictionary

from phenomcal.waveform.base import Base
from phenomcal.waveform.splitting import by_order, needs_every_mode, stock_parts

_SPINS = ("theta_jn", "phi_jl", "tilt_1", "tilt_2", "phi_12", "a_1", "a_2")
PARAMETERS = ("mass_1", "mass_2", *_SPINS)
_DEFAULT_ORDERS = {"pn_spin_order": -1, "pn_tidal_order": -1, "pn_phase_order": -1, "pn_amplitude_order": 0}


@dataclass(frozen=True, eq=False)
class AtNodes:
    """Waveforms are at 1 Mpc and zero `phase`, with axes (order from 1 up, polarisation, node).

    One that LAL refuses is zero.
    """

    base: Base
    arguments: Mapping[str, Any]
    """bilby's waveform arguments, for all the modes."""
    nodes: np.ndarray

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}  # LAL's cannot be pickled

    @cached_property
    def _calls(self) -> dict[int, dict[str, Any]]:
        return by_order(self.base.relatives[self.arguments["waveform_approximant"]], self.arguments)

    @cached_property
    def _prepared(self) -> list[tuple]:
        """The last arguments of LAL's call for each order."""
        (nodes := lal.CreateREAL8Vector(len(self.nodes))).data = self.nodes
        model = getattr(lalsimulation, self.arguments["waveform_approximant"])
        return [
            (set_waveform_dictionary(_DEFAULT_ORDERS | self._calls[m]), model, nodes)
            for m in sorted(self._calls)
        ]

    def _nothing(self) -> np.ndarray:
        return np.zeros((len(self._calls), 2, len(self.nodes)), complex)

    def plain(self, row: Mapping[str, float]) -> np.ndarray:
        """Through bilby. SpinTaylor's integration has to start at or below the reference frequency."""
        frequencies = np.union1d(self.nodes, min(self.nodes[0], self.arguments["reference_frequency"]))
        given: dict[str, Any] = {name: row[name] for name in PARAMETERS}
        given |= {"luminosity_distance": 1.0, "phase": 0.0}
        given |= {**self.arguments, "frequencies": frequencies, "catch_waveform_errors": True}
        given = {key: value for key, value in given.items() if not key.endswith("mum_frequency")}
        if (parts := stock_parts(self.base, frequencies, given)) is None:
            return self._nothing()
        return np.nan_to_num(parts.strain[np.argsort(parts.orders), :, -len(self.nodes) :])

    def __call__(self, row: Mapping[str, float]) -> np.ndarray:
        if needs_every_mode(self.base.relatives[self.arguments["waveform_approximant"]], self.arguments):
            return self.plain(row)
        masses = row["mass_1"] * lal.MSUN_SI, row["mass_2"] * lal.MSUN_SI
        reference, strain = self.arguments["reference_frequency"], self._nothing()
        iota, *spins = lalsimulation.SimInspiralTransformPrecessingNewInitialConditions(
            *(row[name] for name in _SPINS), *masses, reference, 0.0
        )
        try:
            for part, last in zip(strain, self._prepared, strict=True):
                plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
                    0.0, *masses, *spins, reference, 1e6 * lal.PC_SI, iota, *last
                )
                part[0], part[1] = plus.data.data, cross.data.data
        except RuntimeError:
            return self.plain(row)  # which knows a refusal from a fault
        return strain if np.isfinite(strain.sum()) else self._nothing()
