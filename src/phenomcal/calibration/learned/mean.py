"""`LearnedMean`: the networks, the binaries to which they reach, and the corrected `Parts`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from phenomcal.calibration.learned.form import ORDERS, TERM_DEGREES, Form, basis, corrected_parts, strain_unit
from phenomcal.calibration.learned.network import FINAL_SPLINES, Layers, coefficients
from phenomcal.calibration.provenance import Finite
from phenomcal.waveform.at_nodes import AtNodes
from phenomcal.waveform.binary import SOLAR_MASS_SECONDS, Shares, stacked
from phenomcal.waveform.models import ALL_MODES, EXACT, Variety
from phenomcal.waveform.parts import FROM_CIRCULAR, TO_CIRCULAR, Parts

Fade = tuple[float, float]
"""The value at which a network is off, and that at which it is wholly on."""
_SOFTENING = 0.02
"""It keeps a blend smooth where its two waveforms cancel."""


def _fade(value: Any, limits: Fade) -> Any:
    """From 0 to 1, with two continuous derivatives."""
    x = np.minimum(np.maximum((value - limits[0]) / (limits[1] - limits[0]), 0.0), 1.0)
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

    def shares(self, form: Form, total_mass: Any, variety: Variety) -> Shares:
        binary, reference = form.binary, form.reference_mf
        weights = np.square(binary.masses(1.0))
        in_plane = np.hypot(*weights * np.abs(binary.in_plane)) / np.hypot(*weights)
        masses = self.total_mass if variety is Variety.DEFAULT else self.total_mass_of_others
        first = _fade(in_plane, self.in_plane) * _fade(binary.q, self.q) * _fade(total_mass, masses)
        first *= _fade(reference, self.early_reference) * _fade(
            reference / form.ringdown_mf, self.late_reference
        )
        final = _fade(reference, self.final_reference) * (first > 0)
        for along, across in zip(binary[1:], binary.in_plane, strict=True):
            final *= _fade(np.hypot(along, abs(across)), self.final_spin)
        return Shares(first, final * _fade(binary.q, self.final_q), final * _fade(binary.q, self.covered_q))


@dataclass(frozen=True, eq=False)
class LearnedMean:
    """Takes IMRPhenomXPHM's parts towards its teachers'. An instance is a `Correction`'s `learned`."""

    first: Layers
    """The network of a teacher that covers every binary."""
    final: Layers
    """The network of what a surrogate adds to that. It is empty if there was none."""
    reach: Reach

    def replaces(self, defaults: Sequence[Parts]) -> np.ndarray:
        """For each waveform of the default version, whether its correction is any other version's too."""
        form, masses = _form(defaults), np.array([parts.total_mass for parts in defaults])
        shares = [self.reach.shares(form, masses, each).first for each in (Variety.DEFAULT, Variety.OTHER)]
        return np.asarray(np.equal(shares, 1).all(axis=0)) & np.array(
            [parts.strain.any() for parts in defaults]
        )

    def __call__(self, batch: Sequence[Parts], size: float = 1.0) -> list[Parts]:
        """Each waveform with `size` times the correction. Its binary records the `shares` that it had.

        The waveforms must be those of one model, at the same frequencies.
        """
        corrected, variety = list(batch), batch[0].variety
        tilted = [n for n, parts in enumerate(batch) if parts.binary.is_tilted and parts.strain.any()]
        if variety is Variety.UNTAUGHT or not (size and tilted):
            return corrected
        masses = np.array([batch[n].total_mass for n in tilted])
        first, *finals = self.reach.shares(form := _form([batch[n] for n in tilted]), masses, variety)
        shares = np.column_stack([first * size, *np.multiply(finals, bool(self.final))])[first > 0]
        if reached := list(compress(tilted, first > 0)):
            chosen = [batch[n] for n in reached]
            form = form if first.all() else _form(chosen)
            splines = coefficients(self.first, features := form.features)
            if (own := Shares(*shares.T)).final.any():
                splines += own.final[:, None, None, None] * FINAL_SPLINES * coefficients(self.final, features)
            for n, strain, share in zip(
                reached, _strains(chosen, form, own.first, splines), shares.tolist(), strict=True
            ):
                if strain is not None:
                    corrected[n] = batch[n]._replace(
                        strain=strain, binary=batch[n].binary.corrected_by(Shares(*share))
                    )
        return corrected


