"""`LearnedMean`: the networks, the binaries to which they reach, and the corrected `Parts`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from phenomcal.calibration.learned.form import ORDERS, TERM_DEGREES, Form, basis, corrected_parts, strain_unit
from phenomcal.calibration.learned.network import FINAL_SPLINES, Layers, coefficients
from phenomcal.calibration.provenance import Finite
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Shares, Tilted
from phenomcal.waveform.models import ALL_MODES, EXACT, Variety
from phenomcal.waveform.parts import FROM_CIRCULAR, TO_CIRCULAR, Parts

Fade = tuple[float, float]
"""The value at which a network is off, and that at which it is wholly on."""
_SOFTENING = 0.02
"""It keeps a blend smooth where its two waveforms cancel."""


def _fade(value: float, limits: Fade) -> float:
    """From 0 to 1, with two continuous derivatives."""
    x = min(max((value - limits[0]) / (limits[1] - limits[0]), 0.0), 1.0)
    return x**3 * (10 - 15 * x + 6 * x**2)


class Reach(Finite):
    """Where each network fades out. The second is only on where the first is."""

    in_plane: Fade
    """The root-mean-square in-plane spin, weighted as the bodies' angular momenta are."""
    q: Fade
    total_mass: Fade
    total_mass_of_others: Fade
    """The same for any stock model but the default one. Its place is taken by the corrected default one."""
    early_reference: Fade
    """In Mf."""
    late_reference: Fade
    """Over the ringdown frequency."""
    final_q: Fade
    final_spin: Fade
    final_reference: Fade
    covered_q: Fade
    """In place of `final_q`, for the error bar."""

    def shares(self, form: Form, total_mass: float, variety: Variety) -> Shares:
        binary, reference = form.binary, form.reference_mf
        weights = np.square(binary.masses(1.0))
        in_plane = math.hypot(*weights * np.abs(binary.in_plane)) / math.hypot(*weights)
        masses = self.total_mass if variety is Variety.DEFAULT else self.total_mass_of_others
        first = _fade(in_plane, self.in_plane) * _fade(binary.q, self.q) * _fade(total_mass, masses)
        first *= _fade(reference, self.early_reference)
        if not first:
            return Shares()
        first *= _fade(reference / form.ringdown_mf, self.late_reference)
        final = _fade(reference, self.final_reference)
        for along, across in zip(binary[1:], binary.in_plane, strict=True):
            final *= _fade(math.hypot(along, abs(across)), self.final_spin)
        return Shares(first, final * _fade(binary.q, self.final_q), final * _fade(binary.q, self.covered_q))


@dataclass(frozen=True, eq=False)
class LearnedMean:
    """Takes IMRPhenomXPHM's parts towards its teachers'. An instance is a `Correction`'s `learned`."""

    first: Layers
    """The network of a teacher that covers every binary."""
    final: Layers
    """The network of what a surrogate adds to that. It is empty if there was none."""
    reach: Reach

    def _reached(self, parts: Parts, size: float) -> tuple[Form, Shares] | None:
        """The binary's form and the networks' shares, if the mean acts on these parts at all."""
        if parts.variety is Variety.UNTAUGHT or not (size and parts.binary.is_tilted and parts.strain.any()):
            return None
        form = Form(Tilted.of(parts.binary.q, parts.binary.spins), parts.binary.orientation.reference_mf)
        first, *finals = self.reach.shares(form, parts.total_mass, parts.variety)
        return (form, Shares(first * size, *(finals if self.final else ()))) if first else None

    def __call__(self, batch: Sequence[Parts], size: float = 1.0) -> list[Parts]:
        """Each waveform with `size` times the correction. Its binary records the `shares` that it had."""
        reached = {n: found for n, parts in enumerate(batch) if (found := self._reached(parts, size))}
        corrected = list(batch)
        if reached:
            features = np.array([form.features for form, _ in reached.values()])
            splines = coefficients(self.first, features)
            if (finals := np.array([shares.final for _, shares in reached.values()])).any():
                splines += finals[:, None, None, None] * FINAL_SPLINES * coefficients(self.final, features)
            for (n, (form, shares)), own in zip(reached.items(), splines, strict=True):
                corrected[n] = _corrected(batch[n], form, shares, own)
        return corrected


def _corrected(parts: Parts, form: Form, shares: Shares, splines: np.ndarray) -> Parts:
    """The corrected default version, blended with the stock `parts` where the mean fades."""
    filled = np.asarray(parts.strain.any(axis=(0, 1)))
    band, rows = slice(filled.argmax(), len(filled) - filled[::-1].argmax()), np.argsort(parts.orders)
    own, is_default = parts.strain[rows, :, band], parts.variety is Variety.DEFAULT
    if not (stock := own if is_default else _default_parts(parts, parts.frequencies[band])).any():
        return parts
    # Like LAL's, the form's phase is the heavier body's, whichever of the two is named first.
    factors = np.exp(1j * ORDERS[:, None] * parts.phase) * strain_unit(parts.total_mass, parts.distance)
    curves = basis((mf := parts.mf(parts.frequencies[band])) / form.ringdown_mf)
    harmonics = form.harmonics(parts.binary.orientation.inclination) * (parts.highest_degree >= TERM_DEGREES)
    corrected = FROM_CIRCULAR @ corrected_parts(
        splines,
        curves,
        TO_CIRCULAR @ stock,
        harmonics,
        form.carriers(mf, curves, factors * filled[band]),
    )
    strain = parts.strain.copy()
    strain[rows, :, band] = corrected if shares.first == 1 else _blended(own, corrected, shares.first)
    return parts._replace(strain=strain, binary=parts.binary.corrected_by(shares))


def _blended(stock: np.ndarray, corrected: np.ndarray, share: float) -> np.ndarray:
    """A mixture of two sets of parts. It keeps their power, which would fall wherever their phases differ.

    Scaling the splines would not do: a factor and an addend can cancel, but their halves do not.
    """
    mixed = stock + share * (corrected - stock)
    own, taught, found = ((abs(each) ** 2).sum(axis=1, keepdims=True) for each in (stock, corrected, mixed))
    wanted = own + share * (taught - own)
    return mixed * np.sqrt((1 + _SOFTENING) * wanted / (found + _SOFTENING * wanted + 1e-300))


def _default_parts(parts: Parts, frequencies: np.ndarray) -> np.ndarray:
    """The strain that IMRPhenomXPHM's default version gives for the same binary. Zero if LAL refuses it."""
    reference = parts.binary.orientation.reference_mf / (parts.total_mass * SOLAR_MASS_SECONDS)
    arguments: dict[str, Any] = {
        "waveform_approximant": ALL_MODES.name,
        "reference_frequency": reference,
    } | EXACT
    arguments["mode_array"] = [mode for mode in ALL_MODES.modes if mode[0] <= parts.highest_degree]
    waveforms = AtNodes(ALL_MODES.base, arguments, frequencies)
    strain = np.zeros((len(ORDERS), 2, len(frequencies)), complex)
    with suppress(RuntimeError):
        strain[np.subtract(waveforms.orders, 1)] = waveforms.direct(
            parts.binary, parts.binary.masses(parts.total_mass)
        )
    return strain * (np.exp(1j * ORDERS * parts.phase) / parts.distance)[:, None, None]