def _form(batch: Sequence[Parts]) -> Form:
    binary = stacked([parts.binary for parts in batch])
    return Form(binary.heavier_first, binary.orientation.reference_mf)


def _strains(
    batch: Sequence[Parts], form: Form, shares: np.ndarray, splines: np.ndarray
) -> list[np.ndarray | None]:
    """The corrected default version, blended with the stock strain where the mean fades.

    A strain is None if LAL refuses the default version.
    """
    strains, like = np.array([parts.strain for parts in batch]), batch[0]
    anywhere = np.asarray((filled := np.asarray(strains.any(axis=(1, 2)))).any(axis=0))
    band, rows = slice(anywhere.argmax(), len(anywhere) - anywhere[::-1].argmax()), np.argsort(like.orders)
    own, filled, frequencies = strains[:, rows, :, band], filled[:, None, band], like.frequencies[band]
    stock = own if like.variety is Variety.DEFAULT else _default_parts(batch, frequencies) * filled[:, None]
    masses, phases, distances, inclinations = np.transpose(
        [(each.total_mass, each.phase, each.distance, each.binary.orientation.inclination) for each in batch]
    )
    # Like LAL's, the form's phase is the heavier body's, whichever of the two is named first.
    factors = np.exp(1j * np.outer(phases, ORDERS)) * strain_unit(masses, distances)[:, None]
    mf = np.outer(masses * SOLAR_MASS_SECONDS, frequencies)
    curves = basis(mf / form.ringdown_mf[:, None])
    harmonics = form.harmonics(inclinations) * (like.highest_degree >= TERM_DEGREES)
    carriers = form.carriers(mf, curves, factors[..., None] * filled)
    corrected = FROM_CIRCULAR @ corrected_parts(splines, curves, TO_CIRCULAR @ stock, harmonics, carriers)
    fading = shares != 1
    corrected[fading] = _blended(own[fading], corrected[fading], shares[fading, None, None, None])
    strains[:, rows, :, band] = corrected
    return [strain if is_made else None for strain, is_made in zip(strains, map(np.any, stock), strict=True)]


def _blended(stock: np.ndarray, corrected: np.ndarray, share: np.ndarray) -> np.ndarray:
    """A mixture of two sets of parts. It keeps their power, which would fall wherever their phases differ.

    Scaling the splines would not do: a factor and an addend can cancel, but their halves do not.
    """
    mixed = stock + share * (corrected - stock)
    own, taught, found = ((abs(each) ** 2).sum(axis=-2, keepdims=True) for each in (stock, corrected, mixed))
    wanted = own + share * (taught - own)
    return mixed * np.sqrt((1 + _SOFTENING) * wanted / (found + _SOFTENING * wanted + 1e-300))


def _default_parts(batch: Sequence[Parts], frequencies: np.ndarray) -> np.ndarray:
    """The default version's strains for the same binaries. Zero if LAL refuses one."""
    like = batch[0]
    reference = like.binary.orientation.reference_mf / (like.total_mass * SOLAR_MASS_SECONDS)
    arguments: dict[str, Any] = {
        "waveform_approximant": ALL_MODES.name,
        "reference_frequency": reference,
        **EXACT,
    }
    arguments["mode_array"] = [mode for mode in ALL_MODES.modes if mode[0] <= like.highest_degree]
    waveforms = AtNodes(ALL_MODES.base, arguments, frequencies)
    strains = np.zeros((len(batch), len(ORDERS), 2, len(frequencies)), complex)
    for strain, parts in zip(strains, batch, strict=True):
        with suppress(RuntimeError):
            strain[np.subtract(waveforms.orders, 1)] = waveforms.direct(
                parts.binary, parts.binary.masses(parts.total_mass)
            )
        strain *= (np.exp(1j * ORDERS * parts.phase) / parts.distance)[:, None, None]
    return strains
